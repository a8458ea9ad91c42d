"""The trajectory parser: real formats, damage, and the fast path against the general one."""

import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rta_online import InputError, read_trajectory
from rta_online.colvars import parser as parser_module
from rta_online.colvars.labels import colvar_columns
from rta_online.colvars.parser import MAX_COLUMNS, MAX_LINE_BYTES
from tests.support.parsing import SAMPLES, assert_paths_agree, parse_all
from tests.support.runs import trajectory_text, wander

pytestmark = pytest.mark.fast

STEPS = np.arange(50) * 20
Z = wander(1, 50)
CLEAN = trajectory_text(STEPS, Z)


def read(tmp_path, content):
    path = tmp_path / "a.colvars.traj"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_trajectory(path)


def test_values_equal_pythons_own_to_the_last_bit():
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-30, 30, 20_000)
    values[:4] = 0.0, -0.0, 1e-120, 9.99999999999999e14
    steps = np.sort(rng.integers(0, 10**12, values.size))
    text = trajectory_text(steps, values)
    rows = parse_all(text.encode(), fast=True)[0]
    expected = [line.split() for line in text.splitlines()[1:]]
    assert [(step, value) for step, _, (value,), _ in rows] == [
        (int(s), float(v).hex()) for s, v in expected
    ]


@pytest.mark.parametrize("sample", SAMPLES[:3], ids=["plain", "crlf", "vectors"])
def test_the_fast_path_takes_all_but_the_first_row(sample, monkeypatch):
    parsed_slowly = []
    parse_row = parser_module.parse_row
    monkeypatch.setattr(
        parser_module, "parse_row", lambda line: parsed_slowly.append(line) or parse_row(line)
    )
    rows = parse_all(sample, fast=True, wanted=["z"])[0]
    assert len(rows) >= 12
    assert len(set(parsed_slowly)) == 2  # the label line and the first row


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    sample=st.sampled_from(SAMPLES),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 3),
            st.sampled_from([b"", *(bytes([b]) for b in b" -+.e059/:\n\r\t#(\0\xb0")]),
        ),
        max_size=4,
    ),
    cuts=st.lists(st.floats(0, 1), max_size=4),
)
def test_the_fast_path_agrees_with_the_general_parser_on_damaged_input(sample, edits, cuts):
    data = bytearray(sample)
    for where, removed, inserted in edits:
        at = int(where * len(data))
        data[at : at + removed] = inserted
    assert_paths_agree(bytes(data), [int(cut * len(data)) for cut in cuts])


@pytest.mark.parametrize("column", [3, 15, 20, 33])
def test_a_wrong_byte_is_found_wherever_it_falls_in_the_fast_paths_batches(column):
    lines = trajectory_text(np.arange(530), np.linspace(1, 9, 530)).splitlines(keepends=True)
    for row in (*range(52, 57), *range(255, 261), *range(511, 517), 530):
        damaged = lines[row][:column] + "x" + lines[row][column + 1 :]
        assert_paths_agree("".join([*lines[:row], damaged, *lines[row + 1 :]]).encode())


def test_no_single_wrong_byte_in_a_row_gets_past_the_fast_path():
    label, first, second, third = (
        trajectory_text([10, 1234567, 1234568], Z[1:4]).encode().splitlines(True)
    )
    for at in range(len(second)):
        for byte in range(256):
            assert_paths_agree(
                label + first + second[:at] + bytes([byte]) + second[at + 1 :] + third
            )


SAVED_OTHERWISE = {
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "tabs": "\n".join("\t".join(line.split()) for line in CLEAN.splitlines()) + "\n",
    "title": "Ångström run, 3 of 7\n".encode("cp1252") + CLEAN.encode(),
    "old header": "#step z\n"
    + "".join(" ".join(line.split()) + "\n" for line in CLEAN.splitlines()[1:]),
    "no last newline": CLEAN[:-1],
    "no last blanks": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("content", SAVED_OTHERWISE.values(), ids=SAVED_OTHERWISE)
def test_however_it_was_saved_it_gives_the_clean_values(tmp_path, content):
    trajectory = read(tmp_path, content)
    assert trajectory.steps.tolist() == STEPS.tolist()
    assert trajectory.columns["z"].tolist() == Z.tolist()
    assert trajectory.damage == []


@pytest.mark.parametrize("ending", ["", "\n"])
@pytest.mark.parametrize("cut", range(1, 22))
def test_a_row_cut_inside_its_number_never_counts(tmp_path, cut, ending):
    assert read(tmp_path, CLEAN.rstrip()[:-cut] + ending).steps.tolist() == STEPS[:-1].tolist()


def test_a_free_form_last_row_without_its_newline_is_not_provably_whole(tmp_path):
    assert read(tmp_path, "#step z\n0 1.5\n1 1.25").steps.tolist() == [0]


def test_a_label_glued_to_a_cut_row_still_changes_the_columns(tmp_path):
    second = trajectory_text([2000], np.array([7.0]), np.array([1.5]), names=("y", "z"))
    trajectory = read(tmp_path, CLEAN[:-12] + second)
    assert trajectory.columns["z"].tolist() == [*Z[:-1], 1.5]
    assert [damage.line for damage in trajectory.damage] == [51]


@pytest.mark.parametrize("size", [100, 3 * MAX_LINE_BYTES, 9 * MAX_LINE_BYTES])
def test_nuls_of_any_length_cost_only_the_row_they_touch(tmp_path, size):
    lines = CLEAN.encode().splitlines(True)
    trajectory = read(tmp_path, b"".join([*lines[:10], b"\0" * size + lines[10][11:], *lines[11:]]))
    assert trajectory.steps.tolist() == np.delete(STEPS, 9).tolist()
    (damage,) = trajectory.damage
    assert (damage.line, damage.offset, damage.cause) == (
        11,
        len(b"".join(lines[:10])),
        "NUL bytes",
    )


@pytest.mark.parametrize("first", [2**31 - 100, 2**32 - 100])
def test_steps_pass_two_to_the_31_also_where_old_versions_overflowed(tmp_path, first):
    steps = first + STEPS
    assert read(tmp_path, trajectory_text(steps, Z)).steps.tolist() == steps.tolist()
    assert (
        read(tmp_path, trajectory_text(steps.astype(np.int32), Z)).steps.tolist() == steps.tolist()
    )


def test_a_stray_negative_step_is_damage_and_shifts_no_later_step(tmp_path):
    steps = STEPS.copy()
    steps[20] *= -1
    trajectory = read(tmp_path, trajectory_text(steps, Z))
    assert trajectory.steps.tolist() == np.delete(STEPS, 20).tolist()
    assert [damage.cause for damage in trajectory.damage] == ["a negative step"]


def test_limits_are_named(tmp_path):
    with pytest.raises(InputError, match="line 52 is longer than the limit"):
        read(tmp_path, CLEAN + "1" * 5 * MAX_LINE_BYTES)
    with pytest.raises(InputError, match="columns; the limit is 2,000"):
        read(tmp_path, "# step " + " ".join(f"c{i}" for i in range(MAX_COLUMNS + 1)) + "\n")


def test_companion_columns_are_no_colvars():
    long = "a_very_long_colvar_na"
    columns = ["z", "r_z", "v_z", "vr_z", "ft_z", "fs_z", "fa_z", "Ep_z", "Ek_z", "r_OH", long]
    columns += [("fa_" + long)[:21], "E_abf1", "x0_z", "W_pull"]
    assert colvar_columns(columns) == ["z", "r_OH", long]
