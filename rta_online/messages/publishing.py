"""Why a number is withheld from publication. Those about the integral are in permeability.py."""

from rta_online.messages.coding import coded
from rta_online.results.notices import NOT_ASSESSED

Span = tuple[float, float]

_NOT_ABF = "The residence-time method needs ABF, so there is no verdict on this run."


def how_to_vouch(code: str, statement: str) -> str:
    return f"If {statement}, say so with --vouch {code}."


@coded(NOT_ASSESSED.code)
def not_assessed() -> str:
    """The number comes from a function on arrays, which cannot see the simulation behind them.

    Use `analyze` on the run's folder to have it assessed.
    """
    return NOT_ASSESSED.message


@coded("no_data")
def no_data(cause: str) -> str:
    """The data that the number would come from are not there.

    Follow the message.
    """
    return cause


@coded("in_doubt")
def in_doubt(cause: str) -> str:
    """A setting or a file is in doubt, or a member of the group could not be used.

    Follow the message.
    """
    return cause


@coded("not_converged")
def not_converged(objection: str = "") -> str:
    """There is no production start yet, or a check of convergence fails.

    Follow the reasons of the verdict. Mostly that means to run on.
    """
    return f"Convergence has not been shown. {objection or 'The reasons of the verdict say why.'}"


@coded("other_method")
def run_under(method: str, colvar: str) -> str:
    """The colvar has no ABF bias: the run is restrained, steered, unbiased or under another method.

    Use the command that the message names. No group's glob takes such a run, and once it has
    ended it holds back no folder of ABF runs.
    """
    return (
        f"{colvar} is under {method}, and not under ABF. {_NOT_ABF} Its PMF can be used with the D "
        "of an ABF run, by `rta-online analyze --pmf-file`."
    )


@coded("other_method")
def restrained_run(colvar: str) -> str:
    return (
        f"{colvar} is held by a harmonic restraint, as in umbrella sampling. {_NOT_ABF} "
        "`rta-online restrained` gives its D."
    )


@coded("other_method")
def steered_run(colvar: str) -> str:
    return (
        f"{colvar} is pulled by a moving restraint, as in steered MD (SMD). {_NOT_ABF} "
        "Use `rta-online analyze` on the ABF runs that start from it."
    )


@coded("other_method")
def unbiased_run(colvar: str) -> str:
    return (
        f"{colvar} is unbiased. {_NOT_ABF} `rta-online einstein` gives its D in a bulk liquid, "
        "and `rta-online analyze --unbiased` compares it with the propagator of an ABF run."
    )


@coded("other_method")
def earlier_job_without_abf(path: str) -> str:
    return f"The data include {path}, which ran without ABF. Give a --start after its end."


@coded("setup_unknown")
def setup_unknown() -> str:
    """No Colvars config was found, so neither the coordinate nor the biases on it are known.

    Put the config or the job's log beside the trajectory, or vouch for the run.
    """
    return (
        "No Colvars config or log shows what the coordinate is, and which biases acted on it. "
        "Put one beside the run."
    )


@coded("boosted_potential")
def boosted_potential(witness: str) -> str:
    """The potential or the temperature was boosted, as in accelerated MD, so the grids and the
    motion are not those of the real system.

    Reweight F with the tools of that method. D needs a run without the boost.
    """
    return (
        f"As {witness} shows, the simulation was boosted. F and D are those of the boosted "
        "system, and not of the real one."
    )


@coded("extended_temperature")
def extended_temperature(extended_k: float, system_k: float) -> str:
    """The extended coordinate of eABF has another temperature than the system.

    Leave `extendedTemp` out in the next run.
    """
    return (
        f"extendedTemp is {extended_k:g} K, but the system is at {system_k:g} K. The two are then "
        "not in equilibrium, which both F and D assume."
    )


@coded("czar_at_zero_kelvin")
def czar_at_zero_kelvin() -> str:
    """LAMMPS did not tell Colvars the temperature, which the CZAR estimator of eABF needs.

    Name the thermostat with `tstat` in `fix colvars`, and continue from the state file.
    """
    return (
        "fix colvars has no tstat, so Colvars took the temperature to be 0 K. The CZAR estimator "
        "then leaves out the histogram of z, and its PMF is only the average of the bias."
    )


@coded("force_elsewhere")
def force_elsewhere(force: str) -> str:
    """A script, the engine or a bias on another colvar may push the solute, and the files do not
    show whether it does.

    Vouch for it, if it acts on other atoms, or belongs to the system that you mean to study.
    """
    return f"The files do not show whether {force} acts on the solute."


@coded("not_known_harmless")
def not_known_to_be_harmless(what: str) -> str:
    """The Colvars config has a bias, a component or a keyword whose effect is not known here.

    Look it up in the Colvars manual, and vouch for it if it changes neither F nor the motion.
    """
    return f"{what} is not known to be harmless."


@coded("force_left")
def force_left(cause: str) -> str:
    """A force that ABF does not cancel acts on the solute, while D assumes that there is none.

    Take D from a run without that force.
    """
    return f"D assumes that no net force is left on the solute, but {cause}."


@coded("extended_friction")
def extended_friction(share: float) -> str:
    """The friction of eABF's extended coordinate lowers D by more than a tenth.

    In the next run, lower `extendedLangevinDamping` or `extendedTimeConstant`, or raise
    `extendedFluctuation`.
    """
    return (
        f"The friction of the extended coordinate lowers D by about {share:.0%}. It grows with "
        "extendedLangevinDamping and extendedTimeConstant, and falls with extendedFluctuation."
    )


@coded("stale_values")
def stale_values(colvar: str, factor: float) -> str:
    """The colvar is updated less often than it is written, so rows repeat an earlier z.

    Make `colvarsTrajFrequency` a multiple of `timeStepFactor` in the next run.
    """
    return (
        f"{colvar} has timeStepFactor {factor:g}, of which colvarsTrajFrequency is no multiple, "
        "so some rows hold the z of an earlier step."
    )


@coded("bias_in_pmf")
def bias_in_pmf(bias: str) -> str:
    """ABF counts another bias on the colvar as a part of the system, so the PMF holds it too.

    Take the bias out of the PMF yourself, and give the result with `--pmf-file`. In the next run,
    leave the bias out. WTM-eABF needs `subtractAppliedForce on`.
    """
    return (
        f"The PMF holds {bias} as well as the free energy of the system. Only a learning ABF bias "
        "on a colvar with subtractAppliedForce leaves other biases out."
    )


@coded("wall_in_pmf")
def wall_in_pmf(walls: Span) -> str:
    """A wall stands inside the grid, so beyond it the PMF holds the wall's potential.

    Keep `--range`, `--bounds` and `--bulk` between the walls.
    """
    return (
        f"Outside z = {walls[0]:g} to {walls[1]:g} Å, the PMF holds the potential of a wall. "
        f"Keep between the walls, with --range {walls[0]:g} {walls[1]:g}."
    )


@coded("not_a_normal")
def not_a_normal(colvar: str, component: str) -> str:
    """The colvar is a length, but no position along a plane's normal, so there is no P in cm/s.

    Use `distanceZ` for a planar membrane. D and F along this colvar can still be published.
    """
    return (
        f"{colvar} is a {component}, and not a position along a plane's normal. The area that it "
        "passes through changes along it, which is the Jacobian term of F, so it has no P in cm/s."
    )


@coded("normal_unknown")
def normal_unknown(colvar: str) -> str:
    """The axis of `distanceZ` is slanted, or turns with the atoms.

    Vouch for it, if it is the membrane's normal.
    """
    return (
        f"The axis of {colvar} is not fixed along x, y or z (see axis, ref2 and "
        "rotateToReference), so it may not be the membrane's normal."
    )
