"""Joins the tracks of one colvar into runs. docs/run-folders.md gives the rules in words.

This is a function of what is stored, not of the order in which it was read.
"""

from dataclasses import dataclass, field
from functools import reduce

from rta_online.messages import jobs as messages
from rta_online.residence.path import CELL_WIDTH
from rta_online.results import Notice
from rta_online.runs.copies import is_copy, without_copies
from rta_online.runs.jobs import (
    HEAD_FRAMES,
    Job,
    Paths,
    cut_where_out_of_order,
    skip_wrong_steps,
)
from rta_online.runs.parents import Parents, jumps
from rta_online.store.paths import Frame
from rta_online.store.records import NO_END, StepRange


@dataclass
class Chain:
    """One run. `valid_until` gives, per track that it has a claim on, the last step that counts.

    Copies are among those, and abandoned jobs too, with −1.
    """

    pieces: list[StepRange] = field(default_factory=list)
    valid_until: dict[int, int] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


@dataclass
class Plan:
    """`settled` tracks can grow without changing the plan, unless they pass a `loose_step`."""

    chains: list[Chain]
    settled: set[int]
    loose_steps: list[int]


def plan_chains(jobs: list[Job], paths: Paths) -> Plan:
    skip_wrong_steps(jobs)
    originals, unsettled = without_copies(cut_where_out_of_order(jobs, paths), paths)
    parents = Parents(originals, paths)
    earlier: list[Job] = []
    roots: list[Job] = []
    for job in sorted(originals, key=lambda job: (job.track.first_step, job.track.key)):
        parent = parents.find(job) if job.track.first_step > 0 else None
        if parent is not None and is_copy(job, parent, paths):
            parent.copies += [job, *job.copies]
            continue
        (parent.children if parent else roots).append(job)
        job.certain = job.certain and (parent is not None or job.track.first_step == 0)
        parents.add(job, parent)
        earlier.append(job)
    chains, settled = [], set()
    for root in roots:  # forks are appended on the way
        chain, tail, overtaken = _follow(root, roots, paths)
        chains.append(chain)
        if overtaken and tail not in unsettled and len(tail.track.head) == HEAD_FRAMES:
            settled.add(tail.track.id)
    loose = [job.track.first_step for job in earlier if not job.certain]
    return Plan(chains, settled, loose)


def _follow(root: Job, roots: list[Job], paths: Paths) -> tuple[Chain, Job, bool]:
    """The chain from a root, its last job, and whether that has overtaken the one before."""
    chain = Chain()
    job, first_step, jump, overtaken = root, root.track.first_step, False, True
    while True:
        successor = _successor(job, chain, roots)
        last_step, next_first, next_jump = job.track.last_step if job.cut else None, 0, False
        chain.notices += job.notices
        if successor is not None:
            last_step, next_first, next_jump = _join(job, successor, paths, chain.notices)
        chain.pieces.append(StepRange(job.track.id, first_step, last_step, jump))
        limit = NO_END if successor is None else successor.track.first_step
        chain.valid_until |= {
            copy.track.id: min(limit, copy.track.last_step) for copy in job.copies
        }
        chain.valid_until[job.track.id] = limit
        if successor is None:
            return chain, job, overtaken
        overtaken = successor.track.last_step > job.track.last_step
        job, first_step, jump = successor, next_first, next_jump


def _successor(parent: Job, chain: Chain, roots: list[Job]) -> Job | None:
    """The child that continues the run. The others were abandoned, or are runs of their own."""
    newest = {
        child: reduce(lambda a, b: a if a.is_newer(b) else b, child.with_descendants())
        for child in (parent.children if len(parent.children) > 1 else [])
    }
    standing = []
    for child in parent.children:
        siblings = [
            other
            for other in newest
            if other is not child and newest[other].is_newer(newest[child])
        ]
        outrun = child.track.last_step < parent.track.last_step and not child.children
        if any(_replaces(sibling, child, parent) for sibling in siblings) or (
            outrun and parent.is_newer(child)
        ):
            for job in child.with_descendants():
                chain.valid_until |= {item.track.id: -1 for item in (job, *job.copies)}
            chain.notices.append(messages.abandoned(child.path))
        else:
            standing.append(child)
    cutting_in = [
        child
        for child in standing
        if child.track.first_step < parent.track.last_step
        and child.name.is_independent_of(parent.name)
    ]
    eligible = [child for child in standing if child not in cutting_in]
    successor = max(
        eligible, key=lambda c: (c.name.closeness(parent.name), -c.track.source_id), default=None
    )
    roots += [child for child in standing if child is not successor]
    return successor


def _replaces(newer: Job, older: Job, parent: Job) -> bool:
    """Whether two children of one job are a crash and its restart, rather than replicas."""
    if newer.name.is_independent_of(older.name):
        return False
    if newer.track.first_step != older.track.first_step or newer.name.extends(older.name):
        return True
    if newer.name.pattern == older.name.pattern:
        return parent.name.pattern == newer.name.pattern
    return newer.name.may_continue(older.name)


def _join(job: Job, successor: Job, paths: Paths, notices: list[Notice]) -> tuple[int, int, bool]:
    """The job's last step, its successor's first, and whether z jumps between them."""
    track, step = job.track, successor.track.first_step
    before = Frame(track.last_step, track.last_cell, track.last_z)
    if step < track.last_step:
        before = paths.frame_by(track, step) or before
        notices.append(messages.restarted_earlier(successor.path, step, job.path, track.last_step))
    adjacent = step - before.step <= max(track.stride, (successor.track.second_step or step) - step)
    jump = adjacent and jumps(successor, before)
    if jump:
        moved = abs(before.cell - successor.track.first_cell) * CELL_WIDTH
        notices.append(messages.jump_between_jobs(successor.path, step, moved))
    if before.step == step and before.cell == successor.track.first_cell:
        # The frame is the same in both, and keeping the older one leaves the tally as it is.
        return step, step + 1, False
    return step - 1, step, jump
