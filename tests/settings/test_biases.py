"""What the Colvars config says of the forces on a colvar, and of which grids are its bias's."""

import os

import numpy as np
import pytest

from tests.settings.test_settings import doubts, job, settings_of
from tests.support.kits import at300
from tests.support.kits.at310 import NAMD, config
from tests.support.runs import codes, only_run, warning

pytestmark = pytest.mark.fast

WALL = "harmonicWalls {{\n  name {}\n  colvars z\n  {}\n  forceConstant 10\n}}\n"
OTHER = "colvar {\n name y\n distanceZ {\n main { atomNumbers 3 }\n }\n}\n"
SECOND_PART = "distanceZ {{\n componentCoeff {}\n main {{ atomNumbers 1 }}\n}}"
ABOUT_THE_CONFIG = {
    *("walls_inside", "second_bias", "colvar_scaled", "force_capped", "bias_not_applied"),
    *("frozen_bias", "not_a_length"),
}


def bias(kind, settings=""):
    return config(more=f"{kind} {{\n  colvars z\n  {settings}\n}}\n")


def scaled(factor, extra=""):
    return config(extra).replace("  distanceZ {", f"  distanceZ {{\n componentCoeff {factor}")


CONFIGS = {
    "plain": (config(), None),
    "walls at the ends": (config(more=WALL.format("w", "lowerWalls -12\nupperWalls 12")), None),
    "one wall block": (
        config(more=WALL.format("w", "lowerWalls -12\nupperWalls 6")),
        "walls_inside",
    ),
    "two wall blocks": (
        config(more=WALL.format("lo", "lowerWalls -12") + WALL.format("hi", "upperWalls 6")),
        "walls_inside",
    ),
    "walls on two colvars": (
        config(more=OTHER + WALL.format("w", "upperWalls 30 6").replace("s z", "s y z")),
        "walls_inside",
    ),
    "legacy walls": (config(colvar_extra="upperWall 6\n  upperWallConstant 10"), "walls_inside"),
    "legacy wall with no force": (config(colvar_extra="upperWall 6"), None),
    "coefficient": (scaled(2.0), "colvar_scaled"),
    "mirrored": (scaled(-1), None),
    "mean of two": (scaled(0.5, SECOND_PART.format(0.5)), None),
    "sum of two": (scaled(1, SECOND_PART.format(1)), "colvar_scaled"),
    "angle": (config().replace("distanceZ", "angle"), "not_a_length"),
    "alb": (bias("ALB", "centers 3\n  updateFrequency 1000"), "second_bias"),
    "histogram restraint": (bias("histogramRestraint"), "second_bias"),
    "script": ("scriptedColvarForces on\n" + config(), "second_bias"),
    "histogram": (bias("histogram"), None),
    "slack spring": (bias("harmonic", "centers 0\n  forceConstant 0"), None),
    "watching abf": (bias("abf", "applyBias off"), None),
    "max force": (config(abf_extra="maxForce 0.01"), "force_capped"),
    "not applied": (config(abf_extra="applyBias off"), "bias_not_applied"),
    "frozen": (config(abf_extra="updateBias off"), "frozen_bias"),
}


@pytest.mark.parametrize("name", CONFIGS)
def test_each_force_on_the_colvar_is_named_and_no_other(tmp_path, name):
    text, code = CONFIGS[name]
    settings = settings_of(job(tmp_path, {"abf.colvars": text, "abf.namd": NAMD}))
    assert {notice.code for notice in settings.notices} & ABOUT_THE_CONFIG == {code} - {None}
    assert settings.bias.name == "abf1" and settings.bias.frozen == (name == "frozen")


def test_the_range_that_the_message_gives_keeps_to_the_walls(tmp_path):
    job(tmp_path, {"abf.colvars": CONFIGS["two wall blocks"][0], "abf.namd": NAMD})
    advice = warning(only_run(tmp_path), "walls_inside").partition("Set ")[2].split()[:3]
    assert advice == ["--range", "-12", "6"]
    assert "walls_inside" not in codes(only_run(tmp_path, *advice))


def test_a_config_in_several_files_is_one(tmp_path):
    conf = NAMD + "cv configfile walls.txt\ncv config {\n harmonic {\n colvars z\n }\n}\n"
    files = {"abf.colvars": config(), "walls.txt": WALL.format("w", "upperWalls 6")}
    settings = settings_of(job(tmp_path, files | {"abf.namd": conf}))
    assert settings.bias.walls == (None, 6)
    assert "second_bias" in {notice.code for notice in settings.notices}


@pytest.mark.parametrize("between", ["", "colvars: Initializing the collective variables module\n"])
def test_a_config_that_is_echoed_again_is_no_second_bias(tmp_path, between):
    echo = between + (
        'colvars:   Initializing a new collective variable.\ncolvars:   # name = "z"\n'
        'colvars:   Initializing a new "abf" instance.\ncolvars:   # name = "abf1" [default]\n'
        "colvars:   # colvars = { z }\ncolvars:   # shared = on\n"
        "colvars: Collective variables biases initialized, 1 in total.\n"
    )
    log = f":-) GROMACS - gmx mdrun, 2025 (-:\n   dt = 0.002\n{echo * 3}{echo[: len(between)]}"
    settings = settings_of(job(tmp_path, {"abf.log": log}))
    assert settings.bias.shared and not settings.bias.notices


def grids(stem, lower=-12):
    bins = -8 * lower
    at300.write_grids(stem, [(np.full(bins, 2000), np.zeros(bins))], lower, history=False)


@pytest.mark.parametrize("older", ["abf", "abf.abf1"])
@pytest.mark.parametrize(("more", "own"), [("", "abf"), ("metadynamics {colvars z}", "abf.abf1")])
def test_the_config_names_the_grids_whatever_their_times(tmp_path, older, more, own):
    job(tmp_path, {"abf.colvars": config(more=more), "abf.namd": NAMD})
    stems = {str(tmp_path / stem) for stem in ("abf", "abf.abf1")}
    for stem in stems:
        grids(stem)
    for part in ("count", "grad", "pmf"):
        os.utime(tmp_path / f"{older}.{part}", (1e9, 1e9))
    found = settings_of(tmp_path).bias
    assert (found.stem, {*found.passed_over}) == (str(tmp_path / own), stems - {found.stem})


def test_grids_that_the_config_does_not_describe_are_a_doubt(tmp_path):
    job(tmp_path, {"abf.colvars": config(), "abf.namd": NAMD})
    grids(tmp_path / "abf", -10)
    assert doubts(settings_of(tmp_path)) == {"grid_differs"}
    at300.put(tmp_path / "abf.colvars", config().replace("12.0", "10"))
    assert not doubts(settings_of(tmp_path))
