"""Which tests share a process, and in what order they start, so that no core stands idle.

Tests with servers wait about half of their time. They take turns with tests that only compute,
and the run ends on quick ones.
"""

from itertools import zip_longest

import pytest
from xdist.scheduler import LoadFileScheduling

DEVICES = "tests/connectors/live/"
TOGETHER = (DEVICES, "tests/dashboards/", "tests/pipeline/web/")
"""Folders whose files share slow fixtures. Elsewhere, each file goes to the next free process."""

SLOWEST_FIRST = (
    "tests/test_drill.py",
    *TOGETHER,
    "tests/deployment/test_running.py",
    "tests/pipeline/test_install.py",
    "tests/processors/allocation/",
    "tests/pipeline/books/",
    "tests/processors/test_invariance.py",
    "tests/test_",
    "tests/formats/",
    "tests/pipeline/",
    "tests/processors/alarms/",
    "tests/connectors/",
)


def batch_of(test_id):
    return next(filter(test_id.startswith, TOGETHER), test_id.partition("::")[0])


def in_turns(waiting, computing):
    turns = zip_longest(waiting, computing[::2], computing[1::2])
    return [batch for turn in turns for batch in turn if batch]


@pytest.hookimpl(trylast=True)  # after -m and -k have chosen
def pytest_collection_modifyitems(items):
    batches = {}
    for item in sorted(
        items, key=lambda one: [not one.nodeid.startswith(s) for s in SLOWEST_FIRST]
    ):
        batches.setdefault(batch_of(item.nodeid), []).append(item)
    waiting, computing = [], []
    for name, batch in batches.items():
        waits = name == DEVICES or any("kafka" in item.fixturenames for item in batch)
        (waiting if waits else computing).append(batch)
    items[:] = [item for batch in in_turns(waiting, computing) for item in batch]


class BatchScheduling(LoadFileScheduling):
    def _split_scope(self, nodeid):
        return batch_of(nodeid)


def pytest_xdist_make_scheduler(config, log):
    return BatchScheduling(config, log) if config.getvalue("dist") == "loadfile" else None
