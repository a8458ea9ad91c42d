"""Puts together a run's settings, its bias, and what is to be said about them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rta_online.colvars.bias import Bias
from rta_online.colvars.labels import column_names
from rta_online.config import Config
from rta_online.errors import InputError
from rta_online.messages import settings as say
from rta_online.messages.biases import extended_lagrangian
from rta_online.messages.database import options_lost
from rta_online.messages.publishing import earlier_job_without_abf
from rta_online.options import Options
from rta_online.residence.path import CELL_WIDTH
from rta_online.results import Notice
from rta_online.run_settings import JobSpan, RunSettings
from rta_online.runs.chains import Chain
from rta_online.settings.claims import SETTINGS
from rta_online.settings.resolve import JobClaims, resolve_settings
from rta_online.store.catalog import Catalog
from rta_online.store.records import NO_END, RunRecord, Source
from rta_online.units import UNIT_SYSTEMS


def describe_run(record: RunRecord, chain: Chain, catalog: Catalog, config: Config) -> RunSettings:
    tracks = [catalog.tracks[piece.track_id] for piece in chain.pieces]
    jobs = [catalog.sources[track.source_id] for track in tracks]
    valid = [track_id for track_id, end in chain.valid_until.items() if end >= 0]
    with_copies = [catalog.sources[catalog.tracks[track_id].source_id] for track_id in valid]
    paths = list(dict.fromkeys(job.path for job in jobs))
    options = config.options_for(record.id, paths, Options.stored(record.options))
    resolved = resolve_settings(record.id, list(_claims_of(chain, catalog)), options)
    other_method = _other_method(record.colvar, jobs)
    bias = _best_known_bias(record.colvar, [*with_copies, *jobs])
    is_watched = any(config.root_of(Path(source.path)) for source in with_copies)
    cells = [cell for track in tracks for cell in track.cell_range or ()]
    settings = RunSettings(
        id=record.id,
        column=record.colvar,
        options=options,
        facts=resolved.facts,
        bias=bias,
        paths=paths,
        visited=(min(cells), max(cells)),
        wanted=is_watched and _is_chosen(record.colvar, bias, jobs, options),
        settled_step=resolved.settled_step,
        sources=resolved.sources,
        first_step=chain.pieces[0].first_step,
        jobs=list(_job_spans(chain, catalog, record.colvar)),
        other_method=other_method,
    )
    doubts = [*resolved.doubts, *(bias.doubts if bias else []), *_misread(settings, jobs)]
    if other_method:
        doubts.insert(0, other_method)
    if record.options_lost:
        doubts.append(options_lost(record.id))
    return replace(settings, notices=[*resolved.notices, *_notices(settings, jobs)], doubts=doubts)


def _best_known_bias(column: str, jobs: list[Source]) -> Bias | None:
    """That of the last job which has grid files, or failing that a grid."""
    biases = [bias for job in reversed(jobs) if (bias := job.context.biases.get(column))]
    return max(
        biases, key=lambda bias: (bias.stem is not None, bias.grid is not None), default=None
    )


def _other_method(column: str, jobs: list[Source]) -> Notice | None:
    """That of the last job whose method is known, unless it is ABF."""
    for job in reversed(jobs):
        if column in job.context.biases or column in job.context.other_methods:
            return job.context.other_methods.get(column)
    return None


def _job_spans(chain: Chain, catalog: Catalog, column: str) -> Iterator[JobSpan]:
    for piece in chain.pieces:
        track = catalog.tracks[piece.track_id]
        source = catalog.sources[track.source_id]
        bias, findings = source.context.biases.get(column), list(source.context.findings)
        if not (bias and bias.extended):
            findings = [found for found in findings if found.code != "czar_at_zero_kelvin"]
        if bias and bias.findings:
            findings += bias.findings
        if column in source.context.other_methods:
            findings.append(earlier_job_without_abf(source.path))
        last_step = min(piece.last_step or NO_END, track.last_step)
        yield JobSpan(piece.first_step, last_step, track.stride, findings)


def _is_chosen(column: str, bias: Bias | None, jobs: list[Source], options: Options) -> bool:
    """Without --colvar, the colvars under ABF are. If none is known to be, all are."""
    if not options.colvar:
        return bias is not None or not any(job.context.biases for job in jobs)
    if bias and bias.name:
        return bias.colvar in options.colvar
    return column in column_names(options.colvar)


def _claims_of(chain: Chain, catalog: Catalog) -> Iterator[JobClaims]:
    """Its jobs in order, and then their copies."""
    kept = {piece.track_id: piece for piece in chain.pieces}
    for track_id in dict.fromkeys([*kept, *chain.valid_until]):
        track, piece = catalog.tracks[track_id], kept.get(track_id)
        end = chain.valid_until.get(track_id) if piece is None else piece.last_step
        if end is None or end >= 0:
            context = catalog.sources[track.source_id].context
            last_step = track.last_step if end is None else min(end, track.last_step)
            yield JobClaims(context, track.first_step, last_step, is_copy=piece is None)


def _misread(settings: RunSettings, jobs: list[Source]) -> Iterator[Notice]:
    units = str(settings.facts["units"].value) if "units" in settings.facts else "real"
    if units in UNIT_SYSTEMS:
        scale = UNIT_SYSTEMS[units].angstroms
        yield from (say.units_mixed(job.path, units) for job in jobs if job.scale != scale)


def _notices(settings: RunSettings, jobs: list[Source]) -> Iterator[Notice]:
    if "units" not in settings.facts:
        names = [Path(path).name for path in settings.paths]
        yield say.units_assumed(any(".part0" in name or name.startswith("#") for name in names))
    logged = (job.context.claims for job in jobs if job.context.has_own_log)
    own = {"option", *(c.source for claims in logged for c in claims if c.kind == "log")}
    sources = {settings.facts[key].source for key in SETTINGS if key in settings.facts}
    if sources - own and all(job.context.borrowed for job in jobs):
        yield say.settings_borrowed()
    yield from (found for found in settings.jobs[-1].findings if found.code == "boosted_potential")
    if settings.bias is None:
        yield from (notice for job in jobs for notice in job.context.notices)
        return
    yield from settings.bias.notices
    if settings.bias.extended:
        yield extended_lagrangian(settings.drag_ps_per_square_angstrom)
    with suppress(InputError):  # the run is refused for it, with the cause
        span, (lower, upper) = settings.z_range, settings.walls
        if settings.grid and settings.options.range and span != settings.options.range:
            yield say.range_clipped()
        if span and max(lower - span[0], span[1] - upper) > CELL_WIDTH:
            yield say.walls_inside(max(lower, span[0]), min(upper, span[1]))
