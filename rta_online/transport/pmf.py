"""F(z) with its errors, from one run or stitched from windows and replicas."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rta_online.arrays import Bools, Floats, Ints, as_floats
from rta_online.convergence.barrier import top_and_well
from rta_online.convergence.checkpoints import last_by
from rta_online.convergence.increments import increments_between
from rta_online.convergence.snapshots import Snapshot, increment, integrate
from rta_online.errors import InputError, UnavailableError
from rta_online.messages.convergence import slow_free_energy
from rta_online.messages.groups import replicas_scatter
from rta_online.messages.results import stretches_of_z
from rta_online.results import Notice
from rta_online.transport.between_runs import scatter_between
from rta_online.transport.slow_change import slow_change
from rta_online.units import ASSUMED_TEMPERATURE_K, thermal_energy

MIN_INCREMENTS = 4
# Under a slow state, a 95% CI from four blocks holds the truth in only nine runs of ten.
_LONG_BLOCKS = 3
_BULK_SHARE = 0.1

Bulk = list[tuple[float, float]]


@dataclass(frozen=True)
class Origins:
    """The index of each row's part, and the degrees of freedom of each part's rows."""

    part_of_row: Ints
    degrees_of_freedom: Floats


@dataclass(frozen=True)
class FreeEnergy:
    """A PMF, up to a constant, with its errors.

    Attributes:
        z: Increasing positions in Å.
        F: The free energy at each, in kcal/mol.
        weights: The count of samples in each stretch between two points.
        deviations: Independent parts of the error of F in kcal/mol, one per row. The variance of
            any linear function of F is the sum of its squares over the rows. None if not known.
        degrees_of_freedom: The count of independent values on which those errors rest.
        slow_ns: The correlation time in ns of a slow state that moves F, if one shows. The errors
            allow for it.
        too_short: Whether that state changed too few times for the errors to be relied on.
        scatter: If the runs behind it differ by more than their errors explain, the ratio of
            the two, without a unit. The errors allow for it.
        origins: If it is stitched, which part each row of `deviations` comes from.
    """

    z: Floats
    F: Floats
    weights: Floats
    deviations: Floats | None = None
    degrees_of_freedom: float = np.inf
    slow_ns: float | None = None
    too_short: bool = False
    scatter: float | None = None
    origins: Origins | None = None

    @classmethod
    def exact(cls, z: ArrayLike, free_energy: ArrayLike) -> "FreeEnergy":
        """A PMF from elsewhere, which is taken to have no error.

        Args:
            z: Increasing positions in Å.
            free_energy: F at each, in kcal/mol.

        Returns:
            The PMF, with errors of zero.
        """
        z, values = as_floats(z), as_floats(free_energy)
        if z.ndim != 1 or z.shape != values.shape or z.size < 2:
            raise InputError("z and F must be one-dimensional, of one length, and at least 2 long")
        if not (np.isfinite(values).all() and np.isfinite(z).all() and (np.diff(z) > 0).all()):
            raise InputError("z must increase, and z and F must be finite")
        return cls(z, values, np.ones(z.size - 1), np.zeros((0, z.size)))

    def default_bulk(
        self, center: float = 0.0, within: tuple[float, float] = (-np.inf, np.inf)
    ) -> Bulk:
        """The outer tenth of the range at the end farther from the centre, or at both if alike.

        Args:
            center: The membrane's centre in Å.
            within: The part of the range to use, in Å.

        Returns:
            One or two ranges of z, in Å.
        """
        lower, upper = max(float(self.z[0]), within[0]), min(float(self.z[-1]), within[1])
        depth = _BULK_SHARE * (upper - lower)
        ends = [(lower, round(lower + depth, 6)), (round(upper - depth, 6), upper)]
        imbalance = abs(upper - center) - abs(lower - center)
        return ends if abs(imbalance) <= depth else [ends[imbalance > 0]]

    def in_bulk(self, bulk: Bulk) -> Bools:
        """Which points lie in the bulk.

        Args:
            bulk: Ranges of z in Å.

        Returns:
            Whether each point of `z` does.
        """
        inside = np.any(
            [(self.z >= low - 1e-9) & (self.z <= high + 1e-9) for low, high in bulk], axis=0
        )
        if not inside.any():
            raise UnavailableError(
                f"the bulk reference lies outside the PMF, {self.z[0]:g} to {self.z[-1]:g} Å"
            )
        return np.asarray(inside)

    def unevenness(self, bulk: Bulk) -> float:
        """The largest difference in F within any one of the ranges.

        Args:
            bulk: Ranges of z in Å.

        Returns:
            That difference in kcal/mol.
        """
        return max(float(np.ptp(self.F[self.in_bulk([span])])) for span in bulk)

    def zeroed(self, bulk: Bulk) -> "FreeEnergy":
        """The same PMF, with its mean over the bulk at exactly zero.

        Args:
            bulk: Ranges of z in Å.

        Returns:
            The shifted PMF. Its errors are those of F against the bulk.
        """
        inside, deviations = self.in_bulk(bulk), self.deviations
        if deviations is not None:
            deviations = deviations - deviations[:, inside].mean(axis=1, keepdims=True)
        shifted = self.F - self.F[inside].mean()
        return replace(self, F=shifted, deviations=deviations)

    def require_sampled(self, lower: float, upper: float) -> None:
        """Raise UnavailableError if a bin has no samples: its zero gradient would pass for flat.

        Args:
            lower, upper: The ends of the range that is needed, in Å.
        """
        if empty := self.unsampled(lower, upper):
            raise UnavailableError(f"the PMF has no samples at z = {stretches_of_z(empty)}")

    def unsampled(self, lower: float = -np.inf, upper: float = np.inf) -> Bulk:
        """The stretches that have no samples.

        Args:
            lower, upper: The ends of the range to look in, in Å.

        Returns:
            The two ends of each stretch, in Å.
        """
        empty = (self.weights <= 0) & (self.z[:-1] >= lower) & (self.z[1:] <= upper)
        ends = self.z[np.flatnonzero(np.diff(np.pad(empty, 1)))].round(6).tolist()
        return list(zip(ends[::2], ends[1::2], strict=True))

    def where_sampled(self, values: Floats) -> Floats:
        """Blank the points that no sampled stretch touches.

        Args:
            values: One for each point of `z`, such as F in kcal/mol.

        Returns:
            The values in the same unit, with NaN at those points.
        """
        sampled = np.pad(self.weights > 0, 1)
        return np.where(sampled[1:] | sampled[:-1], values, np.nan)

    @property
    def standard_error(self) -> Floats:
        """The standard error of F at each point, in kcal/mol. NaN if it is not known."""
        if self.deviations is None:
            return np.full(self.z.size, np.nan)
        return np.asarray(np.sqrt((self.deviations**2).sum(axis=0)))


def first_snapshot(snapshots: Sequence[Snapshot], start_ns: float) -> int | None:
    """The index of the snapshot at which the PMF since `start_ns` begins: the last by then."""
    return last_by([snapshot.time_ns for snapshot in snapshots[:-1]], start_ns)


def free_energy_of(snapshots: Sequence[Snapshot], start_ns: float = 0.0) -> FreeEnergy:
    """The PMF of the samples since `start_ns`, with errors from the scatter between increments.

    Equation: F = ∫ (N₂g₂ − N₁g₁)/(N₂ − N₁) dz, from the counts N and mean gradients g of the last
    snapshot by the start and of the newest. Without the former, it is the cumulative PMF.

    Args:
        snapshots: Cumulative snapshots of one grid, in order of time.
        start_ns: The production start in ns.

    Returns:
        F in kcal/mol on the bin edges. It has errors if there are four or more increments, and
        if these scatter by more than sampling noise, the errors come from three long blocks.
    """
    if not snapshots:
        raise UnavailableError("there is no PMF yet")
    first = first_snapshot(snapshots, start_ns)
    cuts = [None, *snapshots] if first is None else snapshots[first:]
    whole = increment(cuts[0], snapshots[-1])
    new = increments_between(cuts)
    shares = new.weights.sum(axis=1) / (new.weights.sum() or 1.0)
    # Unequal increments are worth fewer equal ones.
    effective = 1 / float((shares**2).sum() or 1.0)
    result = FreeEnergy(whole.grid.edges, whole.free_energy, whole.weights)
    if effective < MIN_INCREMENTS - 0.5:
        return result
    pulls = new.weights * (new.gradients - whole.gradient) / np.maximum(whole.weights, 1e-300)
    rows = pulls / np.sqrt(1 - shares)[:, None]
    fine = integrate(rows, whole.grid)
    if (slow := slow_change(new, pulls, shares, result.F)) is None:
        return replace(result, deviations=fine, degrees_of_freedom=effective - 1)
    # Neighbouring increments may then err alike. Long blocks show that, whatever its cause.
    blocks = np.minimum((shares.cumsum() - shares / 2) * _LONG_BLOCKS, _LONG_BLOCKS - 1).astype(int)
    merging = np.unique(blocks)[:, None] == blocks
    long = integrate(merging @ pulls / np.sqrt(1 - merging @ shares)[:, None], whole.grid)
    return replace(
        result,
        deviations=max(long, fine, key=lambda errors: errors.var(axis=1).sum()),
        degrees_of_freedom=len(merging) - 1.0,
        slow_ns=slow.time_ns,
        too_short=slow.too_short,
    )


def stitch(
    parts: Sequence[FreeEnergy],
    *,
    temperature_k: float = ASSUMED_TEMPERATURE_K,
    center: float = 0.0,
    periodic: bool = False,
) -> FreeEnergy:
    """One PMF from windows and replicas.

    Equation: F = ∫ Σ nᵢFᵢ′ / Σ nᵢ dz, where nᵢ is the density of samples of part i. Averaging the
    slopes aligns the windows without a step at any seam.

    Args:
        parts: The PMFs of independent runs, which together leave no gap.
        temperature_k, center, periodic: The temperature in K, the membrane's centre in Å, and
            whether z wraps. They say which differences between the parts matter to P.

    Returns:
        F in kcal/mol on the points of all the parts, with errors if every part has them.
        Where the parts scatter by more than their errors explain, the errors take that in.
    """
    if len(parts) == 1:
        return parts[0]
    z = np.unique(np.round(np.concatenate([part.z for part in parts]), 6))
    middles = (z[1:] + z[:-1]) / 2
    spans = np.array([(middles > part.z[0]) & (middles < part.z[-1]) for part in parts])
    if not spans.any(axis=0).all():
        hole = int(np.flatnonzero(~spans.any(axis=0))[0])
        raise UnavailableError(f"no window covers z = {z[hole]:g} to {z[hole + 1]:g} Å")
    stretches = [
        np.clip(np.searchsorted(part.z, middles) - 1, 0, part.z.size - 2) for part in parts
    ]
    density = spans * [
        (part.weights / np.diff(part.z))[at] for part, at in zip(parts, stretches, strict=True)
    ]
    shares = np.where(density.any(axis=0), density, spans)
    shares = shares / shares.sum(axis=0)

    def rises_of(index: int, values: Floats) -> Floats:
        slopes = np.diff(values) / np.diff(parts[index].z)
        return np.asarray(slopes[..., stretches[index]] * np.diff(z))

    rises = np.array([rises_of(index, part.F) for index, part in enumerate(parts)])
    free_energy = _summed((shares * rises).sum(axis=0))
    weights = density.sum(axis=0) * np.diff(z)
    errors = [rises_of(i, p.deviations) for i, p in enumerate(parts) if p.deviations is not None]
    if len(errors) < len(parts):
        return FreeEnergy(z, free_energy, weights)
    rows = np.concatenate([share * error for share, error in zip(shares, errors, strict=True)])
    # A difference in F spans some of the windows, and each place only its own replicas.
    freedom = float((spans.T @ [min(part.degrees_of_freedom, 1e6) for part in parts]).min())
    slow_ns = max((part.slow_ns for part in parts if part.slow_ns), default=None)
    too_short = any(part.too_short for part in parts)
    kt = thermal_energy(temperature_k)
    leverages = [one.leverage / kt for one in top_and_well(z, free_energy / kt, center, periodic)]
    factor, indices = None, np.arange(len(parts))
    owners = np.repeat(indices, [len(error) for error in errors])
    if scatter := scatter_between(rises, shares, errors, freedom, *leverages):
        rows, owners = np.concatenate([rows, scatter.rows]), np.append(owners, indices)
        freedom, factor = scatter.degrees_of_freedom, scatter.factor
    origins = Origins(owners, np.array([part.degrees_of_freedom for part in parts]))
    return FreeEnergy(
        z, free_energy, weights, _summed(rows), freedom, slow_ns, too_short, factor, origins
    )


def with_errors_like(pmf: FreeEnergy, others: Sequence[FreeEnergy]) -> FreeEnergy:
    """If it has none, those of the best-sampled other on its points, scaled as 1/√samples."""
    alike = [
        other
        for other in others
        if other.deviations is not None
        and other.z.shape == pmf.z.shape
        and np.allclose(other.z, pmf.z)
    ]
    if pmf.deviations is not None or not alike:
        return pmf
    best = max(alike, key=lambda other: other.weights.sum())
    assert best.deviations is not None
    rises = np.diff(best.deviations) * np.sqrt(best.weights / np.maximum(pmf.weights, 1))
    return replace(pmf, deviations=_summed(rises), degrees_of_freedom=best.degrees_of_freedom)


def about_its_errors(pmf: FreeEnergy) -> Iterator[Notice]:
    if pmf.slow_ns:
        yield slow_free_energy(pmf.slow_ns, pmf.too_short)
    if pmf.scatter:
        yield replicas_scatter(pmf.scatter)


def _summed(rises: Floats) -> Floats:
    """From the rise across each stretch, along the last axis, to the height at each point."""
    return np.concatenate([np.zeros((*rises.shape[:-1], 1)), np.cumsum(rises, axis=-1)], axis=-1)
