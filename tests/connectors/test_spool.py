import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from connectors.spool import Spool
from metering.errors import InputError

_WRITER = """
import itertools, pathlib, sys
from connectors.spool import Spool
spool = Spool(pathlib.Path(sys.argv[1]))
for step in itertools.count(spool.positions().get("rig", {"next": 0})["next"]):
    spool.append([b"%d.%d " % (step, part) * 500 for part in range(3)], {"rig": {"next": step + 1}})
    print(step, flush=True)
"""


def test_messages_leave_in_order_and_only_when_removed(tmp_path):
    with closing(Spool(tmp_path / "a.sqlite")) as spool:
        spool.append([b"one", b"two"], {"rig": {"row": 2}})
        spool.append([b"three"], {"rig": {"row": 3}})
        first = spool.oldest(4)
        assert [message.payload for message in first] == [b"one", b"two"]
        assert spool.oldest(4) == first
        spool.remove(first)
        assert (spool.depth, spool.size) == (1, 5)
    with closing(Spool(tmp_path / "a.sqlite")) as spool:
        assert (spool.depth, spool.size, spool.positions()) == (1, 5, {"rig": {"row": 3}})
        [third] = spool.oldest(100)
        spool.remove([third])
        spool.append([b"four"], {})
        [fourth] = spool.oldest(100)
    assert fourth.number > third.number
    assert fourth.sender != third.sender == first[0].sender


def test_sigkill_leaves_messages_and_position_in_step(tmp_path):
    path = tmp_path / "a.sqlite"
    for steps in (1, 7, 20):
        command = [sys.executable, "-c", _WRITER, path]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
            confirmed = [int(writer.stdout.readline()) for _ in range(steps)][-1]
            writer.kill()
    with closing(Spool(path)) as spool:
        written = spool.positions()["rig"]["next"]
        heads = [message.payload.split()[0] for message in spool.oldest(spool.size)]
    assert written > confirmed
    assert heads == [b"%d.%d" % (step, part) for step in range(written) for part in range(3)]


def test_a_failed_write_changes_nothing(tmp_path):
    with closing(Spool(tmp_path / "a.sqlite")) as spool:
        spool._database.execute("PRAGMA max_page_count = 20")  # SQLite's own full disk
        with pytest.raises(OSError, match="full"):
            spool.append([b"small", bytes(200_000)], {"rig": {"row": 2}})
        assert (spool.depth, spool.oldest(100), spool.positions()) == (0, [], {})
        spool.append([b"small"], {})
        assert spool.depth == 1


def test_a_second_edge_is_refused(tmp_path):
    with closing(Spool(tmp_path / "a.sqlite")), pytest.raises(InputError, match="another edge"):
        Spool(tmp_path / "a.sqlite")


def test_a_newer_or_damaged_spool_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.sqlite")) as newer:
        newer.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="upgrade welltally"):
        Spool(tmp_path / "a.sqlite")
    (tmp_path / "b.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="move it away"):
        Spool(tmp_path / "b.sqlite")
