"""The options of the analysis. Flags, the config file and PATCH all go through this model."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)

from rta_online.colvars.text import to_number
from rta_online.errors import InputError
from rta_online.requirements import REQUIREMENTS
from rta_online.residence.estimators import Estimate, Estimates
from rta_online.residence.intervals import check_spacing, check_span, check_width
from rta_online.residence.profile import DEFAULT_SPACING, DEFAULT_WIDTH
from rta_online.results import Estimator, PermeabilityEstimator
from rta_online.units import UnitName


def option(description: str, placeholder: str | None = None, default: object = None) -> Any:
    """A field that is also a flag. `placeholder` stands for its value in the help."""
    return Field(default, description=description, json_schema_extra={"x-placeholder": placeholder})


def _unquoted(value: object, validation: ValidationInfo) -> object:
    """People quote numbers in config files. A program that sends text for one has made a slip."""
    if not (isinstance(value, str) and (validation.context or {}).get("typed")):
        return value
    if (number := to_number(value)) is not None:
        return number
    return {"true": True, "false": False}.get(value.strip().lower(), value)


def _ordered(span: tuple[float, float]) -> tuple[float, float]:
    if not span[0] < span[1]:
        raise ValueError("the lower end must be below the upper")
    check_span(*span)
    return span


def _from_per_cent(value: object) -> object:
    if isinstance(value, str) and value.strip().endswith("%"):
        with suppress(ValueError):
            if (per_cent := float(value.strip()[:-1])) <= 100:
                return per_cent / 100
        raise ValueError(
            f"must be a fraction such as 0.1, or a percentage from 0 to 100%, not {value!r}"
        )
    return value


def _at_most_one(value: float, validation: ValidationInfo) -> float:
    if value > 1 and not (validation.context or {}).get("stored"):
        raise ValueError(
            f"{value:g} would mean ±{100 * value:,.0f}%. If you meant {value:g}%, write {value:g}% "
            f"or {value / 100:g}"
        )
    return value


def _in_fs(value: float, validation: ValidationInfo) -> float:
    if value < _SHORTEST_TIMESTEP_FS and not (validation.context or {}).get("stored"):
        raise ValueError(f"is in fs, not ps. If you meant {value:g} ps, write {1000 * value:g}")
    return value


def _withholding_code(code: str, validation: ValidationInfo) -> str:
    if code not in REQUIREMENTS and not (validation.context or {}).get("stored"):
        choices = ", ".join(name for name, needed in REQUIREMENTS.items() if needed.vouched)
        raise ValueError(f"{code!r} withholds no number. You can vouch for {choices}")
    return code


_SHORTEST_TIMESTEP_FS = 0.05
DEFAULT_TARGET = 0.1
DEFAULT_TOLERANCE_KT = 0.5
TARGETS = ("target", "target_permeability")
FILE_OPTIONS = ("pmf_file", "diffusivity_file")
MEMBERS_OWN = ("timestep", "units", "colvar", "range", "start")
Number = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(_unquoted)]
Switch = Annotated[bool, Field(strict=True), BeforeValidator(_unquoted)]
Position = Annotated[Number, Field(ge=-1e6, le=1e6)]
Span = Annotated[tuple[Position, Position], AfterValidator(_ordered)]
Fraction = Annotated[
    Number,
    Field(ge=1e-6),
    AfterValidator(_at_most_one),
    BeforeValidator(_from_per_cent),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "number", "minimum": 1e-6, "maximum": 1},
                {"type": "string", "pattern": r"^[1-9]\d?(\.\d+)?%$"},
            ]
        }
    ),
]
Name = Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
Code = Annotated[Name, AfterValidator(_withholding_code)]


class Options(BaseModel):
    """A field that is absent or null is left to the layer below."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    timestep: Annotated[Number, Field(ge=1e-3, le=1e6), AfterValidator(_in_fs)] | None = option(
        "in fs; default: from the run's files; never guessed", "FS"
    )
    temperature: Annotated[Number, Field(ge=1, le=1e5)] | None = option(
        "in K; default: from the run's files", "K"
    )
    units: UnitName | None = option("default: from the run's files")
    colvar: Annotated[list[Name], Field(max_length=2000)] | Name | None = option(
        "repeatable; default: each colvar under ABF", "NAME"
    )
    width: Annotated[Number, AfterValidator(check_width)] | None = option(
        "interval width L in Å, a multiple of 0.5; default 7.5", "Å"
    )
    spacing: Annotated[Number, AfterValidator(check_spacing)] | None = option(
        "in Å; centres are its multiples; a multiple of 0.25; default 1.25", "Å"
    )
    range: Span | None = option(
        "in Å; intervals lie inside it; default: the ABF grid, else the range visited"
    )
    start: Annotated[Number, Field(ge=0, le=1e9)] | None = option(
        "production start in ns on the run's clock; default: detected", "NS"
    )
    symmetry: Switch | None = option(
        "default: on if the grid is periodic, or if its shorter side of --center is "
        "7.5 Å long or half as long as the other"
    )
    center: Position | None = option("the mirror plane, in Å; default 0", "Å")
    tolerance: Annotated[Number, Field(ge=1e-6, le=1000)] | None = option(
        "in kT, for stationarity, symmetry and flatness; default 0.5", "KT"
    )
    target: Fraction | None = option(
        "stop when every CI of D is within ± this, as 0.1 or 10%; default 10%", "FRACTION"
    )
    target_estimator: Estimator | None = option("whose CIs must meet the targets; default paper")
    target_permeability: Fraction | None = option(
        "a target on P as well; default: none", "FRACTION"
    )
    permeability_estimator: PermeabilityEstimator | None = option(
        "which P must meet --target-permeability; default: as --target-estimator"
    )
    bounds: Span | None = option(
        "of the permeability integral, in Å; default: the first and last centre"
    )
    bulk: Span | None = option("where F is zero, in Å; default: the outer tenth of the PMF's range")
    pmf_file: Name | None = option("your own z and F (Å, kcal/mol) for P and propagators", "FILE")
    diffusivity_file: Name | None = option(
        "your own z and D (Å, Å²/ps) for P and propagators", "FILE"
    )
    vouch: Annotated[list[Code], Field(max_length=100)] | Code | None = option(
        "repeatable; your word for what the files cannot show, by the code that withholds a number",
        "CODE",
    )

    @field_validator("colvar", "vouch")
    @classmethod
    def _as_list(cls, names: list[str] | str | None) -> list[str] | None:
        return [names] if isinstance(names, str) else names or None

    @classmethod
    def parse(
        cls, values: dict[str, Any], origin: str, flags: bool = False, typed: bool = False
    ) -> Self:
        """`origin` begins any error. The values came as `flags`, or were `typed` into a file."""
        try:
            return cls.model_validate(values, context={"typed": typed})
        except ValidationError as error:
            raise InputError(f"{origin}{describe_errors(error.errors(), flags)}") from None

    @classmethod
    def stored(cls, values: dict[str, Any]) -> Self:
        """From the database, which may hold a target that is no longer accepted."""
        return cls.model_validate(values, context={"stored": True})

    @property
    def tables(self) -> list[str]:
        """The paths of the user's own F and D."""
        return [path for name in FILE_OPTIONS if (path := getattr(self, name))]

    def given(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def for_a_group(self, origin: str) -> Self:
        if own := [name for name in MEMBERS_OWN if getattr(self, name) is not None]:
            raise InputError(f"{origin}{own[0]}: is an option of each run, not of their group")
        return self

    def overridden_by(self, *layers: "Options") -> Self:
        update = {key: value for layer in layers for key, value in layer if value is not None}
        return self.model_copy(update=update)


@dataclass(frozen=True)
class Targets:
    """CI half-widths as fractions of D and of P, and the estimators whose CIs must meet them."""

    diffusivity: float = DEFAULT_TARGET
    permeability: float | None = None
    estimator: Estimator = "paper"
    permeability_estimator: PermeabilityEstimator | None = None

    def judged(self, estimates: Estimates) -> Estimate:
        return estimates.paper if self.estimator == "paper" else estimates.corrected


class ResolvedOptions(Options):
    """Options with every default filled in."""

    width: float = DEFAULT_WIDTH
    spacing: float = DEFAULT_SPACING
    center: float = 0.0
    tolerance: float = DEFAULT_TOLERANCE_KT
    target: float = DEFAULT_TARGET
    target_estimator: Estimator = "paper"

    @classmethod
    def of(cls, *layers: Options) -> "ResolvedOptions":
        return cls().overridden_by(*layers)

    @property
    def targets(self) -> Targets:
        return Targets(
            self.target,
            self.target_permeability,
            self.target_estimator,
            self.permeability_estimator,
        )


# By Pydantic's type of error. The fields are those of the error's context.
_CAUSES = {
    "extra_forbidden": "is not an option",
    "missing": "is missing",
    "greater_than": "must be more than {gt}",
    "greater_than_equal": "must be at least {ge}",
    "less_than": "must be less than {lt}",
    "less_than_equal": "must be at most {le}",
    "finite_number": "must be a finite number",
    "literal_error": "must be {expected}",
    "too_short": "has too few values; it needs at least {min_length}",
    "too_long": "has too many values; it takes at most {max_length}",
    "string_too_short": "must not be empty",
    "string_too_long": "must have at most {max_length} characters",
    "string_pattern_mismatch": "has a character that is not allowed",
    "string_unicode": "has a character that is not allowed",
    "json_invalid": "is not valid JSON",
}
# By the first word of a type such as float_type or float_parsing.
_KINDS = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "path": "a path",
    "list": "a list",
    "tuple": "two numbers, the lower and the upper",
    "model": "a JSON object",
    "dict": "a JSON object",
}


def describe_errors(errors: Any, flags: bool = False) -> str:
    """Pydantic's findings as one line: each name, then the cause in plain words."""
    causes: dict[str, str] = {}
    # Where one value or a list will do, the complaint that it is not the other says the least.
    for error in sorted(errors, key=lambda one: one["type"] in ("list_type", "string_type")):
        name = _name_of(error["loc"])
        name = f"--{name.replace('_', '-')}" if flags else name
        cause = _cause_of(error).removeprefix(f"{name.lstrip('-')} ")
        causes.setdefault(name or "the request", cause)
    return "; ".join(f"{name}: {cause}" for name, cause in list(causes.items())[:5])


def _name_of(location: tuple[int | str, ...]) -> str:
    """Pydantic also lists where in a request the value was, and which type it tried."""
    names = [part for part in location if isinstance(part, str) and "[" not in part]
    return ".".join(n for n in names if n not in ("body", "query", "path", "constrained-str"))


def _cause_of(error: Any) -> str:
    kind, context = error["type"], error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing" and isinstance(error["loc"][-1], int):
        return f"must be {_KINDS['tuple']}"
    if kind in _CAUSES:
        return _CAUSES[kind].format_map({key: _written(item) for key, item in context.items()})
    if wanted := _KINDS.get(kind.partition("_")[0]):
        return f"must be {wanted}"
    return "is not valid"


def _written(value: object) -> str:
    """A limit as people write it: 1,000,000 and 0.000001, with no exponent."""
    if isinstance(value, int | float):
        return f"{value:,.9f}".rstrip("0").rstrip(".")
    return str(value)
