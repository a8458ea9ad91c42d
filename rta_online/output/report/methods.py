"""The methods paragraph. It states only what this result's settings and checks bear out.

`[@key]` cites an entry of `references.ARTICLES`. No name that a user chose appears in it.
"""

from collections.abc import Iterator

import numpy as np

from rta_online.display import words
from rta_online.display.words import listed, plain, spans, spread
from rta_online.messages.coding import sentence
from rta_online.output.report.caveats import caveats, codes_of
from rta_online.output.result import Result
from rta_online.output.status import uses_every_sample
from rta_online.version import __version__

_CHECKS = {
    "coverage": "coverage of the range",
    "stationarity": "stationarity",
    "symmetry": "symmetry",
    "barrier_trend": "a steady barrier",
    "noise": "low sampling noise",
    "flatness": "a flat histogram of z",
}


def methods(result: Result) -> str:
    parts = (
        _simulations,
        _production,
        _tests,
        _diffusivity,
        _restrained,
        _free_energy,
        _permeability,
        caveats,
    )
    return " ".join(text for part in parts for text in part(result))


def _has_diffusivity(result: Result) -> bool:
    return any(item.D is not None for item in result.diffusivity.bins)


def _simulations(result: Result) -> Iterator[str]:
    runs = [member.run for member in result.members]
    one, several = (
        ("trajectory", "trajectories") if all(run.frames for run in runs) else ("run", "runs")
    )
    source = f"a {one}" if len(runs) == 1 else f"{len(runs)} {several}"
    if "extended_lagrangian" in codes_of(result):
        source += " under the extended-system adaptive biasing force (eABF) [@Comer2015,Lesage2017]"
    elif result.pmf or any(run.bias for run in runs):
        source += " under an adaptive biasing force (ABF) [@Comer2015]"
    conditions = [
        f"{wording} {values}"
        for wording, values in (
            ("at", spread(result.temperatures_k, "K")),
            ("with a timestep of", spread((run.timestep_fs for run in runs), "fs")),
        )
        if values
    ]
    yield (
        f"The coordinate z was sampled with the Colvars module [@Fiorin2013] in {source}"
        f"{', ' if conditions else ''}{' '.join(conditions)}."
    )
    if ranges := sorted({run.range for run in runs if run.range}):
        whole = spans([(ranges[0][0], max(upper for _, upper in ranges))])
        widths = spread((upper - lower for lower, upper in ranges), "Å", 4)
        windows = f", in {len(ranges)} windows of {widths}" if len(ranges) > 1 else ""
        yield f"The analysis, with rta-online {__version__}, covered z = {whole}{windows}."
    else:
        yield f"It was analysed with rta-online {__version__}."
    if ends := spread((run.time_ns for run in runs), "ns", 4):
        spacing = spread((run.frame_interval_ps for run in runs), "ps")
        recorded = f", with z recorded every {spacing}" if spacing else ""
        yield f"{'The' if len(runs) == 1 else 'Each'} simulation had reached {ends}{recorded}."


def _production(result: Result) -> Iterator[str]:
    members = result.members
    # Of one set of grids without a trajectory, nothing can be discarded.
    cut = [m for m in members if m.run.frames or m.convergence.stationarity]
    timed = [(m.start_ns, m.run.time_ns) for m in cut if m.start_ns is not None]
    if not timed:
        return
    total = plain(sum(max((end or 0.0) - start, 0.0) for start, end in timed), 4)
    starts = spread((start for start, _ in timed), "ns", 4)
    sources: list[str] = [member.start_source for member in members]
    if len(members) == 1:
        yield f"Data before {starts} were discarded, which left {total} ns."
    else:
        yield (
            f"Each had a start of its own, at {starts}; earlier data were discarded, which left "
            f"{total} ns in all."
        )
    for source, how in (
        ("detected", "the start was detected automatically from the history of the PMF"),
        ("user", "the start was chosen by hand"),
        ("latest half", "no converged part was found, so the latest half was used"),
    ):
        if count := sources.count(source):
            some = f"in {count} of the {len(members)}, " if count < len(members) else ""
            yield sentence(some + how)


def _tests(result: Result) -> Iterator[str]:
    """Only a detected start is the one that the PMF is tested from."""
    convergence, members = result.convergence, result.members
    made = [name for name in _CHECKS if getattr(convergence, name)]
    if made and not result.preview:
        tolerance = result.summary.options["tolerance"]
        yield f"The tests of convergence had a tolerance of {tolerance} kT."
        tested = {"the retained data": made}
        if any(member.start_source == "user" for member in members):
            with_history = any(member.convergence.stationarity for member in members)
            data = "the later part of the run" if with_history else "the PMF of all samples"
            tested = {
                f"regardless of the start, {data}": [name for name in made if name != "flatness"],
                "the retained data": [name for name in made if name == "flatness"],
            }
        yield from (
            sentence(f"{data} {_outcome(result, names)}") for data, names in tested.items() if names
        )
        if limits := [f"{_limit(result, n)} for {_CHECKS[n]}" for n in made if n != "coverage"]:
            yield f"The limit in force was {listed(limits)}."
    if count := sum(member.shares_its_verdict for member in members):
        yield (
            f"For {count} simulations that sampled the same range as another, these tests were "
            "made on the pooled samples."
        )
    if (bound := convergence.barrier_bound) and not result.preview:
        several = len({member.run.range for member in members}) > 1
        what = "the rise of F within any one window" if several else "the barrier"
        yield (
            f"With 99% confidence, a linear drift changed {what} by at most {bound.value:.2f} kT."
        )
    if count := sum(member.convergence.history_source == "trajectory" for member in members):
        some = f"in {count} of the {len(members)} simulations, " if count < len(members) else ""
        yield sentence(
            f"{some}earlier PMFs that had not been saved were rebuilt from later ABF grids and the "
            "histogram of z; this step is part of rta-online and has not been peer reviewed"
        )
    if any(member.convergence.stationarity is None for member in members):
        yield "Stationarity could not be tested where the PMF had no history."


def _outcome(result: Result, names: list[str]) -> str:
    outcomes = []
    for verb, passed in (("passed", True), ("failed", False)):
        if alike := [_CHECKS[n] for n in names if getattr(result.convergence, n).passed == passed]:
            outcomes.append(f"{verb} the test{'s' if len(alike) > 1 else ''} for {listed(alike)}")
    return ", but ".join(outcomes)


def _limit(result: Result, name: str) -> str:
    """Each member has limits of its own. A group's symmetry is tested on their joint PMF."""
    verdicts = (
        [result.convergence] if name == "symmetry" else [m.convergence for m in result.members]
    )
    limits = sorted(check.threshold for one in verdicts if (check := getattr(one, name)))
    return " to ".join(dict.fromkeys(f"{limit:.2f}" for limit in (limits[0], limits[-1]))) + " kT"


def _diffusivity(result: Result) -> Iterator[str]:
    profile = result.diffusivity
    if not _has_diffusivity(result):
        return
    yield (
        "The diffusivity D(z) was obtained with the residence-time approach [@Thomas2026] as "
        "D = L²/(12τ), where τ is the mean first-exit time of all frames in an interval of width "
        f"L = {profile.width:g} Å; the intervals' centres were {profile.spacing:g} Å apart."
    )
    if len(result.members) > 1:
        yield "Exit times were pooled over all trajectories whose range held the whole interval."
    if profile.symmetrised:
        center = result.summary.options["center"]
        yield (
            f"D(z) was made symmetric about z = {center:g} Å, and an interval was pooled with its "
            "mirror image where both had been sampled."
        )
    if any(item.D_corrected is not None for item in profile.bins):
        yield (
            "Exits missed between frames and inertia both lengthen τ, so a corrected D is given as "
            "well, from the curvature of the mean exit time against the starting position; this "
            "correction is part of rta-online and has not been peer reviewed."
        )
    widths = [
        (item.D_high - item.D_low) / (2 * item.D)
        for item in profile.bins
        if item.D and item.D_low is not None and item.D_high is not None
    ]
    if widths and profile.publishable:
        yield (
            "The 95% confidence intervals (CIs) come from blocking [@Flyvbjerg1989] with an "
            "automatic choice of the block length [@Jonsson2018], and Student's t on ln D; the "
            f"widest was ±{plain(100 * max(widths), 2)}% of the uncorrected D."
        )


def _restrained(result: Result) -> Iterator[str]:
    sources = {
        "PACF": "position autocorrelation function (PACF) [@Hummer2005]",
        "VACF": "velocity autocorrelation function (VACF) [@Woolf1994]",
    }
    for curve in (curve for curve in result.diffusivity.others if curve.name in sources):
        yield (
            f"For comparison, D was obtained from the {sources[curve.name]} of harmonically "
            f"restrained runs at {curve.z.size} positions."
        )


def _free_energy(result: Result) -> Iterator[str]:
    if (pmf := result.pmf) is None or np.isnan(pmf.F_production).all():
        return
    estimator, codes = "", codes_of(result)
    if "umbrella_integration" in codes:
        estimator = ", by umbrella integration"
    elif "extended_lagrangian" in codes and "czar_missing" not in codes:
        estimator = ", by the CZAR estimator"
    pooled = sum(member.grids is not None for member in result.members) > 1
    averaged = (
        ", averaged over the simulations with their sample counts as weights" if pooled else ""
    )
    samples = "all samples" if uses_every_sample(pmf) else "the retained samples"
    yield (
        f"The free energy F(z) was integrated from the mean force of {samples}{estimator}"
        f"{averaged}, and set to zero on average over z = {spans(pmf.bulk)}."
    )


def _permeability(result: Result) -> Iterator[str]:
    permeability, options = result.permeability, result.summary.options
    values = {name: _with_ci(result, name) for name in words.PERMEABILITIES}
    if permeability.bounds is None or not permeability.publishable:
        return
    yield (
        "The permeability follows from the inhomogeneous solubility–diffusion model "
        f"[@Marrink1994], 1/P = ∫ exp(F/kT)/D dz, over z = {spans([permeability.bounds])}."
    )
    for name, option in (("F", "pmf_file"), ("D", "diffusivity_file")):
        if options.get(option):
            zero = f", with its zero over z = {spans(permeability.bulk)}," if name == "F" else ""
            errors = "taken to have no error"
            if name == "D" and any(c.low is not None for c in result.diffusivity.others[-1:]):
                errors = "its CIs were carried into that of P"
            yield f"Here {name} was read from a separate table{zero} and {errors}."
    if options.get("diffusivity_file"):
        yield f"With the supplied D, this gave P = {values['P']}."
        return
    estimators = {"P": "the uncorrected D", "P_corrected": "the corrected D"}
    found = [
        f"{values[name]} with {wording}" for name, wording in estimators.items() if values[name]
    ]
    if found:
        yield f"This gave P = {', and '.join(found)}."
    if value := values["P_recommended"]:
        scale = f" ({plain(permeability.scale, 2)} Å)" if permeability.scale else ""
        outcome = (
            "The corrected D was then adjusted"
            if "memory_allowed_for" in permeability.codes
            else "These showed no significant dependence, so the corrected D was not adjusted"
        )
        yield (
            "Since D can depend on the length over which it is measured, it was also obtained from "
            f"the rate of whole transits of longer spans. {outcome} to the scale on which the "
            f"barrier is crossed{scale}. The recommended P, which allows for the uncertainty of "
            f"that step, is {value}; the step is part of rta-online and has not been peer reviewed."
        )


def _with_ci(result: Result, name: str) -> str | None:
    value, low, high = (getattr(result.permeability, name + end) for end in ("", "_low", "_high"))
    if value is None:
        return None if high is None else f"at most {words.rounded(high)} cm/s"
    if low is None or high is None:
        return f"{words.rounded(value)} cm/s (too few data for a CI)"
    return f"{words.rounded(value)} cm/s (95% CI {words.rounded(low)} to {words.rounded(high)})"
