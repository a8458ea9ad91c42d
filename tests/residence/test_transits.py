"""The count of transits, against a plain loop over the frames."""

import numpy as np
import pytest

from rta_online.residence.path import cells_covering, path_of
from rta_online.residence.transits import MARK_SPACING, transits_of
from tests.support.runs import wander

pytestmark = pytest.mark.fast


def plain_count(z, lower, upper):
    sides = (z >= upper)[(z < lower) | (z >= upper)]
    return int((sides[1:] != sides[:-1]).sum())


def counts_by_span(tally):
    totals = tally.counts.sum(axis=0)
    for width, first, last in zip(tally.widths, tally.columns, tally.columns[1:], strict=False):
        for lower, count in zip(tally.marks, totals[first:last], strict=False):
            yield lower, lower + width * MARK_SPACING, count


@pytest.mark.parametrize("move", [0.3, 3.0])
def test_every_span_has_the_transits_that_a_plain_loop_counts(move):
    z = wander(1, 20_000, move=move, wall=13)
    tally = transits_of(path_of(z), cells_covering(-12, 11.1))
    assert tally.widths.max() * MARK_SPACING == 20 and tally.counts.sum(axis=0).min() > 0
    for lower, upper, count in counts_by_span(tally):
        assert count == plain_count(z, lower, upper)
    assert tally.steps.sum(axis=0)[:-1].tolist() == np.histogram(z, tally.marks)[0].tolist()
    assert tally.steps_outside.tolist() == [(z < -12).sum(), (z >= 11.25).sum()]


def test_spans_wrap_with_a_periodic_colvar():
    free = np.cumsum(np.random.default_rng(2).normal(0, 0.5, 20_000))
    tally = transits_of(path_of((free + 10.6) % 21.25 - 10.6), range(-43, 43), (-10.6, 10.65))
    images = 21.25 * np.arange(-12, 13)
    assert np.abs(free).max() < 200
    for lower, upper, count in counts_by_span(tally):
        assert count == sum(plain_count(free, lower + shift, upper + shift) for shift in images)


def test_a_lost_frame_is_bridged_but_no_transit_is_made_in_a_long_gap():
    z = wander(3, 6000)
    z[1000], z[3000:3500] = np.nan, np.nan
    tally = transits_of(path_of(z), cells_covering(-9, 9))
    assert tally.breaks.sum() == 2
    for lower, upper, count in counts_by_span(tally):
        assert count == plain_count(z[:3000], lower, upper) + plain_count(z[3500:], lower, upper)


def test_the_tally_does_not_depend_on_how_the_frames_arrived():
    leg = path_of(wander(4, 30_000))[-1]
    leg = leg.between(777, 10**6)
    whole, piecemeal = (transits_of(legs, range(-36, 36)) for legs in ([leg], leg.split(37)))
    frozen = whole.copy()
    whole.add(path_of(wander(5, 30_100))[-1].between(30_000, 10**6))
    for name in ("counts", "steps", "breaks"):
        assert np.array_equal(getattr(frozen, name), getattr(piecemeal, name))
