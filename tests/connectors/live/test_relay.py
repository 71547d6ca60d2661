"""The relay must do the harm that the tests of the sources rely on."""

import socket
from collections import Counter

import pytest

from tests.servers.relay import Faults, mqtt_packet, opcua_chunk

MQTT = [b"\x30\x82\x01" + bytes([n]) * 130 for n in range(40)]
OPCUA = [b"MSGF\x0a\x00\x00\x00" + bytes([n, n]) for n in range(40)]


def passed(relay, messages, reader, seed, faults):
    with socket.create_server(("127.0.0.1", 0)) as device:
        link = relay(device.getsockname()[1], seed, to_device=faults, message=reader)
        with socket.create_connection(("127.0.0.1", link.port)) as edge, device.accept()[0] as far:
            far.settimeout(30)
            edge.sendall(b"".join(messages))
            size, came = len(messages[0]), []
            with far.makefile("rb") as stream:
                while messages[-1] not in came:  # the seed lets the last one pass
                    came.append(stream.read(size))
                while len(came) < len(messages) - link.done["drop"] + link.done["repeat"]:
                    came.append(stream.read(size))
    return came, link.done


@pytest.mark.parametrize(("messages", "reader"), [(MQTT, mqtt_packet), (OPCUA, opcua_chunk)])
def test_a_seed_settles_which_whole_messages_are_lost_and_repeated(relay, messages, reader):
    faults = Faults(delay=0.2, repeat=0.2, split=0.2, drop=0.2, seconds=(0, 0.005))
    came, done = passed(relay, messages, reader, 1, faults)
    assert set(done) == {"delay", "repeat", "split", "drop"}
    assert set(came) < set(messages)
    assert len(set(came)) == len(messages) - done["drop"]
    assert list(dict.fromkeys(came)) == sorted(set(came))
    assert Counter(passed(relay, messages, reader, 1, faults)[0]) == Counter(came)


def test_a_cut_ends_the_connection_inside_a_message(relay):
    with socket.create_server(("127.0.0.1", 0)) as device:
        link = relay(device.getsockname()[1], to_device=Faults(cut=1), message=mqtt_packet)
        with socket.create_connection(("127.0.0.1", link.port)) as edge, device.accept()[0] as far:
            edge.sendall(MQTT[0])
            with far.makefile("rb") as stream:
                assert 0 < len(stream.read()) < len(MQTT[0])
    assert link.done == {"cut": 1}
