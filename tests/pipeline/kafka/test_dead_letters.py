import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from connectors.archive import Archive
from connectors.kafka.log import Outgoing, send
from connectors.ledger import Ledger
from metering.messages import Settings
from metering.times import DAY
from metering.wire import encode
from tests.pipeline.kafka.sites import embedded, messages_of, records, simulated

pytestmark = pytest.mark.servers


def documented_frame():
    page = Path(__file__).parents[3] / "docs/messages.md"
    return re.search(r"```json\n(.*?)```", page.read_text(), re.DOTALL)[1].encode()


@pytest.mark.long
def test_bad_messages_are_set_aside_and_can_be_replayed(deployment, tmp_path):
    north, south = (simulated(tmp_path, name, "10 min") for name in ("north", "south"))
    settings, frame, *rest = messages_of(north, columns=200)
    south_settings, *south_frames = messages_of(south)
    worker, sink = deployment.worker(), deployment.sink()
    deployment.create_topics()
    poison = {
        "neither a packed frame nor JSON": (b"north", b"\xff\x00 noise"),
        "Input data was truncated": (b"north", None),
        "format version 2": (b"north", b'{"type": "frame", "version": 2, "site": "north"}'),
        "larger than 1,000,000 bytes": (b"north", bytes(1_500_000)),
        "key is not its site": (None, encode(frame)),
        "over a day beyond": replace(frame, times=frame.times + 60_000 * DAY),
        "no settings for site 'pad-7'": (b"pad-7", documented_frame()),
    }
    deployment.send(settings, frame, *poison.values(), *rest, *south_frames)
    send(deployment.broker.cluster, [Outgoing(deployment.topics.records, b"north", b"[]")])
    expected = embedded(tmp_path, north, south)
    deployment.drain()

    assert records(deployment.data) == [record for record in expected if record.site == "north"]
    assert not list(Archive(deployment.data).frames("north", int(frame.times[0]) + DAY))
    letters = deployment.dead_letters()
    for reason in [*poison, "no settings for site 'south'", "not a welltally message"]:
        assert any(reason in letter["reason"] for letter in letters), reason
    assert len(letters) == len(poison) + len(south_frames) + 1
    assert worker.metric("welltally_dead_letters_total") == len(letters) - 1
    sink.until(lambda: sink.metric("welltally_dead_letters_waiting") == len(letters), "the count")

    header = settings.document["site"] | {"contract_hour": 6}
    moved = Settings(site="north", document=settings.document | {"site": header})
    deployment.send(south_settings, moved)
    deployment.command("dead-letters", "replay", "--site", "south")
    deployment.drain()
    assert records(deployment.data) == expected
    with Ledger.open(deployment.data) as ledger:
        assert ledger.sites() == {"north": settings.document, "south": south_settings.document}
    deployment.command("dead-letters", "discard", "--all")
    sink.until(lambda: sink.metric("welltally_dead_letters_waiting") == 0, "an empty list")

    assert sink.metric('welltally_data_age_seconds{run="sales",site="north"}') > 0
    for service in (worker, sink):
        service.until(lambda one=service: one.metric("welltally_lag_messages") == 0, "no lag")
        statuses = [service.get(path)[0] for path in ("/healthz", "/readyz", "/table")]
        assert statuses == [200, 200, 404]
        assert service.listening() == {f"127.0.0.1:{service.port}"}
        service.stop()
        assert {json.loads(line)["level"] for line in service.log.splitlines()} == {
            "info",
            "warning",
        }
