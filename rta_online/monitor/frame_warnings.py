"""What a run's users should know about its frames."""

from collections.abc import Iterable, Iterator

from rta_online.convergence.run_data import RunData
from rta_online.messages import jobs as messages
from rta_online.messages.database import frames_lost
from rta_online.results import Notice, Profile
from rta_online.store.records import Source

# Jumps at a rate λ hide an exit time T with chance λT, so they lower the mean by λ·var(T). For
# free diffusion from anywhere in an interval, var(T) is 1.4 τ².
_VARIANCE_OVER_TAU_SQUARED = 1.4
_EXCESS_WORTH_A_WARNING = 0.03


def about_damage(jobs: Iterable[Source]) -> Iterator[Notice]:
    for job in jobs:
        if job.is_incomplete:
            yield frames_lost(job.path)
        if job.damage:
            first = [(damage.line, damage.offset, damage.cause) for damage in job.damage]
            yield messages.damaged_rows(job.path, first, job.damage_count)


def about_frames(member: RunData, profile: Profile) -> Iterator[Notice]:
    at, timestep_fs = member.frames.position, member.settings.timestep_fs
    if at.gaps and at.first_gap:
        yield messages.gaps(at.gaps, *at.first_gap)
    if len(at.strides) > 1:
        yield messages.stride_changed(at.strides)
    if (within := at.jumps - member.frames.jumps_between_jobs) > 0:
        yield messages.jumps_within_jobs(within)
    if at.jumps and timestep_fs:
        every_ps = (at.last_step - at.first_step) * timestep_fs / 1000 / at.jumps
        slowest = min((item.D for item in profile.bins if item.D and item.D_low), default=None)
        tau_ps = member.settings.options.width**2 / (12 * slowest) if slowest else 0.0
        excess = _VARIANCE_OVER_TAU_SQUARED * tau_ps / every_ps if tau_ps else 0.0
        if excess >= _EXCESS_WORTH_A_WARNING:
            yield messages.frequent_jumps(every_ps, excess)
