"""OPC UA against node-opcua's server, which shares no code with our client."""

import time
from dataclasses import replace
from itertools import pairwise

import pytest

from connectors.sources.opcua import monitor, subscription
from connectors.sources.opcua import source as opcua_source
from metering.frames import Quality
from metering.messages import Record, Settings
from metering.times import MINUTE, SECOND
from processors.engine import SiteEngine
from tests.servers.relay import Faults, opcua_chunk

pytestmark = pytest.mark.servers
LOST = "UncertainNoCommunicationLastUsableValue"


def now():
    return time.time_ns() // 1000


def settings(port, more=""):
    return f'kind = "opcua"\nurl = "opc.tcp://127.0.0.1:{port}"\ninterval = "50 ms"\n{more}'


def tags(*names, keys='unit = "Sm3/h"'):
    return "".join(f'{name} = {{ node = "ns=1;s={name}", {keys} }}\n' for name in names)


def test_a_slower_server_is_waited_for_and_its_subscription_does_not_linger(node_opcua, tap):
    node_opcua.call("limit", {"publishing": 4000})
    node_opcua.write("slow", 1.0)
    keys = 'timeout = "2.5 s"\nlateness = "2.5 s"\nstale_after = "2 s"'
    source = tap(settings(node_opcua.port, keys), tags("slow"))
    source.wait_for("slow", 1.0)
    changed = now() // 1000 * 1000
    node_opcua.write("slow", 2.0, changed)
    source.wait_for("slow", 2.0)
    assert source.of("slow")[-1][0] == changed
    assert None not in source.values("slow")
    assert all(b[0] - a[0] <= 2 * SECOND for a, b in pairwise(source.of("slow")))
    assert not source.late
    assert "the server is 4 s slower than `interval` asks" in source.source.summary()[-1]
    assert [each["lifetime_s"] for each in node_opcua.call("subscriptions")] == [60]


@pytest.mark.parametrize(
    ("limits", "stated", "items"),
    [
        ({"itemsPerCall": 4}, True, [10]),
        ({"itemsPerCall": 3}, False, [10]),
        ({"itemsPerCall": 3, "itemsPerSubscription": 5}, True, [5, 5, 2]),
    ],
)
def test_every_tag_is_read_within_the_servers_limits(
    node_opcua, tap, monkeypatch, limits, stated, items
):
    """Each subscription has the server's clock besides its share of the nine tags."""
    if not stated:
        monkeypatch.setattr(monitor, "_CALL_LIMIT", "ns=1;s=absent")
    node_opcua.call("limit", limits)
    names = [f"t{number}" for number in range(9)]
    for number, name in enumerate(names):
        node_opcua.write(name, number)
    source = tap(settings(node_opcua.port), tags(*names))
    source.wait(lambda: all(source.values(name) for name in names))
    assert [source.values(name)[0] for name in names] == list(range(9))
    assert [each["items"] for each in node_opcua.call("subscriptions")] == items


def test_a_value_that_nothing_updates_expires_and_comes_back(node_opcua, tap):
    read_at = now()
    for name in ("kept", "pulses"):
        node_opcua.write(name, 5.0, read_at)
    node_opcua.write("old", 5.0, read_at, LOST)
    source = tap(
        settings(node_opcua.port, 'lateness = "0.5 s"\nstale_after = "2 s"'),
        tags("kept", "old") + tags("pulses", keys='unit = "pulses", counts = "running"'),
    )
    source.wait(lambda: source.values("kept") and source.values("pulses"))
    for name in ("kept", "pulses"):
        node_opcua.write(name, 5.0, None, LOST)
    source.wait_for("kept", None)
    lost_at = next(at for at, _, quality in source.of("kept") if quality == Quality.UNCERTAIN)
    assert source.of("kept")[-1][0] >= lost_at + 2 * SECOND
    assert max(at for at, value, _ in source.of("kept") if value) < lost_at + 2 * SECOND
    assert LOST in source.source.problem("kept")
    assert {quality for *_, quality in source.of("pulses")} == {Quality.GOOD, Quality.BAD}
    assert source.values("old") == [None]

    # The link to the device is back, and the value has not changed since it was last read.
    back_at = now() // 1000 * 1000
    node_opcua.write("kept", 5.0, read_at)
    source.wait_for("kept", 5.0)
    assert (
        min(at for at, value, _ in source.of("kept") if value and at > lost_at + 2 * SECOND)
        >= back_at
    )


def test_a_forced_value_is_substituted_in_the_record(node_opcua, tap):
    node_opcua.write("forced", 3600.0, status="GoodLocalOverride")
    run = '[runs.gas]\nkind = "reported"\nproduct = "gas"\nrate = "forced"'
    source = tap(settings(node_opcua.port), tags("forced") + run)
    source.wait_for("forced", 3600.0)
    site, engine = source.source.plan.site, SiteEngine(views=False)
    frames = [replace(reading.frame, clock=reading.until) for reading in source.readings]
    end = replace(frames[-1].part(0, 0), clock=now() + 30 * MINUTE)
    records = [
        output
        for message in [Settings(site=site.id, document=site.document), *frames, end]
        for output in engine.apply(message)
        if isinstance(output, Record) and output.period == "calc"
    ]
    # One sample holds for the default `stale_after`: 60 s at 1 Sm3/s.
    assert sum(record.totals.get("gas_sm3", 0) for record in records) == pytest.approx(60)
    assert sum(record.substituted_s for record in records) == pytest.approx(60)


def test_a_node_that_is_deleted_and_made_again_is_read_again(node_opcua, tap, monkeypatch):
    monkeypatch.setattr(opcua_source, "RETRY_NODES_SECONDS", 0.1)
    node_opcua.write("remade", 1.0)
    node_opcua.write("bystander", 7.0)
    source = tap(settings(node_opcua.port), tags("remade", "bystander"))
    source.wait_for("remade", 1.0)
    node_opcua.call("remove", "remade")
    source.wait_for_trouble("BadNodeIdUnknown")
    node_opcua.write("remade", 2.0)
    source.wait_for("remade", 2.0)
    assert source.values("remade") == [1, None, 2]
    assert source.values("bystander") == [7]
    assert [each["items"] for each in node_opcua.call("subscriptions")] == [3]


def test_a_faulty_item_is_tried_ever_less_often_and_a_missing_node_steadily(monkeypatch):
    retries, tried = opcua_source._Retries(), {"faulty": [], "missing": []}
    for second in range(80):
        with monkeypatch.context() as patch:
            patch.setattr(opcua_source.time, "monotonic", lambda second=second: second)
            due = retries.due(set(tried), {"missing"}, reporting_time=1)
        for tag in due:
            tried[tag].append(second)
    assert tried == {"faulty": [12, 34, 76], "missing": [11, 22, 33, 44, 55, 66, 77]}


def test_a_notification_that_cannot_be_read_is_not_taken_for_silence(node_opcua, tap, monkeypatch):
    """asyncua skips a message that it cannot parse, and goes on with the next."""
    receive, skipped = subscription.Subscription._receive, []

    def skip_the_change(self, result):
        data = result.NotificationMessage.NotificationData or []
        values = [item.Value.Value.Value for each in data for item in each.MonitoredItems]
        if 2.0 in values and not skipped:
            skipped.append(result)
        else:
            receive(self, result)

    monkeypatch.setattr(subscription.Subscription, "_receive", skip_the_change)
    node_opcua.write("skipped", 1.0)
    source = tap(settings(node_opcua.port), tags("skipped"))
    source.wait_for("skipped", 1.0)
    node_opcua.write("skipped", 2.0)
    source.wait_for("skipped", 2.0)
    assert source.values("skipped") == [1, None, 2]


def test_through_a_bad_link_each_value_keeps_its_time(node_opcua, relay, tap):
    link = relay(node_opcua.port, seed=2, message=opcua_chunk)
    node_opcua.write("relayed", 0.0)
    source = tap(settings(link.port, 'timeout = "2 s"\nlateness = "30 s"'), tags("relayed"))
    source.wait_for("relayed", 0.0)
    link.from_device = Faults(delay=0.3, split=0.3, repeat=0.1, drop=0.1, seconds=(0, 0.05))
    written = {}
    while not (link.done["repeat"] or link.done["drop"]) or len(written) < 20:
        value, at = float(len(written) + 1), now() // 1000 * 1000
        written[value] = at
        node_opcua.write("relayed", value, at)
        time.sleep(0.06)
        source.read()
    link.mend()
    source.wait_for("relayed", len(written))
    for at, value, _ in source.of("relayed"):
        assert value is None or written.get(value, 0) <= at < written.get(value + 1, now())
