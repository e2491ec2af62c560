"""The race between two sorts, on a clock that only the contenders advance."""

import threading
from concurrent.futures import ThreadPoolExecutor

from sweep._engines.race import HEATS, Race

CALLS = 1000


class Track:
    """A race in which each call says how long either contender would take."""

    def __init__(self):
        self.now = 0.0
        self.race = Race(self.usual, self.challenger, clock=lambda: self.now)

    def usual(self, usual_seconds, challenger_seconds):
        self.now += usual_seconds

    def challenger(self, usual_seconds, challenger_seconds):
        self.now += challenger_seconds

    def seconds(self, calls, usual, challenger, kind="work"):
        began = self.now
        for _ in range(calls):
            self.race.run(kind, usual, challenger)
        return self.now - began


def test_each_kind_of_work_costs_little_more_than_with_its_own_faster_contender():
    track = Track()
    for _ in range(CALLS):
        track.seconds(1, usual=1, challenger=2, kind="long runs")
        track.seconds(1, usual=2, challenger=1, kind="short runs")
    assert track.now < 1.02 * 2 * CALLS


def test_a_leader_that_slows_is_dropped_at_once_and_returns_when_it_recovers():
    track = Track()
    track.seconds(CALLS, usual=2, challenger=1)
    assert track.seconds(20, usual=2, challenger=3) <= 20 * 2 + HEATS + 1  # One is a rematch.
    track.seconds(40, usual=2, challenger=1)
    assert track.seconds(CALLS, usual=2, challenger=1) < 1.02 * CALLS


def test_a_close_result_that_noise_decided_is_soon_corrected():
    track = Track()
    track.seconds(CALLS, usual=10, challenger=11)
    track.seconds(8, usual=10, challenger=9)
    assert track.seconds(10, usual=10, challenger=9) <= 8 * 9 + 2 * 10  # Two are rematches.


def test_one_slow_call_does_not_lose_the_race():
    track = Track()
    track.seconds(HEATS, usual=2, challenger=1)
    assert track.seconds(1, usual=2, challenger=1000) == 1000  # It compiles.
    assert track.seconds(20, usual=2, challenger=1) == 20


def test_the_usual_contender_leads_if_the_clock_cannot_tell_them_apart():
    turns = []
    race = Race(lambda: turns.append("usual"), lambda: turns.append("other"), clock=lambda: 0.0)
    for _ in range(CALLS):
        race.run("work")
    assert turns == ["usual"] * CALLS


def test_threads_run_their_calls_at_the_same_time_and_once_each():
    together = threading.Barrier(4)
    done = []

    def contender(number):
        together.wait(timeout=60)
        done.append(number)

    race = Race(contender, contender)
    with ThreadPoolExecutor(together.parties) as threads:
        list(threads.map(lambda number: race.run("work", number), range(200)))
    assert sorted(done) == list(range(200))
