"""Sources of one process share their connection to a broker, and none of their faults."""

import json
import socket
import threading
import time

import pytest

from connectors.sources.mqtt import connection, listener
from tests.connectors.live.rig import wait
from tests.connectors.live.sparkplug import metric, payload

pytestmark = pytest.mark.servers
DP = 'dp = { unit = "mbar" }'
STATE = "spBv1.0/STATE/office"


def plain(port, topic, more=""):
    return f'kind = "mqtt"\nhost = "127.0.0.1"\nport = {port}\ntopic = "{topic}"\n{more}'


def node(port, name, more=""):
    return (
        f'kind = "sparkplug"\nhost = "127.0.0.1"\nport = {port}\n'
        f'group = "rig"\nnode = "{name}"\n{more}'
    )


def connected(source):
    source.wait_for_link()
    return source


def passes(mosquitto, source, topic, value):
    mosquitto.publish(topic, str(value))
    source.wait_for("dp", value)


def states(mosquitto):
    return [json.loads(content) for topic, content in mosquitto.seen if topic == STATE]


def host_is_online(mosquitto):
    """As an edge node must judge it (Sparkplug 3.0, 5.4): an older time stamp is ignored."""
    online, newest = False, 0
    for state in states(mosquitto):
        if state["timestamp"] >= newest:
            online, newest = state["online"], state["timestamp"]
    return online


@pytest.fixture
def quick_host(monkeypatch):
    monkeypatch.setattr(connection, "SETTLING_SECONDS", 0.0)


def test_sites_come_and_go_on_one_connection_without_a_gap_for_the_others(mosquitto, relay, tap):
    link = relay(mosquitto.port)
    first = connected(tap(plain(link.port, "a", 'client_id = "edge"'), DP))
    stays = connected(tap(plain(link.port, "a", 'client_id = "edge"'), DP))
    other = connected(tap(node(link.port, "rtu", 'client_id = "edge"'), DP))
    passes(mosquitto, stays, "a", 1)
    first.wait_for("dp", 1)
    first.source.close()
    passes(mosquitto, stays, "a", 2)
    reloaded = connected(tap(plain(link.port, "b", 'client_id = "edge"'), DP))
    passes(mosquitto, reloaded, "b", 9)
    mosquitto.publish("spBv1.0/rig/NBIRTH/rtu", payload(0, metric("dp", 5.0)))
    other.wait_for("dp", 5)
    passes(mosquitto, stays, "a", 3)
    assert (stays.values("dp"), reloaded.values("dp")) == ([1, 2, 3], [9])
    assert link.connections == 1

    link.cut()
    for source in (stays, reloaded):
        source.wait_for("dp", None)
    passes(mosquitto, connected(stays), "a", 4)
    passes(mosquitto, connected(reloaded), "b", 8)
    assert link.connections == 2
    for source in (stays, reloaded, other):
        source.source.close()
    assert f"127.0.0.1:{link.port}" not in [thread.name for thread in threading.enumerate()]


def test_a_retained_message_goes_to_the_newcomer_alone(mosquitto, tap):
    def publish(value, **how):
        mosquitto.publish("a", json.dumps({"t": time.time(), "dp": value}), **how)

    keys = plain(mosquitto.port, "a", 'time_field = "t"')
    first = connected(tap(keys, DP))
    publish(1, retain=True)
    first.wait_for("dp", 1)
    tap(keys, DP).wait_for("dp", 1)
    publish(2)
    first.wait_for("dp", 2)
    assert first.source.summary()[0] == "field: 2 samples read"


def test_a_source_that_fails_or_hangs_does_not_touch_another(mosquitto, tap, monkeypatch):
    monkeypatch.setattr(listener, "MAX_WAITING_BYTES", 100_000)
    sound, failing, hanging = (connected(tap(plain(mosquitto.port, name), DP)) for name in "abc")
    released = threading.Event()
    failing.source._decode = lambda *_: 1 / 0
    hanging.source._decode = lambda *_: released.wait(60) and []
    mosquitto.publish("b", "1")
    for _ in range(4):
        mosquitto.publish("c", " " * 60_000)
    passes(mosquitto, sound, "a", 1)
    released.set()
    for source in (failing, hanging):
        source.wait_for("dp", None)
    passes(mosquitto, sound, "a", 2)
    assert sound.values("dp") == [1, 2]


def test_a_topic_that_makes_the_broker_hang_up_is_then_tried_alone(mosquitto, relay, tap):
    """Mosquitto closes the connection at a topic of over 200 levels."""
    link = relay(mosquitto.port)
    sound = connected(tap(plain(link.port, "a"), DP))
    faulty = tap(plain(link.port, "/".join("x" * 300)), DP)
    faulty.wait_for_trouble("closed the connection on subscribing")
    faulty.wait(lambda: link.connections >= 4)
    passes(mosquitto, connected(sound), "a", 1)
    assert sound.values("dp") == [None, 1]


def test_another_login_cannot_take_a_client_id_that_is_in_use(mosquitto, tap):
    first = connected(tap(plain(mosquitto.port, "a", 'client_id = "edge"'), DP))
    second = tap(plain(mosquitto.port, "b", 'client_id = "edge"\nusername = "other"'), DP)
    second.wait_for_trouble("another source has this `client_id`")
    passes(mosquitto, first, "a", 1)
    assert first.values("dp") == [1]


def test_the_primary_host_is_online_from_the_last_subscription_to_the_last_site(mosquitto, tap):
    sites = [
        connected(tap(node(mosquitto.port, name, 'primary_host = "office"'), DP)) for name in "ab"
    ]
    wait(lambda: host_is_online(mosquitto), lambda: mosquitto.seen)
    sites[1].source.close()
    mosquitto.publish("spBv1.0/rig/NBIRTH/a", payload(0, metric("dp", 5.0)))
    sites[0].wait_for("dp", 5)
    assert [state["online"] for state in states(mosquitto)] == [True]
    sites[0].source.close()
    wait(lambda: not host_is_online(mosquitto), lambda: mosquitto.seen)


@pytest.mark.usefixtures("quick_host")
def test_the_primary_host_outdates_a_later_death_and_its_will_still_counts(mosquitto, relay, tap):
    link = relay(mosquitto.port)
    source = tap(node(link.port, "a", 'primary_host = "office"'), DP)
    source.wait(lambda: host_is_online(mosquitto))
    later = states(mosquitto)[0]["timestamp"] + 3_600_000
    mosquitto.publish(STATE, json.dumps({"online": False, "timestamp": later}), retain=True)
    source.wait(lambda: states(mosquitto)[-1] == {"online": True, "timestamp": later + 1})
    link.cut()
    source.wait(lambda: {"online": False, "timestamp": later + 1} in states(mosquitto))


def test_a_message_may_take_longer_than_the_timeout_to_arrive(tap):
    """The broker is played byte by byte (MQTT 3.1.1, chapter 3), and answers no heartbeat."""
    content = b"\x00\x01a" + b"7".rjust(100)
    with socket.create_server(("127.0.0.1", 0)) as broker:
        keys = plain(broker.getsockname()[1], "a", 'timeout = "1 s"\nstale_after = "0.4 s"')
        source = tap(keys, DP)
        source.read()
        broker.settimeout(60)
        with broker.accept()[0] as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.recv(1000)
            client.sendall(b"\x20\x02\x00\x00")
            client.sendall(b"\x90\x03" + client.recv(1000)[2:4] + b"\x01")
            for byte in bytes([0x30, len(content)]) + content:
                client.sendall(bytes([byte]))
                time.sleep(0.02)
            source.wait(lambda: source.values("dp"))
    assert source.values("dp")[0] == 7
