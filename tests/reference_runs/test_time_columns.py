"""Plain columns of time and position give the D of the same data as arrays."""

import gzip
import json

import numpy as np
import pytest

import rta_online as rta
from tests.support.restrained_runs import INTERVAL_PS, XVG_HEAD, restrained_z, rows_of
from tests.support.runs import command

pytestmark = pytest.mark.fast

Z = restrained_z(12.0, length_ps=200)
T = INTERVAL_PS * np.arange(Z.size)
PLAIN, IN_NM = rows_of(T, Z, between=" "), rows_of(T, Z / 10)
LEGENDS = '@ s0 legend "1"\n@ s1 legend "1 ref"\n@ s2 legend "1 dZ"\n'


def restrained(path, content, *flags):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    code, out, err = command("restrained", path, "--json", *flags)
    return json.loads(out)["windows"] if code == 0 else err


FILES = {
    "pullx.xvg": XVG_HEAD + IN_NM,
    "more columns.xvg": XVG_HEAD + LEGENDS + rows_of(T, Z / 10, 0 * Z + 1.2, Z / 10),
    "restarted.xvg": XVG_HEAD
    + rows_of(T[:6000], Z[:6000] / 10)
    + XVG_HEAD
    + rows_of(T[5000:], Z[5000:] / 10),
    "being written.xvg": XVG_HEAD + IN_NM + "200.0000\t1",
    "packed.xvg.gz": gzip.compress((XVG_HEAD + IN_NM).encode()),
    "windows.txt": ("t (ps)\tz (Å)\n" + rows_of(T, Z)).replace("\n", "\r\n").encode("utf-16"),
    "in ns.csv": "time [ns],z [nm]\n"
    + "".join(f"{t / 1e3:.5f},{z / 10:g}\n" for t, z in zip(T, Z, strict=True)),
    "german.csv": "t (ps);z (nm)\n" + rows_of(T, Z / 10, between=";").replace(".", ","),
    "long names.dat": "# sim_time (ps)\tz position (nm)\tforce\n" + rows_of(T, Z / 10, 12 - Z),
    "later.dat": "# t (fs) z (Å)\n" + rows_of(1e9 + 1000 * T, Z),
}


@pytest.mark.parametrize("name", FILES)
def test_the_units_and_the_column_are_taken_from_the_file(tmp_path, name):
    (window,) = restrained(tmp_path / name, FILES[name])
    expected = rta.restrained_diffusivity(Z, INTERVAL_PS)
    assert (window["frames"], window["warning"]) == (Z.size, None)
    assert window["mean_z"] == pytest.approx(expected.mean_z, abs=1e-4)
    assert window["pacf"]["D"] == pytest.approx(expected.pacf.D, rel=1e-3)
    assert window["vacf"]["D"] == pytest.approx(expected.vacf.D, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "content", "flags", "assumed"),
    [
        ("z.dat", PLAIN, (), "in ps and Å"),
        ("z.xvg", IN_NM, (), "in ps and nm"),
        ("z.dat", IN_NM, ("--units", "gromacs"), "in ps."),
        ("z.dat", rows_of(500 * T, Z), ("--timestep", 2), "in Å."),
    ],
)
def test_a_unit_that_nothing_states_is_named(tmp_path, name, content, flags, assumed):
    (window,) = restrained(tmp_path / name, content, *flags)
    assert assumed in window["warning"] and window["frame_interval_ps"] == INTERVAL_PS
    assert window["mean_z"] == pytest.approx(12, abs=0.05)


@pytest.mark.parametrize(
    ("content", "flags", "cause"),
    [
        (XVG_HEAD.replace("Position (nm)", "Force (kJ/mol/nm)") + IN_NM, (), "Force"),
        (XVG_HEAD.replace("(nm)", "(nm, deg)") + IN_NM, (), "not only positions"),
        (XVG_HEAD.replace("Pull COM", "Pull Average COM") + IN_NM, (), "pull-xout-average"),
        (XVG_HEAD.replace("Time (ps)", "Frame") + IN_NM, (), "not a time"),
        ("t (min) z\n" + PLAIN, (), "is not understood"),
        ("z t\n" + PLAIN, (), "not as a time"),
        ("step z\n" + PLAIN, (), "needs --timestep"),
        (PLAIN, ("--timestep", 2), "no whole numbers"),
        ("#! FIELDS time z\n" + PLAIN, (), "PLUMED"),
        (PLAIN.replace("\n1.0000 ", "\n1.0000 x", 1), (), "line 51 is not 2 numbers"),
        (rows_of(np.round(T, 1), Z), (), "too few digits"),
        (rows_of(T**1.1, Z), (), "not evenly spaced"),
        (XVG_HEAD + IN_NM + "&\n" + IN_NM, (), "several sets"),
        (XVG_HEAD, (), "no rows"),
        (XVG_HEAD + IN_NM, ("--colvar", "z"), "no column z; it has 1"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_no_position_against_time_is_refused(tmp_path, content, flags, cause):
    assert cause in restrained(tmp_path / "pull.xvg", content, *flags)


def test_einstein_takes_each_column_as_an_axis(tmp_path):
    walk = np.random.default_rng(0).normal(size=(20_000, 3)).cumsum(axis=0)
    legends = "".join(f'@ s{n} legend "atom 1 {axis}"\n' for n, axis in enumerate("XYZ"))
    head = XVG_HEAD.replace("Position", "Coordinate") + legends
    (tmp_path / "coord.xvg").write_text(head + rows_of(np.arange(20_000.0), *walk.T / 10))
    found = json.loads(command("einstein", tmp_path / "coord.xvg", "--fit", 5, 50, "--json")[1])
    assert found["D_low"] < 0.5 < found["D_high"] < 1.25 * found["D_low"]
    assert len(found["sources"]) == 3
    assert [notice["code"] for notice in found["warnings"]] == ["msd_bias_unknown"]
