"""Keeps each group's evaluation in step with its members."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from rta_online.config import Config, GroupConfig
from rta_online.decisions.earlier_stops import Past
from rta_online.monitor.board import GroupEvaluation, RunEvaluation
from rta_online.monitor.evaluate_group import Member, evaluate_group
from rta_online.monitor.evaluation.run_files import FileStatus
from rta_online.options import MEMBERS_OWN, Options
from rta_online.results import Group
from rta_online.runs.membership import (
    Membership,
    group_options,
    member_targets,
    membership_of,
)
from rta_online.runs.registry import Registry
from rta_online.runs.roster import Roster
from rta_online.store.catalog import Catalog

Runs = Mapping[str, RunEvaluation]


class GroupEvaluator:
    def __init__(self, catalog: Catalog, registry: Registry, config: Config) -> None:
        self._catalog = catalog
        self._registry = registry
        self._config = config
        self._memberships: dict[str, tuple[object, Membership]] = {}
        self._known: dict[str, tuple[object, list[RunEvaluation], GroupEvaluation]] = {}

    def evaluate(
        self, runs: Runs, roster: Roster, now: FileStatus, pasts: Mapping[str, Past]
    ) -> dict[str, GroupEvaluation]:
        known, self._known = self._known, {}
        for name, wanted in sorted(self._wanted().items()):
            basis = (wanted.patterns, roster, list(runs))
            if name not in self._memberships or self._memberships[name][0] != basis:
                self._memberships[name] = basis, self._membership(wanted.patterns, runs, roster)
            membership = self._memberships[name][1]
            members = [runs[run_id] for run_id in membership.run_ids]
            standings = [roster.standing(run_id) for run_id in membership.run_ids]
            doubts = [now.doubt_about(path) for path in membership.awaited]
            # The members are kept beside the key, so that no other object takes their identity.
            key = (wanted, membership, standings, doubts, [id(member) for member in members])
            self._known[name] = (
                known[name]
                if name in known and known[name][0] == key
                else (
                    key,
                    members,
                    self._evaluate(name, wanted, membership, runs, roster, now, pasts),
                )
            )
        return {name: evaluation for name, (_, _, evaluation) in self._known.items()}

    def combined(self, runs: Runs, roster: Roster, now: FileStatus) -> GroupEvaluation:
        everything = GroupConfig(["*"])
        membership = replace(self._membership(everything.patterns, runs, roster), missing=[])
        return self._evaluate(
            "combined", everything, membership, runs, roster, now, defaultdict(Past)
        )

    def _wanted(self) -> dict[str, GroupConfig]:
        """A stored group takes the place of the config's of that name, over that one's options."""
        groups = dict(self._config.groups)
        for name, stored in self._catalog.groups.items():
            below = groups[name].options if name in groups else Options()
            groups[name] = GroupConfig(
                stored.runs, below.overridden_by(Options.stored(stored.options))
            )
        return groups

    def _membership(self, patterns: list[str], runs: Runs, roster: Roster) -> Membership:
        outlines = {run_id: one.run for run_id, one in runs.items()}
        return membership_of(patterns, outlines, roster, self._registry.aliases, self._config)

    def _evaluate(
        self,
        name: str,
        wanted: GroupConfig,
        membership: Membership,
        runs: Runs,
        roster: Roster,
        now: FileStatus,
        pasts: Mapping[str, Past],
    ) -> GroupEvaluation:
        members, each_ones_options = {}, []
        for run_id in membership.run_ids:
            targets = runs[run_id].evidence.targets
            if (stored := self._registry.runs.get(run_id)) is not None:
                own, saved = stored.settings, Options.stored(self._catalog.runs[run_id].options)
                set_for_it = self._config.options_set_for(run_id, own.paths, saved)
                targets = member_targets(own.options, set_for_it, wanted.options)
                each_ones_options.append(own.options)
            elif (data := runs[run_id].pooled) is not None:
                each_ones_options.append(data.options)
            members[run_id] = Member(runs[run_id], roster.standing(run_id), targets, pasts[run_id])
        options, notices = group_options(wanted.options, each_ones_options, self._config.general)
        record = self._catalog.groups.get(name)
        outline = Group(
            name,
            membership.run_ids,
            "equilibrating",
            notices,
            membership.missing,
            options.model_dump(mode="json", exclude=set(MEMBERS_OWN)),
            patterns=wanted.patterns,
            saved_options=record.options if record else {},
            from_config=record is None and name in self._config.groups,
        )
        awaited = [now.doubt_about(path) for path in membership.awaited]
        return evaluate_group(outline, members, awaited, options)
