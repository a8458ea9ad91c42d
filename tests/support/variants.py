"""Variants of one ABF deck with a known answer, over Colvars' documented biases and keywords.

Each is a solute of its own, so that one job runs many. In the texts, `@` stands for the solute's
number, and `<x>` and `[x]` for x Å and x kcal/mol in the engine's units.
"""

import re
from dataclasses import dataclass

import numpy as np

import rta_online

TRUE_D, EDGE, KT = 1.0, 12.0, 0.0019872043 * 310
# These follow from the data, which in a brief or a flawed run have any shape.
OF_THE_DATA = {
    *("not_converged", "no_ci", "no_permeability", "no_permeability_ci", "scale_not_shown"),
    *("bulk_uneven", "bulks_disagree", "bound_in_barrier", "barrier_outside", "bounds_needed"),
    *("resistance_unmeasured", "diffusivity_untrusted", "uneven_histogram"),
}

EABF = """extendedLagrangian on
extendedFluctuation <0.4>
extendedTimeConstant 600
extendedLangevinDamping 0.5"""
SUBTRACT = "subtractAppliedForce on"
WALLS = "harmonicWalls {\ncolvars z@\nlowerWalls <-12>\nupperWalls <12>\nforceConstant [0.5]\n}"


def bias(kind, keywords, colvar="z@"):
    return f"{kind} {{\ncolvars {colvar}\n" + keywords.replace("; ", "\n") + "\n}"


def other_colvar(component, restraint="centers <1>; forceConstant [0.1]"):
    return f"colvar {{\nname other@\nwidth <1>\n{component}\n}}\n" + bias(
        "harmonic", restraint, "other@"
    )


RESTRAINT = bias("harmonic", "centers 0; forceConstant [0.005]")
HILLS = "hillWeight [0.05]; hillWidth 2; newHillFrequency 100"
TEMPERED = bias("metadynamics", f"{HILLS}; wellTempered on; biasTemperature 1500")
GROUPS = "main { atomNumbers @ }\nref { dummyAtom ORIGIN }"


@dataclass(frozen=True)
class Variant:
    """`withheld` gives the numbers that each code must withhold. `named` must be in its message.

    One that is `sampled` changes the forces or the files, so that it is run until it converges.
    One that is `lammps_only` needs total forces, or a barrier that is repeated along z.
    """

    colvar: str = ""
    component: str = ""
    abf: str = ""
    more: str = ""
    walls: str = WALLS
    kind: str = f"distanceZ {{\n{GROUPS}"
    withheld: tuple[tuple[str, str], ...] = ()
    named: str = ""
    sampled: bool = False
    lammps_only: bool = False

    def config(self, number, always_extended):
        extended = EABF if always_extended and "extendedLagrangian" not in self.colvar else ""
        keywords = "width <0.5>\nlowerBoundary <-12>\nupperBoundary <12>"
        text = f"""
colvar {{
name z@
{keywords}
{self.colvar}
{extended}
{self.kind}
{"" if always_extended else "oneSiteTotalForce on"}
{self.component}
}}
}}
abf {{
name abf@
colvars z@
historyFreq 20000
{self.abf}
}}
{self.walls}
{self.more}
"""
        return text.replace("; ", "\n").replace("@", str(number))


def flawed(named, *withheld, **parts):
    pairs = tuple(tuple(item.split(":")) for item in withheld)
    return Variant(withheld=pairs, named=named, **parts)


IN_PMF, LEFT = "bias_in_pmf:FP", "force_left:DP"
VARIANTS = {
    "plain": Variant(sampled=True),
    # The keywords of colvar
    "outputs": Variant(
        "outputValue on; outputVelocity on; outputTotalForce on; outputAppliedForce on"
    ),
    "hardBoundary": Variant("hardLowerBoundary off; hardUpperBoundary off; expandBoundaries off"),
    "runAve": Variant("runAve on; runAveLength 100; runAveStride 1000"),
    "corrFunc": Variant(
        "corrFunc on; corrFuncType coordinate; corrFuncLength 10; corrFuncStride 100"
    ),
    "subtractAppliedForce": Variant(SUBTRACT),
    "legacy walls": Variant(
        "lowerWall <-12>; upperWall <12>; lowerWallConstant [2]; upperWallConstant [2]", walls=""
    ),
    "extendedLagrangian": Variant(f"{EABF}; extendedTemp 310; outputEnergy on", sampled=True),
    "reflectingBoundary": Variant(
        f"{EABF}; reflectingLowerBoundary on; reflectingUpperBoundary on"
    ),
    "extendedTemp": flawed("600 K", "extended_temperature:DFP", colvar=f"{EABF}; extendedTemp 600"),
    "extendedLangevinDamping": flawed(
        "friction",
        "extended_friction:DP",
        colvar=EABF.replace("Damping 0.5", "Damping 2").replace("600", "1350"),
        sampled=True,
    ),
    "timeStepFactor 2": Variant(
        f"{EABF}; timeStepFactor 2", abf="timeStepFactor 2", walls="", lammps_only=True
    ),
    "timeStepFactor 4": flawed(
        "timeStepFactor",
        "stale_values:DP",
        colvar=EABF.replace("600", "2000") + "; timeStepFactor 4",
        abf="timeStepFactor 4",
        lammps_only=True,
        walls="",
    ),
    # The keywords of distanceZ
    "forceNoPBC": Variant(component="forceNoPBC on; scalable off; axis (0, 0, 2); name height@"),
    "componentCoeff -1": Variant(component="componentCoeff -1"),
    "componentCoeff 2": flawed("componentCoeff", "colvar_scaled:DFP", component="componentCoeff 2"),
    "componentExp": flawed(
        "componentExp",
        "colvar_scaled:DFP",
        component="componentExp 2",
        colvar=EABF.replace("<0.4>", "20"),
    ),
    "period": Variant(
        component="period <24>; wrapAround 0", walls="", sampled=True, lammps_only=True
    ),
    "axis": flawed("axis", "normal_unknown:P", component="axis (0, 1, 1)"),
    "ref2": flawed("ref2", "normal_unknown:P", component="ref2 { dummyAtom ABOVE }", colvar=EABF),
    # Other components
    "distance": flawed(
        "Jacobian",
        "not_a_normal:P",
        kind="distance {\ngroup1 { atomNumbers @ }\ngroup2 { dummyAtom ORIGIN }",
    ),
    "distanceXY": flawed("distanceXY", "not_a_normal:P", kind=f"distanceXY {{\n{GROUPS}"),
    # The keywords of abf
    "fullSamples": Variant(
        abf="fullSamples 100; minSamples 10; outputFreq 10000; stepZeroData off"
    ),
    "hideJacobian": Variant(abf="hideJacobian on; outputEnergy on", lammps_only=True),
    "integrate": Variant(abf="integrate off; shared off; updateBias on; applyBias on"),
    "CZARestimator": Variant(EABF, abf="CZARestimator on; writeCZARwindowFile on"),
    "no estimator": flawed("CZAR", "czar_missing:FP", colvar=EABF, abf="CZARestimator off"),
    "UIestimator": Variant(EABF, abf="CZARestimator off; UIestimator on", sampled=True),
    "grid": Variant(
        abf="grid {; lowerBoundary <-12>; upperBoundary <12>; width <0.75>; }", sampled=True
    ),
    "maxForce, never reached": Variant(abf="maxForce 1000"),
    "maxForce": flawed("maxForce", LEFT, abf="maxForce 0.1"),
    "applyBias": flawed("applyBias", LEFT, abf="applyBias off"),
    "scaledBiasingForce": flawed(
        "scaledBiasingForce",
        LEFT,
        IN_PMF,
        abf="scaledBiasingForce on; scaledBiasingForceFactorsGrid half.dat",
    ),
    # The biases
    "one-sided walls": Variant(
        walls=bias("harmonicWalls", "lowerWalls <-12>; forceConstant [0.5]")
        + "\n"
        + bias("harmonicWalls", "upperWalls <12>; forceConstant [0.5]"),
        sampled=True,
    ),
    "walls inside": flawed("wall", "wall_in_pmf:F", walls=WALLS.replace("12>", "10.5>")),
    "histogram": Variant(more=bias("histogram", "outputFreq 0")),
    "harmonic": flawed("harmonic", IN_PMF, more=RESTRAINT),
    "harmonic of no strength": Variant(more=bias("harmonic", "centers 0; forceConstant 0")),
    "harmonic, subtracted": flawed("harmonic", LEFT, more=RESTRAINT, colvar=SUBTRACT),
    "harmonic, moving": flawed(
        "harmonic",
        IN_PMF,
        LEFT,
        more=bias(
            "harmonic", "centers 0; targetCenters <5>; targetNumSteps 9999; forceConstant [0.005]"
        ),
    ),
    "linear": flawed("linear", IN_PMF, more=bias("linear", "centers 0; forceConstant [0.02]")),
    "ALB": flawed("ALB", IN_PMF, LEFT, more=bias("ALB", "centers <2>; updateFrequency 1000")),
    "abmd": flawed(
        "abmd", IN_PMF, LEFT, more=bias("abmd", "forceConstant 0.01; stoppingValue <5>")
    ),
    "histogramRestraint": flawed(
        "histogramRestraint",
        IN_PMF,
        LEFT,
        more=bias(
            "histogramRestraint",
            "lowerBoundary <-12>; upperBoundary <12>; width <12>; refHistogram 1 2; "
            "forceConstant 0.01",
        ),
    ),
    "opes_metad": flawed(
        "opes_metad",
        IN_PMF,
        LEFT,
        more=bias("opes_metad", "newHillFrequency 500; barrier [3]; gaussianSigma <1>"),
    ),
    "metadynamics": flawed("metadynamics", IN_PMF, LEFT, more=bias("metadynamics", HILLS)),
    "well-tempered": flawed("metadynamics", IN_PMF, more=TEMPERED, lammps_only=True),
    "well-tempered, subtracted": Variant(SUBTRACT, more=TEMPERED, sampled=True, lammps_only=True),
    "WTM-eABF": Variant(f"{EABF}; {SUBTRACT}", more=TEMPERED, sampled=True),
    "WTM-eABF, not subtracted": flawed(
        "metadynamics", IN_PMF, colvar=EABF, more=TEMPERED, sampled=True
    ),
}
# These have a bias on another colvar, which concerns every solute of a job. So each runs alone.
ALONE = {
    "lateral restraint": Variant(more=other_colvar(f"distanceXY {{\n{GROUPS}\n}}")),
    "restraint on another atom": Variant(
        more=other_colvar("distanceZ {\nmain { atomNumbers 2 }\nref { dummyAtom ORIGIN }\n}")
    ),
    "restraint on a twin colvar": flawed(
        "other1", "force_elsewhere:DFP", more=other_colvar(f"distanceZ {{\n{GROUPS}\n}}")
    ),
}


def write_config(folder, variants, in_nm=False):
    length, energy = (0.1, 4.184) if in_nm else (1, 1)
    text = "colvarsTrajFrequency 10\ncolvarsRestartFrequency 20000\nsmp off\n"
    text += "".join(one.config(n, in_nm) for n, one in enumerate(variants, start=1))
    text = re.sub(r"<([-\d.]+)>", lambda found: f"{float(found[1]) * length:g}", text)
    text = re.sub(r"\[([-\d.]+)\]", lambda found: f"{float(found[1]) * energy:g}", text)
    middle = 10 if in_nm else 0
    for name, z in (("ORIGIN", middle), ("ABOVE", middle + 1)):
        text = text.replace(name, f"({middle}, {middle}, {z})")
    (folder / "abf.colvars").write_text(text)
    rows = "".join(f"{(-11.75 + 0.5 * i) * length:g} 0.5\n" for i in range(48))
    (folder / "half.dat").write_text(f"# 1\n# {-12 * length:g} {0.5 * length:g} 48 0\n\n{rows}")


def results_in(folder, variants):
    """By the variants' names. The runs are short, hence the tolerance."""
    by_colvar = {run.colvar: run for run in rta_online.analyze(folder, tolerance=1).runs}
    return {name: by_colvar[f"z{number}"] for number, name in enumerate(variants, start=1)}


def check_the_causes(variant, result):
    """Each number is withheld for the variant's flaws, and for none that it does not have."""
    numbers = {"D": result.diffusivity, "F": result.pmf, "P": result.permeability}
    for name, number in numbers.items():
        expected = {code for code, names in variant.withheld if name in names}
        found = {notice.code: notice.message for notice in number.withheld}
        assert expected <= found.keys(), (name, found)
        assert all(variant.named.lower() in found[code].lower() for code in expected), found
        assert found.keys() - expected <= OF_THE_DATA, (name, list(found))


def check_the_answer(variant, result, free_energy):
    """All that is not flawed is published, and is right within its errors."""
    flaws = "".join(names for _, names in variant.withheld)
    profile, pmf, permeability = result.diffusivity, result.pmf, result.permeability
    assert (profile.publishable, pmf.publishable, permeability.publishable) == tuple(
        name not in flaws for name in "DFP"
    ), (profile.withheld, pmf.withheld, permeability.withheld)
    true_f = free_energy(pmf.z) - free_energy(pmf.z)[np.abs(pmf.z) > 9.5].mean()
    top = np.abs(pmf.z).argmin()
    assert "F" in flaws or abs(pmf.F_production[top] - true_f[top]) < 4 * pmf.F_error[top]
    assert ("D" in flaws) == (abs(np.mean(profile.column("D_corrected")) / TRUE_D - 1) > 0.15)
    if flaws:
        return
    z = np.linspace(*permeability.bounds, 2001)
    true_p = 1e4 * TRUE_D / (np.exp(free_energy(z) / KT).mean() * np.ptp(z))
    # Of a dozen 95% CIs, one may miss by chance. None misses by twice its reach.
    reach = np.log(permeability.P_recommended_high / permeability.P_recommended_low) / 2
    assert abs(np.log(permeability.P_recommended / true_p)) < 2 * reach < 1.6
