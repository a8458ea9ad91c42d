"""What the Colvars config says of the ABF bias on a colvar, and of all else that pushes it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from rta_online.colvars.grids import MAX_BINS, Grid
from rta_online.colvars.keywords import NOT_LENGTHS
from rta_online.colvars.setup import ColvarsSetup, Section
from rta_online.colvars.text import to_number
from rta_online.messages import biases as say
from rta_online.results import Notice

_ONLY_WATCHING = ("histogram", "reweightamd")
_STRENGTH_OF = {
    "metadynamics": "hillweight",
    "harmonic": "forceconstant",
    "linear": "forceconstant",
}


@dataclass(frozen=True)
class Bias:
    """The ABF bias on one column, in the engine's units. `stem` is the path of its grid files.

    `walls` are the innermost. `passed_over` gives, for each other set of grids, the reason why.
    `spring` is eABF's fluctuation, time constant (fs) and damping (1/ps). `findings` are what the
    config shows against publishing, or None if no config has been examined.
    """

    colvar: str
    name: str | None = None
    stem: str | None = None
    grid: Grid | None = None
    extended: bool = False
    history_steps: int | None = None
    output_steps: int | None = None
    counts_are_own: bool = False
    walls: tuple[float | None, float | None] = (None, None)
    refusal: str | None = None
    frozen: bool = False
    shared: bool = False
    notices: list[Notice] = field(default_factory=list)
    doubts: list[Notice] = field(default_factory=list)
    passed_over: dict[str, str] = field(default_factory=dict)
    spring: tuple[float, float, float] | None = None
    findings: list[Notice] | None = None
    max_force: float | None = None
    extended_temperature_k: float | None = None
    walls_in_pmf: bool = True
    input_prefix: str | None = None
    full_samples: int | None = None


def abf_on(setup: ColvarsSetup, colvar: Section) -> Section | None:
    """Of several, the one that flattens F along this colvar alone."""
    biases = [bias for bias in setup.biases_on(colvar.name) if bias.kind == "abf"]
    return min(biases, key=lambda b: (not applies_force(b), len(b.colvars)), default=None)


def configured_bias(setup: ColvarsSetup, abf: Section, colvar: Section) -> Bias:
    output_steps = (
        abf.number("outputfreq")
        or to_number(abf.defaults.get("outputfreq"))
        or setup.globals.number("colvarsrestartfrequency")
    )
    extended = colvar.is_on("extendedlagrangian")
    lowers, uppers = (list(_walls(setup, colvar, side)) for side in ("lower", "upper"))
    several = f"the bias {abf.name} acts on {' and '.join(abf.colvars)}"
    return Bias(
        colvar=colvar.name,
        name=abf.name,
        grid=_declared_grid(abf, colvar),
        extended=extended,
        history_steps=int(abf.number("historyfreq") or 0) or None,
        output_steps=int(output_steps or 0) or None,
        counts_are_own=not abf.is_on("shared") and not abf.words("inputprefix"),
        frozen=not abf.is_on("updatebias", default=True),
        shared=abf.is_on("shared"),
        walls=(max(lowers, default=None), min(uppers, default=None)),
        spring=_spring(colvar),
        refusal=say.multidimensional(several) if len(abf.colvars) > 1 else None,
        notices=list(_notices(setup, abf, colvar)),
        max_force=abf.number("maxforce"),
        extended_temperature_k=colvar.number("extendedtemp") if extended else None,
        # Walls act on z itself, where the extended coordinate cannot subtract them.
        walls_in_pmf=extended or not colvar.is_on("subtractappliedforce"),
        input_prefix=" ".join(abf.words("inputprefix")) or None,
        full_samples=int(abf.number("fullsamples") or 0) or None,
    )


def has_fixed_grid(abf: Section, colvar: Section) -> bool:
    """Whether the declared grid is sure to be that of the files. Versions differ on `grid`."""
    has_block = any(
        key in abf.settings for key in ("grid", "lowerboundary", "upperboundary", "width")
    )
    return not has_block and not colvar.is_on("expandboundaries")


def forces_on(setup: ColvarsSetup, colvar: Section) -> list[str]:
    """The names of all that pushes the colvar."""
    biases = [bias for bias in setup.biases_on(colvar.name) if bias.kind != "harmonicwalls"]
    names = [bias.name for bias in biases if applies_force(bias)]
    if any(list(_walls(setup, colvar, side)) for side in ("lower", "upper")):
        names.append("a wall")
    if colvar.is_on("extendedlagrangian"):
        names.append("an extended coordinate")
    return names


def _spring(colvar: Section) -> tuple[float, float, float] | None:
    """Colvars' defaults are 200 fs and 1/ps."""
    width, period = colvar.number("extendedfluctuation"), colvar.number("extendedtimeconstant")
    damping = colvar.number("extendedlangevindamping")
    return (width, period or 200.0, 1.0 if damping is None else damping) if width else None


def applies_force(bias: Section) -> bool:
    if bias.kind in _ONLY_WATCHING or not bias.is_on("applybias", default=True):
        return False
    grows = (bias.number("targetforceconstant") or 0) > 0
    return grows or bias.number(_STRENGTH_OF.get(bias.kind, "")) != 0


def _walls(setup: ColvarsSetup, colvar: Section, side: str) -> Iterator[float]:
    places = []
    if colvar.number(f"{side}wallconstant"):
        old_form = colvar.number(f"{side}wall")
        places.append(colvar.number(f"{side}boundary") if old_form is None else old_form)
    for bias in setup.biases_on(colvar.name):
        constant = bias.number(f"{side}wallconstant")
        constant = bias.number("forceconstant") if constant is None else constant
        grows = (bias.number("targetforceconstant") or 0) > 0
        if bias.kind == "harmonicwalls" and (constant != 0 or grows):
            places.append(bias.number(f"{side}walls", bias.colvars.index(colvar.name)))
    return (place for place in places if place is not None)


def _notices(setup: ColvarsSetup, abf: Section, colvar: Section) -> Iterator[Notice]:
    for bias in setup.biases_on(colvar.name):
        if bias is not abf and bias.kind != "harmonicwalls" and applies_force(bias):
            yield say.second_bias(bias.kind, bias.name, colvar.name)
    if setup.globals.is_on("scriptedcolvarforces"):
        yield say.scripted_forces(colvar.name)
    if not applies_force(abf):
        yield say.bias_not_applied(abf.name)
    if not abf.is_on("updatebias", default=True):
        yield say.frozen_bias(abf.name)
    if (limit := abf.number("maxforce")) is not None:
        yield say.force_capped(abf.name, limit)
    for part in colvar.components:
        if part.kind in NOT_LENGTHS:
            yield say.not_a_length(colvar.name, part.as_written(part.kind))
    if colvar.is_a_length:
        yield from rescaling(colvar)


def rescaling(colvar: Section) -> Iterator[Notice]:
    """A warning if the colvar is a multiple or a function of a length."""
    parts = colvar.components
    factors = [1.0 if (c := part.number("componentcoeff")) is None else c for part in parts]
    functions = (colvar.settings.get(key) for key in ("customfunction", "scriptedfunction"))
    if any(functions) or any(part.number("componentexp") not in (None, 1) for part in parts):
        yield say.colvar_is_a_function(colvar.name)
    elif len(factors) == 1 and abs(factors[0]) not in (0, 1):
        yield say.colvar_scaled(colvar.name, abs(factors[0]))
    # A mean of positions is a position, and so is a difference of two such means.
    elif len(factors) > 1:
        sums = (sum(c for c in factors if c > 0), -sum(c for c in factors if c < 0))
        if any(abs(total - 1) > 1e-3 for total in sums if total):
            yield say.colvar_is_a_function(colvar.name)


def _declared_grid(abf: Section, colvar: Section) -> Grid | None:
    """A `grid` block of the bias overrules the colvar. The echo gives only its contents."""
    words = abf.words("grid")
    block = dict(zip(map(str.lower, words[::2]), words[1::2], strict=False))
    given = Section("grid", colvar.settings | abf.settings | block)
    lower, upper = given.number("lowerboundary"), given.number("upperboundary")
    width = given.number("width") or 1.0
    if lower is None or upper is None or width <= 0 or not 1 <= (upper - lower) / width <= MAX_BINS:
        return None
    dihedral = any(part.kind == "dihedral" for part in colvar.components)
    period = 360.0 if dihedral else colvar.number("period")
    periodic = bool(period) and abs(upper - lower - (period or 0)) < width / 100
    return Grid(lower, width, round((upper - lower) / width), periodic)
