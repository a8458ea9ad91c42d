"""Which runs a group holds now, and by which options it judges them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rta_online.config import Config, GroupConfig
from rta_online.messages import groups as say
from rta_online.options import MEMBERS_OWN, TARGETS, Options, ResolvedOptions, Targets
from rta_online.results import Notice, Run
from rta_online.runs.registry import readable_id
from rta_online.runs.roster import Roster
from rta_online.store.records import GroupRecord


@dataclass(frozen=True)
class Membership:
    """`missing` are the patterns that match nothing, and `awaited` the members not yet readable."""

    run_ids: list[str]
    missing: list[str] = field(default_factory=list)
    awaited: list[Path] = field(default_factory=list)


def groups_in_force(
    configured: Mapping[str, GroupConfig], stored: Mapping[str, GroupRecord]
) -> dict[str, GroupConfig]:
    """A stored group takes the place of the config's of that name, over that one's options."""
    groups = dict(configured)
    for name, record in stored.items():
        below = groups[name].options if name in groups else Options()
        groups[name] = GroupConfig(record.runs, below.overridden_by(Options.stored(record.options)))
    return groups


def membership_of(
    patterns: Sequence[str],
    runs: Mapping[str, Run],
    roster: Roster,
    aliases: Mapping[str, str],
    config: Config,
) -> Membership:
    """An id names its run whatever has become of it. A glob takes no replaced run or side job.

    Nor does it take a run under another method, if it matches any under ABF.
    """
    colvars = {run.colvar for run in runs.values() if run.colvar}
    run_ids, missing, awaited = [], [], []
    for pattern in patterns:
        if (named := aliases.get(pattern, pattern)) in runs:
            run_ids.append(named)
            continue
        found = [
            run_id
            for run_id, run in runs.items()
            if roster.standing(run_id) != "replaced"
            and not roster.is_a_side_job(run_id)
            and config.matches(pattern, run_id, run.files)
        ]
        found = [run_id for run_id in found if run_id not in roster.other_methods] or found
        found = _without_repeated_grids(found, runs, roster)
        coming = [
            path
            for path in sorted(roster.awaited)
            if any(
                config.matches(pattern, readable_id(path, colvar, config, ()), [str(path)])
                for colvar in ("", *colvars)
            )
        ]
        run_ids += found
        awaited += coming
        if not found and not coming:
            missing.append(pattern)
    return Membership(list(dict.fromkeys(run_ids)), missing, list(dict.fromkeys(awaited)))


def _without_repeated_grids(
    run_ids: list[str], runs: Mapping[str, Run], roster: Roster
) -> list[str]:
    """Grids alone are pooled only where they add to the range. Elsewhere they may be a merger."""
    spans = sorted(span for i in run_ids if i in roster.standings and (span := runs[i].range))

    def is_covered(lower: float, upper: float) -> bool:
        for start, end in spans:
            lower = max(lower, end) if start <= lower + 1e-6 else lower
        return lower >= upper - 1e-6

    return [
        i
        for i in run_ids
        if i in roster.standings or not ((span := runs[i].range) and is_covered(*span))
    ]


def group_options(
    own: Options, members: Sequence[ResolvedOptions], general: ResolvedOptions
) -> tuple[ResolvedOptions, list[Notice]]:
    """The group's own options, over what all its members have in common. No member comes first.

    Where they differ, the tightest limit holds, or else the option that is set for all runs.
    """
    common: dict[str, object] = dict.fromkeys((*MEMBERS_OWN, "temperature"))
    notices = []
    vouched = [set(member.vouch or ()) for member in members]
    common["vouch"] = sorted(set.intersection(*vouched)) or None if vouched else general.vouch
    for name in Options.model_fields.keys() - common.keys():
        values = {getattr(member, name) for member in members}
        if len(values) == 1:
            common[name] = values.pop()
        elif values and name in (*TARGETS, "tolerance"):
            common[name] = min(values - {None})
        elif values and getattr(own, name) is None and not name.endswith("estimator"):
            notices.append(say.options_differ(name))
    return general.model_copy(update=common).overridden_by(own), sorted(notices, key=repr)


def member_targets(member: ResolvedOptions, set_for_it: Options, group: Options) -> Targets:
    """A group's target replaces the general one, but never loosens one that was set for the run."""
    both = (name for name in TARGETS if getattr(set_for_it, name) and getattr(group, name))
    tightest = {name: min(getattr(member, name), getattr(group, name)) for name in both}
    return member.overridden_by(group).model_copy(update=tightest).targets
