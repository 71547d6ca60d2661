"""Messages that fail every time, in a real worker and sink. The reference is `welltally run`."""

import pytest

from connectors.ledger import Ledger
from metering.messages import Settings
from tests.pipeline.kafka.faulty import overrides
from tests.pipeline.kafka.sites import embedded, events, messages_of, records, simulated


def test_faust_still_has_what_we_override():
    assert len(overrides()) == 7
    for owner, name in overrides():
        assert hasattr(owner.__mro__[1], name), name


@pytest.mark.servers
def test_failing_messages_stop_one_site_and_come_back_whole(deployment, tmp_path):
    sites = [simulated(tmp_path, name, "10 min") for name in ("north", "south", "west")]
    north, south, (settings, *_) = (messages_of(site, columns=100) for site in sites)
    first, second = (
        Settings(
            site="west",
            document=settings.document | {"tags": settings.document["tags"] | {tag: {"unit": "%"}}},
        )
        for tag in ("first", "second")
    )
    (tmp_path / "faults").touch()
    deployment.create_topics()
    how = {"module": "tests.pipeline.kafka.faulty", "env": {"FAULTS": str(tmp_path)}}
    worker, sink = deployment.worker(**how), deployment.sink(**how)
    deployment.send(*north[:4], *south[:4], settings, first, second)
    deployment.drain(sink=False)
    deployment.send(*north[4:], *south[4:])
    expected = embedded(tmp_path, *sites[:2])
    deployment.drain()

    def alarms():
        with Ledger.open(deployment.data) as ledger:
            return {(one.site, one.kind) for one in ledger.alarms() if one.end is None}

    raised = {("north", "site_stopped"), ("west", "not_stored")}
    sink.until(lambda: alarms() >= raised, "the alarms")
    worker.until(lambda: "site north: stopped" in worker.get("/readyz")[1], "the reason")
    stored = records(deployment.data)
    assert [one for one in expected if one.site == "south"] == stored[1:]
    assert sorted(one["site"] for one in deployment.dead_letters()) == ["north", "west", "west"]

    (tmp_path / "faults").unlink()
    deployment.command("dead-letters", "replay", "--all")
    deployment.drain()
    assert records(deployment.data) == expected
    assert not [one for one in events(deployment.data) if one.site != "west"]
    with Ledger.open(deployment.data) as ledger:
        assert ledger.sites()["west"] == second.document
    sink.until(lambda: not alarms() & raised, "the alarms to clear")
    worker.ready()
    assert [name for _, name in overrides() if not (tmp_path / name).exists()] == []
