"""Warnings about a simulation's timestep, temperature, units and range."""

from rta_online.messages.coding import coded

Said = list[tuple[str, float | str | None]]
OPTION_OF = {"timestep_fs": "timestep", "temperature_k": "temperature", "units": "units"}
_UNIT_OF = {"timestep_fs": " fs", "temperature_k": " K", "units": ""}
_EXAMPLE_OF = {"timestep_fs": "2", "temperature_k": "310", "units": '"gromacs"'}


def _shown(setting: str, value: float | str | None) -> str:
    if isinstance(value, float | int):
        return f"{value:g}{_UNIT_OF[setting]}"
    return f"{value} units" if setting == "units" else "a value that cannot be followed"


def _listed(setting: str, said: Said) -> str:
    return ", and ".join(f"{source} gives {_shown(setting, v)}" for source, v in said[:4])


def disputed(setting: str, said: Said) -> str:
    return f"Several files could be this job's, and they disagree: {_listed(setting, said)}."


def not_followed(setting: str, source: str, text: str | None) -> str:
    if text is None:
        return f"{source} has no thermostat in its last stage."
    what = "It varies, or depends on something outside the file" if "varies]" in text else None
    what = what or f"It is given as {text[:80]}"
    return f"The {OPTION_OF[setting]} in {source} cannot be followed to one number. {what}."


def not_logged(setting: str, source: str, step: int | None) -> str:
    return (
        f"{source} could be followed only to step {step}, but the trajectory goes on, and no input "
        f"shows that the {OPTION_OF[setting]} stayed the same."
    )


def _how_to_set(setting: str, run_id: str | None) -> str:
    option = OPTION_OF[setting]
    unit = f" ({_UNIT_OF[setting].strip()})" if _UNIT_OF[setting] else ""
    if run_id is None:
        return f"Set --{option}{unit}."
    return (
        f"Set --{option}{unit}, which holds for every run. For this run alone, put "
        f'`{option} = {_EXAMPLE_OF[setting]}`, with your value, under `[runs."{run_id}"]` '
        "in the file given to --config."
    )


@coded("no_timestep")
def no_timestep(run_id: str | None = None, cause: str = "") -> str:
    """No file gives the timestep of the production steps, and it is never guessed.

    Set `--timestep`, or `timestep` under `[runs."ID"]` in the config for one run.
    """
    cause = cause or "The timestep is in no state file, log or config beside the run."
    return f"{cause} {_how_to_set('timestep_fs', run_id)}"


@coded("no_temperature")
def no_temperature(run_id: str | None = None, cause: str = "") -> str:
    """No file gives the temperature of the production steps, so there is no permeability.
    If it may have changed along the way, there is no stop either.

    Set `--temperature`, or `temperature` under `[runs."ID"]` in the config for one run.
    """
    cause = cause or "The temperature is in no log or config beside the run."
    return f"{cause} There is no permeability without it. {_how_to_set('temperature_k', run_id)}"


@coded("units_assumed")
def units_assumed(named_as_gromacs: bool = False) -> str:
    """No file names the engine, so Å and kcal/mol are assumed.

    Set `--units`.
    """
    advice = "If not, set --units."
    if named_as_gromacs:
        advice = "But the files are named as GROMACS names them: if so, set --units gromacs."
    return f"No file names the engine, so Å and kcal/mol are assumed. {advice}"


@coded("units_assumed")
def units_of_columns_assumed(path: str, units: list[str]) -> str:
    return (
        f"{path} does not state all its units, and is taken to be in {' and '.join(units)}. To "
        "settle that, put a line such as '# t (ps) z (nm)' at its top."
    )


@coded("setting_in_doubt")
def setting_in_doubt(run_id: str, setting: str, said: Said) -> str:
    """Two files disagree on a setting, and either could be right. There is no stop meanwhile.

    Set the option that the message names, or correct or remove the file that is wrong.
    """
    name = OPTION_OF[setting]
    return f"The {name} is in doubt: {_listed(setting, said)}. {_how_to_set(setting, run_id)}"


@coded("setting_in_doubt")
def from_edited_input(run_id: str, kelvin: float, source: str, witness: str) -> str:
    return (
        f"The temperature of {kelvin:g} K is in doubt: only {source} gives it, and {witness} shows "
        f"that this is not the input as the job read it. {_how_to_set('temperature_k', run_id)}"
    )


@coded("temperature_implausible")
def temperature_implausible(run_id: str, kelvin: float, source: str) -> str:
    """A file gives a temperature outside 200 to 450 K. There is no P and no stop until you answer.

    Set `--temperature`, to that value if it is right.
    """
    return (
        f"Did this run really take place at {kelvin:g} K, as {source} says? There is no "
        f"permeability until you answer. {_how_to_set('temperature_k', run_id)}"
    )


@coded("input_differs")
def input_differs(setting: str, said: Said) -> str:
    """An input contradicts the log or the state file, which show what really ran, and are used.

    Nothing, if the input was edited for another job.
    """
    return (
        f"The {OPTION_OF[setting]} is taken from what ran, since an input may have been edited: "
        f"{_listed(setting, said)}."
    )


@coded("option_differs")
def option_differs(
    run_id: str, setting: str, given: float | str, source: str, value: float | str
) -> str:
    """An option contradicts a file. The option is used.

    If it was meant for other runs, set it for those alone, under `[runs."ID"]` in the config.
    """
    return (
        f"--{OPTION_OF[setting]} sets {_shown(setting, given)}, and is used, but {source} gives "
        f"{_shown(setting, value)}. If the option was not meant for {run_id}, set it only for the "
        'runs that need it, under `[runs."ID"]` in the file given to --config.'
    )


@coded("settings_changed")
def settings_changed(setting: str, before: float | str | None, step: int, source: str) -> str:
    """The timestep or the temperature changed well into the run. Production starts after that.

    Nothing, if that was intended. If the step of the change is unknown, there is no stop until
    you set `--start` to a time after it.
    """
    earlier = _shown(setting, before) if isinstance(before, float) else "another"
    clock = " Times are counted with the later timestep." if setting == "timestep_fs" else ""
    return (
        f"The {OPTION_OF[setting]} was {earlier} until step {step}, as {source} shows, so "
        f"production starts no earlier.{clock}"
    )


@coded("settings_changed")
def changed_at_unknown_step(setting: str, source: str) -> str:
    return (
        f"The {OPTION_OF[setting]} changes during the run, and {source} does not show at which "
        "step. Put the job's log beside it, or set --start (ns) to a time after the change."
    )


@coded("units_mixed")
def units_mixed(path: str, units: str) -> str:
    """One job of a run was read in other units than the run has. There is no stop meanwhile.

    Wait, if you have just changed the units. If it stays, set `--units`.
    """
    return (
        f"{path} was not read in {units} units, as the rest of its run was. If this stays, "
        f"set --units {units}."
    )


@coded("settings_borrowed")
def settings_borrowed() -> str:
    """Only a backup is left, so the settings are those of the run that replaced it.

    Check them, or set them for this run.
    """
    return (
        "Only a backup of this run is left. Its timestep, temperature and grid were taken from "
        "the files of the run that replaced it; check them."
    )


@coded("range_clipped")
def range_clipped() -> str:
    """`--range` reaches past the ABF grid.

    Nothing; the grid's end is used.
    """
    return "--range reaches past the ABF grid, and was cut to it."


@coded("walls_inside")
def walls_inside(lower: float, upper: float) -> str:
    """A harmonic wall stands inside the range, and its force distorts D beyond it.

    Set `--range` to the walls, as the message spells out.
    """
    return f"A wall stands inside the range. Set --range {lower:g} {upper:g} to keep to the walls."


@coded("no_trajectory")
def no_trajectory(
    output: str,
    source: str,
    settings: dict[str, float],
    biases: list[tuple[str, str, float | None, float | None]],
) -> str:
    """An input has no output yet.

    Check the settings that the message lists.
    """
    parts = [f"{OPTION_OF[key]} {_shown(key, value)}" for key, value in settings.items()]
    parts += [f"bias {name} on {colvar} from {a} to {b}" for name, colvar, a, b in biases]
    return (
        f"{output}.colvars.traj is missing. {source} sets: {', '.join(parts) or 'nothing known'}."
    )
