"""What an earlier release stored opens whole, and goes on as if there had been no stop."""

import shutil
from contextlib import closing

import msgspec
import pytest

from connectors.archive import Archive
from connectors.spool import Spool
from metering import wire
from metering.messages import Record
from pipeline.worker.changelog import Restored, restore
from tests.command import export, welltally
from tests.formats.write import SITE, collected, partition, received


@pytest.fixture(params=["format-1", "format-2"])
def kept(request, tmp_path):
    shutil.unpack_archive(SITE.with_name(f"{request.param}.zip"), tmp_path / "kept")
    return tmp_path / "kept"


def test_ledger_archive_and_engine_state(kept, tmp_path):
    for data in (kept / "data", tmp_path / "fresh"):
        welltally("run", SITE, "--data", data)
    welltally("verify", "--data", kept / "data")
    for kind, count in (("records", 150), ("alarms", 2), ("allocation", 3)):
        rows = export(kind, kept / "data")
        assert len(rows) >= count
        for row, fresh in zip(rows, export(kind, tmp_path / "fresh"), strict=True):
            for name, text in fresh.items():
                assert row[name] == text or float(row[name]) == pytest.approx(float(text), rel=1e-9)
    assert sum(frame.sample_count for frame in Archive(kept / "data").frames("kept")) == 600 * 5


def test_spool_messages_and_worker_state(kept):
    kafka = msgspec.msgpack.decode((kept / "kafka.msgpack").read_bytes())
    with closing(Spool(kept / "spool.sqlite")) as spool:
        before = [message.payload for message in spool.oldest(2**30)]
        after = [payload for batch, _ in collected(SITE, spool.positions()) for payload in batch]

    def outputs(worker, payloads):
        sent = [out for one in payloads for out in worker.apply(received(one, worker.next_offset))]
        return [message.value for message in sent]

    def hours(values):
        records = (one for one in map(wire.decode_output, values) if isinstance(one, Record))
        final = (one for one in records if one.period == "hour" and one.as_of is None)
        return {(one.run, one.start, name): x for one in final for name, x in one.totals.items()}

    state = restore(received(value, 0, key) for key, value in kafka["changelog"])
    resumed = hours(kafka["outputs"] + outputs(partition(state), after))
    assert len({key[:2] for key in resumed}) == 3 * 49
    assert resumed == pytest.approx(hours(outputs(partition(Restored()), before + after)), rel=1e-9)
