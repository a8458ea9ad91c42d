"""The result routes, which runs and groups share."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from fastapi import APIRouter, Depends, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from rta_online.errors import InputError
from rta_online.monitor.board import Evaluation
from rta_online.monitor.numbers import Numbers
from rta_online.options import Options
from rta_online.output.export import profiles_csv
from rta_online.output.guard import safe_name
from rta_online.residence import diagnostics
from rta_online.residence.diagnostics import BlockingCurve, LocalMsd, Survival, WidthScan
from rta_online.residence.scale import ScaleProfile
from rta_online.residence.walk import Walk
from rta_online.results import (
    Convergence,
    Decision,
    Estimator,
    Event,
    Permeability,
    Pmf,
    PrecisionHistory,
    Profile,
    Sampling,
)
from rta_online.store.timeline import load_timeline
from rta_online.transport.pooled import DEFAULT_LAGS_PS, PooledRuns
from rta_online.transport.propagator import Propagator
from rta_online.transport.unbiased import PropagatorComparison, compare_propagator
from rta_service.api.backend import PROBLEMS, Backend, Ready, Result

MAX_DIAGNOSED_FRAMES = 10**10
MAX_LAGS = 32
MAX_UNBIASED_TRAJECTORIES = 10_000

Finite = Annotated[float, Field(allow_inf_nan=False, ge=-1e6, le=1e6)]
Lag = Annotated[float, Field(allow_inf_nan=False, ge=1e-6, le=1e12)]


@dataclass(frozen=True)
class Found:
    """`key` names the run or group in the timeline."""

    name: str
    key: str
    report: Evaluation


class _Strict(BaseModel):
    # A misspelt parameter must not quietly give the default's numbers.
    model_config = ConfigDict(extra="forbid")


class StartQuery(_Strict):
    start: float | None = Field(None, description="Production start in ns, instead of the run's")

    def numbers(self, found: Found, symmetrise: bool = False) -> Numbers:
        given = self.model_dump(include=set(Options.model_fields), exclude_none=True)
        return Numbers(found.report, Options.parse(given, ""), symmetrise)

    def pooled(self, found: Found) -> PooledRuns:
        return self.numbers(found).runs


class WidthQuery(StartQuery):
    width: float | None = Field(None, description="L in Å, a multiple of 0.5")


class ProfileQuery(WidthQuery):
    spacing: float | None = Field(None, description="Å between centres, a multiple of 0.25")
    symmetrise: bool = Field(False, description="Fold z and its mirror image together")
    format: Literal["json", "csv"] = "json"


class PermeabilityQuery(WidthQuery):
    spacing: float | None = None
    bounds: list[float] | None = Field(None, description="Twice: the lower and upper bound, in Å")
    bulk: list[float] | None = Field(None, description="Twice: the range in Å where F is zero")
    symmetrise: bool = Field(False, description="Mirror one leaflet, for the P of the bilayer")


class PropagatorQuery(WidthQuery):
    z0: Finite | None = Field(None, description="Å; by default the middle of the range")
    lag: list[Lag] = Field(list(DEFAULT_LAGS_PS), max_length=MAX_LAGS, description="ps; repeatable")
    estimator: Estimator = "paper"


class CentreQuery(StartQuery):
    z: Finite | None = Field(None, description="The centre in Å; by default the middle interval's")


class IntervalQuery(CentreQuery, WidthQuery):
    pass


class Unbiased(_Strict):
    """Trajectories of z in Å, with null for a missing frame."""

    z0: Finite
    lags_ps: list[Lag] = Field(min_length=1, max_length=MAX_LAGS)
    estimator: Estimator = "paper"
    frame_interval_ps: Lag
    trajectories: list[list[Finite | None]] = Field(
        min_length=1, max_length=MAX_UNBIASED_TRAJECTORIES
    )


class Timeline(BaseModel):
    events: list[Event]


def result_routes(prefix: str, tag: str, find: Callable[..., Awaitable[Found]]) -> APIRouter:
    router = APIRouter(prefix=prefix, tags=[tag], responses=PROBLEMS)
    target: Any = Depends(find)

    @router.get("/convergence")
    async def convergence(found: Found = target) -> Convergence:
        return found.report.convergence

    @router.get("/decision")
    async def decision(found: Found = target) -> Decision:
        return found.report.decision

    @router.get(
        "/diffusivity", response_model=Profile, responses={200: {"content": {"text/csv": {}}}}
    )
    async def diffusivity(
        backend: Ready, query: Annotated[ProfileQuery, Query()], found: Found = target
    ) -> Profile | Response:
        numbers = query.numbers(found, query.symmetrise)
        if query.model_dump(exclude_defaults=True, exclude={"format"}):
            profile = await backend.quick.run(numbers.diffusivity)
        else:
            profile = numbers.diffusivity()
        if query.format == "json":
            return profile
        pooled = found.report.pooled
        preview = pooled is not None and numbers.is_a_preview
        filename = f"{safe_name(found.name)}-diffusivity{'-preview' if preview else ''}.csv"
        headers = {"Content-Disposition": f'attachment; filename="{filename}"'}
        text = profiles_csv([(found.name, profile, found.report.convergence, pooled)], preview)
        return Response(text, media_type="text/csv", headers=headers)

    @router.get("/pmf")
    async def pmf(
        backend: Ready, query: Annotated[StartQuery, Query()], found: Found = target
    ) -> Pmf:
        return await backend.quick.run(query.numbers(found).pmf)

    @router.get("/sampling")
    async def sampling(
        backend: Ready, query: Annotated[StartQuery, Query()], found: Found = target
    ) -> Sampling:
        return await backend.quick.run(query.pooled(found).sampling)

    @router.get("/permeability")
    async def permeability(
        backend: Ready, query: Annotated[PermeabilityQuery, Query()], found: Found = target
    ) -> Permeability:
        return await backend.quick.run(query.numbers(found, query.symmetrise).permeability)

    @router.get("/scale")
    async def scale(
        backend: Ready, query: Annotated[WidthQuery, Query()], found: Found = target
    ) -> ScaleProfile:
        return await backend.quick.run(query.pooled(found).scale)

    @router.get("/precision")
    async def precision(
        backend: Ready, query: Annotated[WidthQuery, Query()], found: Found = target
    ) -> PrecisionHistory:
        return await backend.slow.run(query.pooled(found).precision)

    @router.get("/timeline", name="timeline")
    async def events(backend: Ready, found: Found = target) -> Timeline:
        load = partial(load_timeline, backend.daemon.monitor.database, found.key)
        return Timeline(events=await backend.quick.run(load))

    @router.get("/propagator")
    async def propagator(
        backend: Ready, query: Annotated[PropagatorQuery, Query()], found: Found = target
    ) -> Propagator:
        data = query.pooled(found)
        return await backend.slow.run(lambda: data.propagator(query.z0, query.lag, query.estimator))

    @router.post("/propagator")
    async def compare_with_unbiased(
        backend: Ready, body: Unbiased, found: Found = target
    ) -> PropagatorComparison:
        data = found.report.require_pooled()

        def compare() -> PropagatorComparison:
            model = data.propagator(body.z0, body.lags_ps, body.estimator)
            trajectories = [np.array(z, dtype=float) for z in body.trajectories]
            return compare_propagator(model, trajectories, body.frame_interval_ps)

        return await backend.slow.run(compare)

    @router.get("/survival")
    async def survival(
        backend: Ready, query: Annotated[IntervalQuery, Query()], found: Found = target
    ) -> Survival:
        return await _diagnose(backend, query, found, diagnostics.survival)

    @router.get("/msd")
    async def msd(
        backend: Ready, query: Annotated[IntervalQuery, Query()], found: Found = target
    ) -> LocalMsd:
        return await _diagnose(backend, query, found, diagnostics.local_msd)

    @router.get("/blocking")
    async def blocking(
        backend: Ready, query: Annotated[IntervalQuery, Query()], found: Found = target
    ) -> BlockingCurve:
        return await _diagnose(backend, query, found, diagnostics.blocking_curve)

    @router.get("/width-scan")
    async def width_scan(
        backend: Ready, query: Annotated[CentreQuery, Query()], found: Found = target
    ) -> WidthScan:
        return await _diagnose(
            backend, query, found, lambda walks, z, _: diagnostics.width_scan(walks, z)
        )

    return router


async def _diagnose(
    backend: Backend,
    query: CentreQuery,
    found: Found,
    diagnostic: Callable[[list[Walk], float, float], Result],
) -> Result:
    data = query.pooled(found)
    frames = sum(member.frames.position.frames for member in data.members)
    if frames > MAX_DIAGNOSED_FRAMES:
        raise InputError(
            f"{frames:,} frames are more than the limit of {MAX_DIAGNOSED_FRAMES:,}; use `analyze`"
        )
    z = data.middle if query.z is None else query.z
    return await backend.slow.run(lambda: diagnostic(data.walks(), z, data.options.width))
