"""D(z), F(z) and P."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rta_online.arrays import Floats, Pair, Series, no_points
from rta_online.display import curves, frames, html, words
from rta_online.errors import UnavailableError
from rta_online.results.notices import Notice, not_assessed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Estimator = Literal["paper", "corrected"]
PermeabilityEstimator = Literal["paper", "corrected", "recommended"]


@dataclass(frozen=True)
class Bin:
    """The diffusivity in one interval.

    Attributes:
        z, lower, upper: The centre and the edges of the interval [lower, upper), in Å.
        frames: The count of production frames inside it whose exit was seen.
        exits: The count of visits that have ended.
        tau: The mean exit time τ, in ps.
        D, D_low, D_high: The paper's estimator L²/(12τ) with its 95% CI, in Å²/ps.
        D_corrected, D_corrected_low, D_corrected_high: The estimator that allows for missed exits
            and inertia, with its 95% CI, in Å²/ps. It is not peer reviewed.
        D_sem, D_corrected_sem: The standard errors, in Å²/ps.
        effective_samples: The count of independent exit times that the data are worth.
        residual_free_energy_kt: The RMS of the free energy that the bias leaves inside, in kT.
        trusted: Whether the estimators' assumptions hold here.
        reason: Why a value or a CI is missing, or why the interval is not trusted.
    """

    z: float
    lower: float
    upper: float
    frames: int
    exits: int
    tau: float | None
    D: float | None
    D_low: float | None
    D_high: float | None
    D_corrected: float | None
    D_corrected_low: float | None
    D_corrected_high: float | None
    D_sem: float | None
    D_corrected_sem: float | None
    effective_samples: float | None
    residual_free_energy_kt: float | None
    trusted: bool
    reason: str | None


@dataclass(frozen=True)
class Curve:
    """An F or a D from elsewhere, to be shown beside the run's own.

    Attributes:
        name: That of its file, or "PACF" or "VACF" for restrained runs.
        z: Increasing positions, in Å.
        value, low, high: F in kcal/mol or D in Å²/ps, and its 95% CI if it has one.
    """

    name: str
    z: Series
    value: Series
    low: Series | None = None
    high: Series | None = None


@dataclass(frozen=True)
class Profile:
    """The diffusivity D(z).

    Attributes:
        width: The width L of the intervals, in Å.
        spacing: The distance between their centres, in Å.
        start_ns: The start of the data that were used, in ns; for a group, the latest member's.
        provisional: Whether there is no production start yet, so that the latest half stands in.
        bins: The intervals, by increasing z.
        symmetrised: Whether each interval was pooled with its mirror image.
        uncovered: The centres whose interval lies inside no member of a group, in Å.
        warnings: What qualifies the profile.
        publishable, withheld: Whether it may be quoted, and the reasons if not.
        others: A supplied table of D, and the D of restrained runs.
    """

    width: float
    spacing: float
    start_ns: float | None
    provisional: bool
    bins: list[Bin]
    symmetrised: bool = False
    uncovered: list[float] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    publishable: bool = False
    withheld: list[Notice] = field(default_factory=not_assessed)
    others: list[Curve] = field(default_factory=list)

    def column(self, name: str) -> Floats:
        """One field of every bin.

        Args:
            name: A numeric field of `Bin`, such as "z" or "D_low".

        Returns:
            An array in that field's unit, with NaN where the value is not known.
        """
        return np.array([getattr(item, name) for item in self.bins], dtype=float)

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame with a row for each interval and a column for each field of `Bin`."""
        return frames.of_records(Bin, self.bins)

    def plot(
        self, ax: "Axes | None" = None, *, estimator: Estimator | None = None, **style: Any
    ) -> "Axes":
        """Draw D(z) with its 95% CI. Open markers have no CI, and crosses are not trusted.

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.
            estimator: "paper" or "corrected"; by default both.
            style: Keywords for `Axes.plot`, such as `color` and `label`.

        Returns:
            The axes, with z in Å and D in Å²/ps.
        """
        if cause := why_no_curve(self):
            raise UnavailableError(cause)
        return curves.plot_profile(self, ax, estimator, self.provisional, style)

    def _repr_html_(self) -> str:
        notes = [warning.message for warning in self.warnings] if self.bins else ["There is none."]
        rows = words.profile_rows(map(vars, self.bins))
        return html.table(
            words.profile_title(vars(self)), rows, [*html.why_withheld(vars(self)), *notes]
        )


def why_no_curve(profile: Profile) -> str | None:
    if not np.isnan(profile.column("D")).all():
        return None
    cause = profile.bins[0].reason if profile.bins else "no interval fits the range, or has frames"
    return f"D is not known: {cause}."


@dataclass(frozen=True)
class PmfFrame:
    """The cumulative PMF `F`, in kcal/mol, as it stood at `time_ns`."""

    time_ns: float | None
    F: Series


@dataclass(frozen=True)
class Pmf:
    """The free energy F(z). It is zero in the bulk, and unknown where it has no samples.

    Attributes:
        z: The edges of the ABF bins, in Å.
        F: The PMF of all samples, as in the .pmf file, in kcal/mol.
        F_production, F_error: The PMF of the production samples alone, which P uses, and its
            standard error, in kcal/mol.
        bulk: The ranges over which F is zero on average, in Å.
        center: The mirror plane, in Å.
        history: `F` at earlier times. `analyze` leaves it empty.
        warnings: What qualifies the PMF.
        publishable, withheld: Whether `F_production` may be quoted, and the reasons if not.
        others: A supplied table of F, which is zero in its own bulk.
    """

    z: Series
    F: Series
    F_production: Series
    F_error: Series
    bulk: list[Pair]
    center: float
    history: list[PmfFrame]
    warnings: list[Notice] = field(default_factory=list)
    publishable: bool = False
    withheld: list[Notice] = field(default_factory=not_assessed)
    others: list[Curve] = field(default_factory=list)

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame with the columns z, F, F_production and F_error."""
        return frames.of_arrays(self, ("z", "F", "F_production", "F_error"))

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw `F_production`, with a band of one standard error.

        Args:
            ax: The matplotlib axes to draw on; by default those of a new figure.
            style: Keywords for `Axes.plot`, such as `color` and `label`.

        Returns:
            The axes, with z in Å and F in kcal/mol.
        """
        axes = curves.plot_pmf(self.z, self.F_production, self.F_error, ax, style)
        if self.others:
            curves.draw_others(axes, self.others)
            curves.plain_legend(axes)
        return axes

    def _repr_html_(self) -> str:
        return html.pmf(vars(self))


@dataclass(frozen=True)
class Sampling:
    """The histogram of the production frames.

    Attributes:
        z: The centres of the cells, in Å.
        share: The time spent in each, as a share of even sampling.
    """

    z: Series
    share: Series


@dataclass(frozen=True)
class Permeability:
    """The permeability, from 1/P = ∫ exp(F/kT)/D dz.

    Attributes:
        P, P_low, P_high: With the paper's D, and its 95% CI, in cm/s.
        P_corrected, P_corrected_low, P_corrected_high: The same with `D_corrected`, in cm/s.
        P_recommended, P_recommended_low, P_recommended_high: The P to publish, with D taken at
            the scale of a crossing and a CI that allows for that, in cm/s. It is not peer
            reviewed. Where the windows are too narrow, only the upper limit is known.
        scale: The length over which the barrier is crossed, in Å.
        bounds: The ends of the integral, in Å.
        bulk: The ranges over which F is zero on average, in Å.
        provisional: Whether there is no production start yet, so that the latest half stands in.
        z: Where the resistance is given, in Å.
        resistance, resistance_corrected: exp(F/kT)/D for each estimator of D, in ps/Å².
        reasons, codes: Why a value is missing or needs care, and a stable code for each reason.
        publishable, withheld: Whether it may be quoted, and the reasons if not.
    """

    P: float | None = None
    P_low: float | None = None
    P_high: float | None = None
    P_corrected: float | None = None
    P_corrected_low: float | None = None
    P_corrected_high: float | None = None
    bounds: Pair | None = None
    bulk: list[Pair] = field(default_factory=list)
    provisional: bool = False
    z: Series = field(default_factory=no_points)
    resistance: Series = field(default_factory=no_points)
    resistance_corrected: Series = field(default_factory=no_points)
    reasons: list[str] = field(default_factory=list)
    P_recommended: float | None = None
    P_recommended_low: float | None = None
    P_recommended_high: float | None = None
    scale: float | None = None
    codes: list[str] = field(default_factory=list)
    publishable: bool = False
    withheld: list[Notice] = field(default_factory=not_assessed)

    def _repr_html_(self) -> str:
        return html.permeability(vars(self))


@dataclass(frozen=True)
class PrecisionHistory:
    """The widest CI half-width, as a fraction of D, as the production data came in."""

    time_ns: Series
    precision: Series
    precision_corrected: Series
