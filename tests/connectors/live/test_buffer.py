"""Expected times are worked out from the rules: a repeat every half `stale_after`."""

import random
from itertools import pairwise

import pytest

from connectors.sources import live_buffer
from connectors.sources.live_buffer import AHEAD, DROPPED, LATE, MOVED, SampleBuffer, graded
from metering.frames import Quality
from metering.site.tags import Tag
from metering.times import SECOND

TAGS = {
    "p": [Tag(unit="barg")],
    "counts": [Tag(unit="pulses", counts="per-sample")],
}


@pytest.fixture
def buffer():
    return SampleBuffer(TAGS, lateness=5 * SECOND, now=0)


def change(buffer, time, value, arrival=None, tag="p", **options):
    buffer.change(graded(tag, time * SECOND, value), (arrival or time) * SECOND, **options)


def take(buffer, now, proven=True):
    if proven:
        buffer.prove(TAGS, now * SECOND)
    samples, _ = buffer.take(now * SECOND)
    return [(t / SECOND, None if q == Quality.BAD else value) for _, t, value, q in samples]


def test_a_steady_value_is_repeated_only_as_far_as_the_link_is_proven(buffer):
    change(buffer, 0, 7)
    assert take(buffer, 70) == [(0, 7), (30, 7), (60, 7)]
    assert take(buffer, 500, proven=False) == []


def test_a_change_that_arrives_in_time_is_not_shadowed_by_a_repeat(buffer):
    change(buffer, 0, 7)
    assert take(buffer, 33) == [(0, 7)]
    change(buffer, 29, 8, arrival=33)
    assert take(buffer, 40) == [(29, 8)]
    assert not buffer.notes


def test_a_change_behind_a_repeat_is_moved_so_that_a_counter_cannot_run_backwards(buffer):
    change(buffer, 0, 100)
    assert take(buffer, 40) == [(0, 100), (30, 100)]
    change(buffer, 29, 110, arrival=41)
    assert take(buffer, 42) == [(36, 110)]
    assert buffer.notes == {MOVED: 1}


def test_a_late_change_keeps_its_time_and_is_repeated_at_once(buffer):
    change(buffer, 0, 7)
    take(buffer, 20)
    change(buffer, 10, 8, arrival=20)
    assert take(buffer, 21) == [(10, 8), (15, 8)]
    assert buffer.notes == {LATE: 1}


def test_a_value_that_last_changed_long_ago_starts_now(buffer):
    change(buffer, -86400, 7, arrival=1, initial=True)
    assert take(buffer, 1) == [(-5, 7)]
    assert not buffer.notes


def test_counts_per_sample_are_neither_repeated_nor_taken_from_a_birth(buffer):
    change(buffer, 0, 40, tag="counts", initial=True)
    change(buffer, 1, 50, tag="counts")
    change(buffer, 2, 50, tag="counts")
    assert take(buffer, 300) == [(1, 50), (2, 50)]


def test_a_lost_link_ends_the_hold_once(buffer):
    change(buffer, 0, 7)
    buffer.end(["p"], 3 * SECOND, "gone")
    buffer.end(["p"], 4 * SECOND, "still gone")
    assert take(buffer, 300) == [(0, 7), (3, None)]
    assert buffer.problems == {"p": "still gone"}


def test_a_time_far_ahead_does_not_spoil_what_follows(buffer):
    change(buffer, 0, 7)
    change(buffer, 10**9, 8, arrival=1)
    change(buffer, 2, 9)
    assert take(buffer, 10) == [(0, 7), (1, None), (2, 9)]
    assert buffer.notes == {AHEAD: 1}


def test_a_full_buffer_marks_the_hole_and_says_what_it_dropped(buffer, monkeypatch):
    monkeypatch.setattr(live_buffer, "MAX_SAMPLES", 2)
    for second in range(5):
        change(buffer, second, second)
    assert take(buffer, 10) == [(0, 0), (1, 1), (2, None)]
    assert take(buffer, 11) == [(5, 4)]
    assert buffer.notes == {DROPPED: 3}


def test_a_backlog_comes_in_pieces_each_with_a_true_promise(buffer, monkeypatch):
    monkeypatch.setattr(live_buffer, "_MAX_FRAME_CELLS", 4)
    for second in range(5):
        change(buffer, second, second)
    promises = [(buffer.take(20 * SECOND)[1] / SECOND, buffer.backlog) for _ in range(3)]
    assert promises == [(2, True), (4, True), (15, False)]


@pytest.mark.parametrize("seed", range(20))
def test_on_a_living_link_the_samples_hold_exactly_what_the_device_held(buffer, seed):
    chance = random.Random(seed)
    changes = {time: float(time) for time in [0, *chance.sample(range(1, 1000), 15)]}
    delay, given = chance.randint(0, 5), []
    for now in range(1100):
        if now - delay in changes:
            change(buffer, now - delay, changes[now - delay], arrival=now)
        if chance.random() < 0.3:
            given += take(buffer, now)
    assert not buffer.notes
    assert all(0 < later - earlier <= 60 for (earlier, _), (later, _) in pairwise(given))
    assert set(changes.items()) <= set(given)
    assert all(value == max(t for t in changes if t <= time) for time, value in given)


def test_a_count_that_may_have_been_lost_leaves_a_bad_sample(buffer):
    change(buffer, 1, 50, tag="counts")
    take(buffer, 8)
    buffer.doubt(["counts"])
    assert take(buffer, 9) == [(3, None)]


def test_history_newer_than_the_steady_value_does_not_take_its_place(buffer):
    change(buffer, 0, 7)
    buffer.add_history(graded("p", 2 * SECOND, 99), 3 * SECOND)
    assert take(buffer, 10) == [(0, 7), (2, 99), (2.000001, 7)]
