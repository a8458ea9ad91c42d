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

from rta_online.errors import InputError
from rta_online.residence.estimators import Estimate, Estimates
from rta_online.residence.intervals import check_spacing, check_span, check_width
from rta_online.residence.profile import DEFAULT_SPACING, DEFAULT_WIDTH
from rta_online.results import Estimator, PermeabilityEstimator
from rta_online.units import UnitName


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


_SHORTEST_TIMESTEP_FS = 0.05
DEFAULT_TARGET = 0.1
DEFAULT_TOLERANCE_KT = 0.5
TARGETS = ("target", "target_permeability")
MEMBERS_OWN = ("timestep", "units", "colvar", "range", "start")
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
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


class Options(BaseModel):
    """A field that is absent or null is left to the layer below."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    timestep: Annotated[Number, Field(ge=1e-3, le=1e6), AfterValidator(_in_fs)] | None = Field(
        default=None, description="fs"
    )
    temperature: Annotated[Number, Field(ge=1, le=1e5)] | None = Field(
        default=None, description="K"
    )
    units: UnitName | None = None
    colvar: Annotated[list[Name], Field(max_length=2000)] | Name | None = None
    width: Annotated[Number, AfterValidator(check_width)] | None = Field(
        default=None, description="Å"
    )
    spacing: Annotated[Number, AfterValidator(check_spacing)] | None = Field(
        default=None, description="Å"
    )
    range: Span | None = Field(default=None, description="Å")
    start: Annotated[Number, Field(ge=0, le=1e9)] | None = Field(default=None, description="ns")
    symmetry: Annotated[bool, Field(strict=True)] | None = None
    center: Position | None = Field(default=None, description="Å")
    tolerance: Annotated[Number, Field(ge=1e-6, le=1000)] | None = Field(
        default=None, description="kT"
    )
    target: Fraction | None = None
    target_estimator: Estimator | None = None
    target_permeability: Fraction | None = None
    permeability_estimator: PermeabilityEstimator | None = None
    bounds: Span | None = Field(default=None, description="Å")
    bulk: Span | None = Field(default=None, description="Å")
    pmf_file: Name | None = None
    diffusivity_file: Name | None = None

    @field_validator("colvar")
    @classmethod
    def _as_list(cls, names: list[str] | str | None) -> list[str] | None:
        return [names] if isinstance(names, str) else names or None

    @classmethod
    def parse(cls, values: dict[str, Any], origin: str, flags: bool = False) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(f"{origin}{describe_errors(error.errors(), flags)}") from None

    @classmethod
    def stored(cls, values: dict[str, Any]) -> Self:
        """From the database, which may hold a target that is no longer accepted."""
        return cls.model_validate(values, context={"stored": True})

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


def describe_errors(errors: Any, flags: bool = False) -> str:
    """Pydantic's findings as one line: the name, then the cause."""
    lines = []
    for error in errors[:5]:
        parts = [part for part in error["loc"] if isinstance(part, str) and "[" not in part]
        name = ".".join(part for part in parts if part not in ("body", "query", "path"))
        name = f"--{name.replace('_', '-')}" if flags else name
        cause = "is not an option" if error["type"] == "extra_forbidden" else error["msg"]
        cause = cause.removeprefix("Value error, ").removeprefix(f"{name.lstrip('-')} ")
        lines.append(f"{name or 'the request'}: {cause}")
    return "; ".join(dict.fromkeys(lines))
