"""The config file, as people save and paste it."""

import re

import numpy as np
import pytest

from rta_online.config import load_config
from rta_online.errors import InputError
from tests.support.campaign import configured
from tests.support.runs import only_run, wander, write_trajectory

pytestmark = pytest.mark.fast


def loaded(folder, text, encoding="utf-8"):
    (folder / "c.toml").write_text(text, encoding=encoding)
    return load_config([folder], folder / "c.toml", {}, {})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_no_break_spaces_count_as_spaces_except_within_quotes(tmp_path, encoding):
    text = "target =\xa00.05\xa0# it's tight\nexclude\xa0= [\"a\xa0b\",\xa0'c\xa0d']\n"
    config = loaded(tmp_path, text, encoding)
    assert (config.defaults.target, config.daemon.exclude) == (0.05, ["a\xa0b", "c\xa0d"])


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ('stop_file = ""', "a file name"),
        ('stop_file = ".."', "a file name"),
        ('stop_file = "../STOP"', "a file name"),
        ('webhook = "example.org/hook"', "a URL"),
    ],
)
def test_a_wrong_name_is_refused_in_words(tmp_path, line, expected):
    with pytest.raises(InputError, match=f"{line.split()[0]}: must be {expected}"):
        loaded(tmp_path, line)


def test_quoted_numbers_and_switches_mean_the_same(tmp_path):
    plain = "start = 10\nrange = [-8, 8.5]\nsymmetry = false\ntarget = 0.2\n[runs.a]\nwidth = 5"
    quoted = re.sub(r"(-?\d[\d.]*|false)", r'"\1"', plain)
    assert configured(tmp_path, quoted) == configured(tmp_path, plain)
    for text in ('start = "ten"', 'start = "nan"', "width = true", 'symmetry = "1"'):
        with pytest.raises(InputError, match=text.split()[0]):
            configured(tmp_path, text)


@pytest.mark.parametrize("opening", ["[", "{a = "])
def test_deep_nesting_is_refused_by_name(tmp_path, opening):
    with pytest.raises(InputError, match="nested too deeply"):
        configured(tmp_path, "range = " + opening * 5000)


@pytest.mark.parametrize("name", ["abf.colvars", "abf.conf", "in.lammps"])
@pytest.mark.parametrize("opening", ["colvar {\n", "if 1 {", "set a [", 'if "1" then ', "$("])
def test_deep_nesting_beside_a_run_does_not_harm_it(tmp_path, name, opening):
    write_trajectory(tmp_path / "abf.colvars.traj", np.arange(100), wander(0, 100))
    (tmp_path / name).write_text("timestep 2\nfix 1 all colvars a\n" + opening * 5000)
    assert only_run(tmp_path, "--timestep", 2)["frames"] == 100
