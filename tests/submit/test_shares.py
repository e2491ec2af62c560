"""How jobs divide the batches, in simulated time."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from imitated_jobs import Life, Simulation
from sweep._submit.shares import _MOST_PATIENCE, Shares, share_of_each


class Markers:
    def __init__(self, finished):
        self.finished = np.array(finished, bool)

    def list_finished(self):
        return self.finished.copy()

    def is_finished(self, position):
        return bool(self.finished[position])

    def write(self, position):
        self.finished[position] = True


@st.composite
def fates(draw):
    """A number of shares, and the lives of their jobs. Only the first of these is sure to live."""
    shares = draw(st.integers(1, 8))
    any_share = st.integers(0, shares - 1)
    moment = st.floats(0, 100)
    pace = st.floats(0.01, 20)
    survivor = draw(st.builds(Life, any_share, moment, st.just(math.inf), pace))
    others = draw(st.lists(st.builds(Life, any_share, moment, moment, pace), max_size=10))
    return shares, [survivor, *others]


@given(fates(), st.lists(st.tuples(st.floats(1, 1000), st.booleans()), min_size=1, max_size=80))
def test_one_survivor_finishes_every_batch_whatever_befalls_the_others(fate, batches):
    shares, lives = fate
    work, finished_before = map(np.array, zip(*batches, strict=True))
    store = Markers(finished_before)
    simulation = Simulation(store, share_of_each(work, shares))

    # At worst the survivor computes every batch itself, and waits once before each.
    simulation.run(lives, time_limit=100 + len(work) * (20 + 2 * _MOST_PATIENCE))

    assert 0 in simulation.ended_at
    assert store.finished.all()
    assert set(simulation.computed) == set(np.flatnonzero(~finished_before))


@given(st.lists(st.floats(1, 1000), min_size=1, max_size=80), st.integers(1, 20))
def test_shares_are_consecutive_and_equal_to_within_a_batch(work, shares):
    work = np.array(work)
    share_of = share_of_each(work, shares)
    assert (np.diff(share_of) >= 0).all()
    costs = np.bincount(share_of, work, minlength=shares)
    assert len(costs) == shares
    assert np.abs(costs - work.sum() / shares).max() <= work.max() * (1 + 1e-9)


def test_unequal_jobs_end_together_and_compute_few_batches_twice():
    simulation = Simulation(Markers([False] * 400), share_of_each(np.ones(400), 4))
    paces = [1, 1.3, 2, 4]
    simulation.run([Life(share, batch_seconds=pace) for share, pace in enumerate(paces)])

    assert simulation.computed.total() < 1.05 * 400
    least_possible = 400 / sum(1 / pace for pace in paces)
    assert max(simulation.ended_at.values()) < 1.2 * least_possible


def test_a_job_alone_waits_only_once_for_the_jobs_that_never_start():
    simulation = Simulation(Markers([False] * 400), share_of_each(np.ones(400), 200))
    simulation.run([Life(share=7)])
    assert simulation.computed.total() == 400
    assert simulation.ended_at[0] < 400 + 10


def test_batches_that_are_left_out_are_not_handed_out():
    store = Markers([False] * 1000)
    shares = Shares(np.zeros(1000, int), 0, 1, store.list_finished)
    in_hand = shares.take()
    shares.leave_out(slice(0, 1000))
    for position in in_hand:
        shares.ended(position)
    assert shares.take() == []
    assert shares.is_exhausted()
