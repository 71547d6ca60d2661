"""Sparkplug against Eclipse Tahu's client, which shares no code with our decoder."""

import time

import pytest

from metering.frames import Quality
from metering.times import SECOND
from tests.servers.relay import Faults, mqtt_packet

pytestmark = pytest.mark.servers
Q = 'q = { unit = "Sm3/h" }\n'


def now_ms():
    return time.time_ns() // 1_000_000


def settings(port, more=""):
    return (
        f'kind = "sparkplug"\nhost = "127.0.0.1"\nport = {port}\n'
        f'group = "rig"\nnode = "rtu"\nrequest_rebirth = true\n{more}'
    )


@pytest.mark.parametrize("algorithm", [None, "DEFLATE", "GZIP"])
def test_compressed_payloads(mosquitto, tahu, tap, algorithm):
    options = {"compress": True, "algorithm": algorithm}
    tahu.call("start", mosquitto.port, "rtu", {"q": 1.5}, {}, options)
    source = tap(settings(mosquitto.port), Q)
    source.wait_for("q", 1.5)
    tahu.call("send", "rtu", {"q": 2.5})
    source.wait_for("q", 2.5)
    assert all(b"SPBV1.0_COMPRESSED" in sent for topic, sent in mosquitto.seen if "NDATA" in topic)


def test_a_device_dies_at_its_own_time_and_a_node_when_its_will_comes(mosquitto, tahu, tap):
    tahu.call("start", mosquitto.port, "rtu", {"q": 1}, {"gas": {"p": 2}})
    source = tap(
        settings(mosquitto.port, 'lateness = "1 min"'), Q + 'p = { unit = "barg", device = "gas" }'
    )
    source.wait_for("p", 2)
    died_at = source.of("p")[-1][0] + 1000
    tahu.call("deviceDies", "rtu", "gas", died_at // 1000)
    source.wait_for("p", None)
    assert source.of("p")[-1][0] == died_at

    cut_at = now_ms() * 1000
    tahu.call("cutOff", "rtu")
    source.wait_for("q", None)
    assert source.of("q")[-1][0] > cut_at - SECOND // 100


def test_each_reconnection_asks_for_a_birth_at_once(mosquitto, relay, tahu, tap):
    tahu.call("start", mosquitto.port, "rtu", {"q": 1})
    link = relay(mosquitto.port)
    source = tap(settings(link.port), Q)
    for _ in range(2):
        source.wait_for("q", 1)
        link.cut()
        source.wait_for("q", None)
    source.wait_for("q", 1)
    assert "field: 3 rebirths were requested" in source.source.summary()
    assert source.of("q")[-1][0] - source.of("q")[0][0] < 29 * SECOND


def test_through_a_bad_link_no_old_value_passes_for_the_current_one(mosquitto, relay, tahu, tap):
    tahu.call("start", mosquitto.port, "rtu", {"q": 0})
    link = relay(mosquitto.port, seed=1, message=mqtt_packet)
    source = tap(settings(link.port, 'lateness = "1 min"'), Q)
    source.wait_for("q", 0)
    link.from_device = Faults(delay=0.1, split=0.3, repeat=0.3, drop=0.05, seconds=(0, 0.05))
    sent = {}
    for value in range(1, 61):
        time.sleep(0.005)
        sent[value] = now_ms()
        tahu.call("send", "rtu", {"q": value}, sent[value])
    source.wait(lambda: link.done["repeat"] and link.done["drop"])
    link.mend()
    time.sleep(0.005)
    sent[61] = now_ms()
    tahu.call("send", "rtu", {"q": 61}, sent[61])
    source.wait_for("q", 61)
    good = [(at, value) for at, value, quality in source.of("q") if quality == Quality.GOOD]
    assert len(good) > 45
    assert all(at == 1000 * sent[value] for at, value in good[1:])
