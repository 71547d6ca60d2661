"""What counts as a stall, by a clock that the test moves."""

import threading

import pytest

from pipeline.service.lifecycle import Lifecycle
from pipeline.service.progress import ProgressWatch


class Clock:
    now = 0

    def __call__(self):
        return self.now


def life_with(clock):
    lifecycle = Lifecycle()
    lifecycle.progress = ProgressWatch(clock)
    lifecycle.started()
    return lifecycle


@pytest.mark.parametrize(
    ("waiting", "told"),
    [
        (lambda second: {}, []),
        (lambda second: {"a": second // 20}, []),
        (lambda second: {"a": 7} if second > 80 else {}, []),
        (
            lambda second: {"a": second, "b": 7},
            ["loop: stalled: work waits in b, and none was done for 100 s"],
        ),
    ],
    ids=["idle", "a long backlog", "work has just come", "one queue stands"],
)
def test_only_work_that_stands_is_a_stall(waiting, told):
    lifecycle = life_with(clock := Clock())
    for clock.now in range(101):
        lifecycle.progress.report("loop", waiting(clock.now))
    assert lifecycle.obstacles() == told
    lifecycle.progress.report("loop", {"b": 8})
    assert lifecycle.obstacles() == []


def test_a_loop_that_is_stuck_need_not_say_so():
    lifecycle = life_with(clock := Clock())
    lifecycle.progress.report("loop")
    clock.now = 45
    assert lifecycle.obstacles() == ["loop: stalled: no step was finished for 45 s"]
    lifecycle.progress.forget("loop")
    assert lifecycle.obstacles() == []


def test_a_problem_stands_while_another_thread_waits_for_the_server():
    lifecycle, failed, is_back = life_with(Clock()), threading.Event(), threading.Event()

    def write():
        if not is_back.is_set():
            raise ConnectionError("no answer")

    lifecycle.sleep = lambda _: (failed.set(), is_back.wait(30))
    waiting = lifecycle.start_thread(lambda: lifecycle.retry("ledger", write))
    failed.wait(30)
    lifecycle.retry("ledger", lambda: None)
    told = lifecycle.obstacles()
    is_back.set()
    waiting.join()
    assert (told, lifecycle.obstacles()) == (["ledger: no answer"], [])
