import json

import pytest

from connectors.sources.mqtt.sparkplug_payload import decode
from connectors.sources.mqtt.sparkplug_source import REBIRTH_INTERVAL
from metering.frames import Quality
from metering.times import SECOND
from tests.connectors.live.rig import SetClock, wait
from tests.connectors.live.sparkplug import metric, payload

pytestmark = pytest.mark.servers
P = 'p = { unit = "barg", stale_after = "0.4 s" }'


def settings(mosquitto, more=""):
    return (
        f'kind = "sparkplug"\nhost = "127.0.0.1"\nport = {mosquitto.port}\n'
        f'group = "rig"\nnode = "rtu"\nlateness = "0.1 s"\n{more}'
    )


def send(mosquitto, kind, seq, *metrics):
    mosquitto.publish(f"spBv1.0/rig/{kind}/rtu", payload(seq, *metrics))


def birth(mosquitto, value):
    send(mosquitto, "NBIRTH", 0, metric("bdSeq", 1), metric("p", value, alias=1))


def test_it_only_listens_through_a_death_and_a_restart_of_the_broker(mosquitto, tap):
    source = tap(settings(mosquitto), P)
    source.wait_for_trouble("no birth seen")
    mosquitto.publish("spBv1.0/rig/NDATA/rtu", b"\xff\xff")
    birth(mosquitto, 1.0)
    source.wait(lambda: source.values("p").count(1.0) >= 3)
    assert "field: 1 messages were set aside: not a Sparkplug B payload" in source.source.summary()
    send(mosquitto, "NDEATH", None, metric("bdSeq", 1))
    source.wait_for("p", None)
    birth(mosquitto, 2.0)
    source.wait_for("p", 2.0)

    mosquitto.stop()
    source.wait_for("p", None)
    mosquitto.start()
    source.wait_for_link()
    send(mosquitto, "NDATA", 1, metric(1, 99.0))
    source.wait_for_note("unknown alias")
    birth(mosquitto, 3.0)
    source.wait_for("p", 3.0)
    assert 99.0 not in source.values("p")
    assert {topic.split("/")[2] for topic, _ in mosquitto.seen} == {"NBIRTH", "NDATA", "NDEATH"}
    assert not source.late


def test_a_message_that_cannot_be_read_may_have_changed_any_value(mosquitto, tap):
    source = tap(settings(mosquitto), P)
    source.wait_for_link()
    mosquitto.publish("spBv1.0/rig/NBIRTH/rtu", b"\xff\xff")
    source.wait_for_trouble("set aside: not a Sparkplug B payload")
    birth(mosquitto, 1.0)
    source.wait_for("p", 1.0)
    mosquitto.publish("spBv1.0/rig/NDATA/rtu", b"\xff\xff")
    source.wait(lambda: source.of("p")[-1][2] == Quality.UNCERTAIN)


def test_a_count_per_sample_does_not_wait_for_a_birth_that_has_come(mosquitto, tap):
    source = tap(settings(mosquitto), 'p = { unit = "pulses", counts = "per-sample" }')
    source.wait_for_trouble("no birth seen")
    birth(mosquitto, 1.0)
    source.wait(lambda: not source.source.health().detail)
    assert source.values("p") == []


def test_a_broker_that_falls_silent_proves_nothing(mosquitto, tap):
    source = tap(settings(mosquitto, 'timeout = "2 s"'), P)
    source.wait_for_link()
    birth(mosquitto, 1.0)
    source.wait_for("p", 1.0)
    mosquitto.freeze()
    source.wait_for("p", None)
    mosquitto.thaw()
    (last_good, _, _), (ended, _, _) = source.of("p")[-2:]
    assert ended - last_good > SECOND
    assert "does not answer" in source.source.health().detail


def test_rebirth_is_asked_for_by_name_and_not_too_often(mosquitto, tap):
    def commands():
        return [decode(content) for topic, content in mosquitto.seen if "NCMD" in topic]

    clock = SetClock()
    source = tap(settings(mosquitto, "request_rebirth = true"), P, clock)
    source.wait(commands)
    assert "although one was requested" in source.source.health().detail
    assert "request_rebirth" not in source.source.health().detail
    birth(mosquitto, 1.0)
    for seq in (1, 2, 3):
        send(mosquitto, "NDATA", seq, metric(77, 1.0))
    source.wait_for_note("3 metrics had an unknown alias")
    assert "field: 1 rebirths were requested" in source.source.summary()
    clock.time += REBIRTH_INTERVAL
    source.wait(lambda: len(commands()) == 2)
    assert commands()[1].seq is None
    assert [(m.name, m.raw) for m in commands()[1].metrics] == [("Node Control/Rebirth", True)]


def test_as_primary_host_it_says_when_it_is_online(mosquitto, tap):
    def states():
        topic = "spBv1.0/STATE/office"
        return [json.loads(content)["online"] for seen, content in mosquitto.seen if seen == topic]

    source = tap(settings(mosquitto, 'primary_host = "office"'), P)
    source.wait(lambda: states() == [True])
    mosquitto.publish("spBv1.0/STATE/office", '{"online": false, "timestamp": 1}')
    source.wait(lambda: states() == [True, False, True])
    source.source.close()
    wait(lambda: states()[3:4] == [False], states)
