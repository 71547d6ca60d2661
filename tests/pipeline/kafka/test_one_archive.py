"""Whose offsets count, and a standby that takes over."""

import json
import shutil
from contextlib import closing

import pytest

from connectors.archive import Archive
from connectors.backup import back_up, restore
from connectors.ledger import Ledger
from metering.frames import Frame
from metering.times import DAY, HOUR, MINUTE
from pipeline.service.lifecycle import Lifecycle
from pipeline.sink.archiver import Archiver
from pipeline.sink.frames import FramesIntake
from tests.servers import wait_until
from tests.servers.services import Deployment

pytestmark = pytest.mark.servers
T0 = 20_000 * DAY


@pytest.fixture
def deployment(kafka, tmp_path):
    with closing(Deployment(kafka, tmp_path, partitions=1)) as deployment:
        yield deployment


def hours(*numbers):
    """A frame for each, with a sample a minute."""
    spans = [range(T0 + hour * HOUR, T0 + (hour + 1) * HOUR, MINUTE) for hour in numbers]
    return [Frame.of("pad", "rig", one, {"flow": [2.0] * 60}, one.stop) for one in spans]


def hours_in(folder):
    return sum(map(len, Archive(folder).days("pad"))) / 60


def test_offsets_belong_to_the_archive(deployment, tmp_path):
    topics = deployment.topics
    layout = deployment.create_topics()[topics.frames]

    def reads(archive, ledger, until):
        """Gives the offset that it began at, and the kinds of the ledger's events."""
        lifecycle, archive = Lifecycle(), Archive(tmp_path / archive)
        with Ledger.open(tmp_path / ledger) as opened:
            frames = FramesIntake(
                deployment.broker.cluster, topics, layout, opened, archive, lifecycle
            )
            offsets = frames.progress[topics.frames].offsets
            began, running = (
                offsets[0],
                lifecycle.start_thread(Archiver(frames, archive, lifecycle).run),
            )
            wait_until(lambda: offsets == [until], "the frames")
            lifecycle.stopping = True
            running.join()
            frames.close()
            lifecycle.raise_failure()
            return began, [event.kind for event in opened.events()]

    deployment.send(*hours(0, 1))
    assert reads("a", "a", 2) == (0, [])
    back_up(tmp_path / "a", None, tmp_path / "backup")
    deployment.send(*hours(2))
    assert reads("b", "a", 3) == (0, [])
    assert reads("a", "a", 3) == (2, [])
    assert hours_in(tmp_path / "a") == hours_in(tmp_path / "b") == 3

    # As the last release left them: the offsets are in the ledger alone.
    shutil.copytree(tmp_path / "a", tmp_path / "old")
    next((tmp_path / "old").glob("archive/v1/offsets-*")).unlink()
    with Ledger.open(tmp_path / "old") as ledger:
        progress = json.loads(ledger.checkpoint(key := f"kafka/{layout.id}"))
        del progress["is_copy"]
        ledger.write([], {key: json.dumps(progress).encode()})
    shutil.copytree(tmp_path / "old", tmp_path / "old-ledger", ignore=lambda *_: ["archive"])

    deployment.delete_head(topics.frames)
    deployment.send(*hours(3))
    assert reads("old", "old", 4) == (3, [])
    assert reads("a", "new-ledger", 4) == (0, [])
    assert reads("new-archive", "old-ledger", 4) == (0, ["input_lost"])
    restore(tmp_path / "backup", tmp_path / "restored", None)
    assert reads("restored", "restored", 4) == (2, ["input_lost"])
    notes = Archive(tmp_path / "restored").offsets.of(layout.id)
    assert notes.breaks == {"pad": [T0 + 2 * HOUR - MINUTE]}
    assert notes.reached == {"pad": T0 + 4 * HOUR}


def test_a_standby_takes_over_from_a_frozen_sink(deployment, tmp_path, postgres):
    def start(name):
        return deployment.start("sink", "--data", tmp_path / name, "--database", postgres).ready()

    def stands_by(sink):
        answers = [sink.get(path) for path in ("/readyz", "/healthz")]
        return all(status == 200 and "standby: the sink at" in text for status, text in answers)

    first, second = start("a"), start("b")
    deployment.send(*hours(0))
    first.until(lambda: hours_in(tmp_path / "a") == 1, "the first hour")
    assert (stands_by(first), stands_by(second), hours_in(tmp_path / "b")) == (False, True, 0)

    first.freeze()
    deployment.send(*hours(1))
    second.until(lambda: hours_in(tmp_path / "b") == 2, "the standby to take over")
    first.thaw()
    first.until(lambda: stands_by(first), "the first to stand by")
    assert hours_in(tmp_path / "a") == 1

    second.stop()
    first.until(lambda: hours_in(tmp_path / "a") == 2, "the first to fill its archive")
