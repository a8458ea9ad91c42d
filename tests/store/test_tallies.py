"""Tallies that were stored, made again or kept for another width give the numbers of fresh ones."""

import weakref
from dataclasses import replace

import numpy as np
import pytest

from rta_online.errors import UnavailableError
from rta_online.residence.intervals import Intervals
from rta_online.residence.path import path_of
from rta_online.residence.tally import tally_of
from rta_online.residence.transits import transits_of
from rta_online.store import schema, tallies
from tests.support.runs import look, only_run, wander, watching, write_trajectory

pytestmark = pytest.mark.fast

Z, STEPS = wander(1, 40_000), np.arange(40_000)
OTHER, CELLS = Intervals.within(-8, 8, 4, 2), range(-32, 32)


@pytest.fixture
def frames_of(tmp_path):
    """Writes a run's frames, has them read, and gives them as the store holds them."""
    with watching(tmp_path / "run", tmp_path / "x.db", range=(-8, 8)) as monitor:

        def read(z, job="a1", first=0):
            write_trajectory(tmp_path / f"run/{job}.colvars.traj", STEPS[first : z.size], z[first:])
            look(monitor)
            return monitor.stored.runs["run-a1-z"].frames

        yield read


@pytest.fixture
def frames_read(monkeypatch):
    """Counts what is taken from the path, in short legs."""
    counts, read_legs = [], tallies.read_legs

    def counting(*arguments):
        for leg in (part for whole in read_legs(*arguments) for part in whole.split(20)):
            counts.append(leg.frame_count)
            yield leg

    monkeypatch.setattr(tallies, "read_legs", counting)
    return counts


def assert_same(one, other):
    np.testing.assert_allclose(one.sums, other.sums, rtol=1e-12)
    np.testing.assert_array_equal(one.occupancy, other.occupancy)
    np.testing.assert_array_equal(one.block_edges(), other.block_edges())


def ask(frames, frames_read, z, step, intervals=OTHER):
    """Checks the answer against the frames themselves, and returns how many were read for it."""
    frames_read.clear()
    found = frames.tally_since(step, intervals, CELLS)
    legs = filter(None, (leg.between(step, z.size) for leg in path_of(z)))
    assert_same(found, tally_of(legs, intervals, CELLS, frames.tally.shift_since(step)))
    return sum(frames_read)


def out_of_the_cache(frames):
    return replace(frames, cache=tallies.TallyCache())


def test_a_tally_that_has_left_the_cache_is_made_from_the_stored_one_and_the_path_since(
    frames_of, frames_read, monkeypatch
):
    monkeypatch.setattr(tallies, "_WORK_PER_LEG", 0)
    monkeypatch.setattr(tallies, "_WORK_WORTH_STORING", 3000)
    boards = {end: frames_of(Z[:end]) for end in (20_000, 30_000, 31_000)}
    # The oldest is from before the tally that is stored now.
    for end, to_read in ((20_000, 20_000), (30_000, 0), (31_000, 1000)):
        frames, path = out_of_the_cache(boards[end]), list(path_of(Z[:end]))
        frames_read.clear()
        assert_same(frames.tally, tally_of(path, *frames.layout))
        np.testing.assert_equal(frames.transits.to_arrays(), transits_of(path, CELLS).to_arrays())
        assert sum(frames_read) == to_read
    grown = out_of_the_cache(boards[31_000]).brought_up_to(frames_of(Z).record.pieces)
    assert_same(grown.tally, tally_of(path_of(Z), *grown.layout))


def test_an_older_board_keeps_its_tally_in_the_cache_until_nobody_holds_it(frames_of, frames_read):
    older, newer = frames_of(Z[:20_000]), frames_of(Z[:30_000])
    frames_read.clear()
    assert [one.tally.position.frames for one in (older, newer, older)] == [20_000, 30_000, 20_000]
    assert not frames_read
    tally = weakref.ref(older.tally)
    del older
    frames_of(Z)
    assert tally() is None


def test_frames_whose_path_has_been_deleted_give_no_tally(frames_of):
    frames = out_of_the_cache(frames_of(Z))
    frames.database.delete(schema.tallies)
    frames.database.delete(schema.legs)
    with pytest.raises(UnavailableError, match="forgotten or read anew"):
        assert frames.tally


def test_a_restart_goes_on_from_the_stored_tallies_even_if_they_lag(
    tmp_path, monkeypatch, frames_read
):
    monkeypatch.setattr(tallies, "_WORK_WORTH_STORING", 3000)
    monkeypatch.setattr(tallies, "_WORK_PER_LEG", 0)
    path, read_again = tmp_path / "run/a.colvars.traj", []
    for end in (5000, 6000, 10_000, 11_000, 15_000, 16_000):
        write_trajectory(path, STEPS[:end], Z[:end])
        kept = only_run(path, "--db", tmp_path / "x.db", "--timestep", 2, "--range", -8, 8)
        frames_read.clear()
        with watching(path.parent, tmp_path / "x.db", range=(-8, 8)) as monitor:
            assert monitor.stored.runs
        read_again.append(sum(frames_read))
    assert read_again == [0, 1000, 0, 1000, 0, 1000]
    fresh = only_run(path, "--timestep", 2, "--range", -8, 8)
    assert (kept["diffusivity"], kept["scale"]) == (fresh["diffusivity"], fresh["scale"])


@pytest.mark.parametrize(("own_width", "start"), [(False, 0), (False, 1234), (True, 30_000)])
def test_only_new_frames_are_read_also_as_the_blocks_double(
    frames_of, frames_read, own_width, start
):
    read = []
    for end in (31_000, 32_000, 33_000, 33_000):
        frames = frames_of(Z[:end])
        read.append(
            ask(frames, frames_read, Z[:end], start, frames.layout[0] if own_width else OTHER)
        )
    assert read[1:] == [1000, 1000, 0]


def test_a_start_that_moves_on_rereads_only_its_own_block(frames_of, frames_read):
    ends = range(30_000, 40_000, 1000)
    read = [ask(frames_of(Z[:end]), frames_read, Z[:end], end // 2) for end in ends]
    assert max(read[1:]) < 2500


def test_a_rewind_an_earlier_start_and_an_older_board_are_answered_afresh(frames_of, frames_read):
    older, rewound = frames_of(Z[:15_000]), np.append(Z[:20_000], wander(2, 20_000, z0=Z[20_000]))
    ask(frames_of(Z[:30_000]), frames_read, Z[:30_000], 5000)
    frames = frames_of(rewound, "a2", first=20_000)
    assert ask(frames, frames_read, rewound, 5000) == 35_000
    assert ask(frames, frames_read, rewound, 4000) == 36_000
    assert ask(older, frames_read, Z[:15_000], 4000) == 11_000


def test_what_was_used_least_recently_makes_room(frames_of, frames_read):
    frames = frames_of(Z)
    first, *others = (Intervals.within(-8, 8, width, 2) for width in (3, 4, 5))
    frames = replace(frames, cache=tallies.TallyCache(most_bytes=frames.tally.size_bytes + 150_000))
    for intervals in (first, *others):
        ask(frames, frames_read, Z, 0, intervals)
    assert [ask(frames, frames_read, Z, 0, one) for one in (others[-1], first)] == [0, Z.size]
