"""The decision as a function of its evidence, and how long a stop lasts."""

from dataclasses import replace

import numpy as np
import pytest

import rta_online as rta
from rta_online.decisions import joint
from rta_online.decisions.decision import Evidence, answer, cannot_tell, decide, most_excess_to_keep
from rta_online.decisions.earlier_stops import EarlierStops, question_of
from rta_online.decisions.precision import Need, precision_of, with_that_of_p
from rta_online.options import Options, ResolvedOptions, Targets
from rta_online.residence.estimators import estimate
from tests.support.runs import wander

pytestmark = pytest.mark.fast

CONVERGED = rta.Convergence(True, 10.0, True, True, [], "detected")
DOUBT, OBJECTION = rta.Notice("catching_up", "Unread."), rta.Notice("walker_absent", "Away.")
STOP = answer(True, [rta.Notice("targets_met", "Done.")], remaining_ns=0.0, remaining_hours=0.0)
RUN_ON = answer(False, [rta.Notice("target_missed", "Wide.")], remaining_ns=5.0)
UNKNOWN = cannot_tell([DOUBT])


def statistics(z):
    return rta.residence_statistics(z, 0.2, z_range=(-8, 8))


@pytest.fixture(scope="module")
def pool():
    return statistics(wander(0, 200_000, move=0.45))


def widest(pool):
    return float(estimate(pool).paper.half_width.max())


def evidence(pool, target, **more):
    targets = Targets(target)
    precision = precision_of(estimate(pool), targets)
    return Evidence(CONVERGED, targets, precision, time_ns=50, production_ns=40, **more)


def test_a_loose_target_leaves_more_room_for_chance():
    assert [most_excess_to_keep(target) for target in (0.01, 0.1, 0.2, 0.5)] == [1.25, 1.5, 2, 2]


def test_stop_is_gained_at_the_target_and_kept_a_little_beyond_it(pool):
    assert decide(evidence(pool, 1.001 * widest(pool))).codes == ["targets_met"]
    for excess, kept in (
        (1.001, True),
        (1.25, True),
        (1.5, False),
    ):
        target = widest(pool) / excess
        assert decide(evidence(pool, target)).codes == ["target_missed"]
        decision = decide(evidence(pool, target, met_before=True))
        assert decision.codes == ["targets_met_earlier" if kept else "target_missed"]
        assert decision.stop == kept and decision.precision == widest(pool)


@pytest.mark.parametrize(
    ("turn", "code", "can_tell"),
    [
        ({"objections": [OBJECTION]}, "walker_absent", True),
        ({"doubts": [DOUBT]}, "catching_up", False),
        (
            {
                "convergence": rta.Convergence(
                    False, None, False, True, ["Drift."], codes=["not_stationary"]
                )
            },
            "not_stationary",
            True,
        ),
        (
            {"convergence": replace(CONVERGED, flatness=rta.Check(2, 0.5, False, (0, 1)))},
            "uneven_histogram",
            True,
        ),
        ({"targets": Targets(10)}, "target_too_large", False),
    ],
)
def test_no_earlier_stop_outweighs_a_real_turn(pool, turn, code, can_tell):
    decision = decide(replace(evidence(pool, 0.5, met_before=True), **turn))
    assert (decision.stop, decision.can_tell, decision.codes) == (False, can_tell, [code])


def test_a_stop_is_remembered_for_its_options_until_a_rewind_or_a_turn(pool):
    earlier, met, missed = EarlierStops(), evidence(pool, 0.5), evidence(pool, widest(pool) / 1.2)
    assert not earlier.decide("a", 100, missed, [pool]).stop
    assert earlier.decide("a", 100, met, [pool]).stop
    asked = [("a", 200), ("b", 200), ("a", 50)]
    assert [EarlierStops(earlier.stops).decide(*one, missed, [pool]).stop for one in asked] == [
        True,
        False,
        False,
    ]
    earlier.decide("a", 300, replace(met, doubts=[DOUBT]), [pool])
    assert earlier.decide("a", 300, missed, [pool]).stop
    earlier.decide("a", 400, replace(met, objections=[OBJECTION]), [pool])
    assert not earlier.decide("a", 500, missed, [pool]).stop


def test_a_run_that_was_not_watched_keeps_the_stop_that_it_would_have_had():
    z = wander(0, 200_000, move=0.45)
    # One long visit at the very end, as chance brings now and then.
    longer = statistics(np.concatenate([z, np.full(600, z[-1]), wander(1, 2000, z[-1], 0.45)]))
    target = 1.02 * widest(statistics(z))
    assert 1 < widest(longer) / target < most_excess_to_keep(target)
    assert EarlierStops().decide("a", 1, evidence(longer, target), [longer]).codes == [
        "targets_met_earlier"
    ]


def test_each_kind_of_miss_has_its_code(pool):
    def misses(pool, *targets, result=None):
        of_d = precision_of(estimate(pool), Targets(*targets))
        both = with_that_of_p(of_d, result, Targets(*targets), Need(2.0, 0.3))
        return [miss.code for miss in both.misses]

    assert misses(statistics(wander(0, 2000)), 0.5) == ["no_ci"]
    assert misses(rta.residence_statistics(wander(0, 99), 0.2, z_range=(0, 5)), 0.5) == [
        "no_interval"
    ]
    assert "diffusivity_untrusted" in misses(statistics(wander(0, 20_000, move=4)), 0.5)
    result = rta.Permeability(
        1, 0.9, 1.1, 2, 1.6, 2.4, P_recommended=1, P_recommended_low=0.7, P_recommended_high=1.3
    )
    for name, half_width in (("paper", 0.1), ("corrected", 0.2), ("recommended", 0.3)):
        assert misses(pool, 0.5, half_width + 0.01, "paper", name, result=result) == []
        assert misses(pool, 0.5, half_width - 0.01, "paper", name, result=result) == [
            "permeability_target_missed"
        ]


@pytest.mark.parametrize(
    ("inside", "stop", "can_tell", "stop_file"),
    [
        ([STOP, STOP], True, True, True),
        ([STOP, RUN_ON], False, True, False),
        ([STOP, UNKNOWN], False, False, None),
        ([UNKNOWN, RUN_ON], False, True, False),
        ([STOP, cannot_tell([rta.Notice("no_rows_yet", "Empty.")])], False, False, False),
    ],
)
def test_a_path_stops_only_if_all_in_it_can(inside, stop, can_tell, stop_file):
    decision = joint.answer_for(dict(zip("ab", inside, strict=True)))
    assert (decision.stop, decision.can_tell, joint.wants_a_stop_file(decision)) == (
        stop,
        can_tell,
        stop_file,
    )
    assert len(decision.codes) == len(decision.reasons) > 0


def test_questions_keep_the_names_under_which_0_2_0_stored_their_stops():
    usual = ResolvedOptions()
    own = ResolvedOptions.of(Options(range=(-8, 8), start=10, target=0.2, target_permeability=0.3))
    pooled = ResolvedOptions.of(Options(width=5, spacing=0.5))
    assert question_of("", usual, usual, usual.targets) == "762b09abed7e"
    assert question_of("g", own, pooled, own.targets) == "77ae148862dc"
