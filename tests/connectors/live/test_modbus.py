import random
import struct
import time
from itertools import pairwise

import pytest

from metering.times import SECOND
from tests.connectors.live.rig import START, RacingClock

pytestmark = pytest.mark.servers


def tcp(modbus, addressing="zero-based", more='interval = "50 ms"'):
    return (
        f'kind = "modbus"\nhost = "127.0.0.1"\nport = {modbus.port}\n'
        f'addressing = "{addressing}"\n{more}'
    )


def tag(name, address, kind="uint16", more=""):
    typed = f', type = "{kind}"' if kind else ""
    return f'{name} = {{ unit = "mbar", address = {address}{typed}{more} }}\n'


def first_values(source, names):
    source.wait(lambda: all(source.of(name) for name in names))
    return [source.values(name)[0] for name in names]


def test_four_byte_orders(modbus, tap):
    # By IEEE 754, 123456.0 is 47 F1 20 00, and pi as a double is 40 09 21 FB 54 44 2D 18.
    wire = {
        "ABCD": "47F12000 400921FB54442D18",
        "CDAB": "200047F1 2D18544421FB4009",
        "BADC": "F1470020 0940FB214454182D",
        "DCBA": "0020F147 182D4454FB210940",
    }
    tags = ""
    for index, (order, content) in enumerate(wire.items()):
        modbus.hold(6 * index, bytes.fromhex(content))
        tags += tag(order, 6 * index, "float32", f', byte_order = "{order}"')
        tags += tag(f"wide{order}", 6 * index + 2, "float64", f', byte_order = "{order}"')
    modbus.start()
    source = tap(tcp(modbus), tags)
    assert first_values(source, list(wire)) == [123456.0] * 4
    assert first_values(source, [f"wide{order}" for order in wire]) == [3.141592653589793] * 4
    assert set(modbus.requests) == {(3, 0, 24)}


@pytest.mark.parametrize(
    ("addressing", "address", "more", "request_"),
    [
        ("modicon", 40001, "", (3, 0, 1)),
        ("modicon", 412345, "", (3, 12344, 1)),
        ("modicon", 30010, "", (4, 9, 1)),
        ("one-based", 1, "", (3, 0, 1)),
        ("zero-based", 40001, ', table = "input"', (4, 40001, 1)),
    ],
)
def test_addressing_is_as_stated(modbus, tap, addressing, address, more, request_):
    modbus.hold(request_[1], b"\xff\xe9", request_[0])
    modbus.start()
    source = tap(tcp(modbus, addressing), tag("a", address, "int16", more))
    assert first_values(source, "a") == [-23]
    assert set(modbus.requests) == {request_}


def test_enron_registers_have_no_offset_and_hold_32_bits(modbus, tap):
    # The two published test values of Enron Modbus, high word first.
    modbus.tables[3] |= {
        7001: bytes.fromhex("489F9060"),
        7002: struct.pack(">f", 1.5),
        5001: bytes.fromhex("AE415652"),
        3001: b"\x00\x2a",
    }
    modbus.tables[1][1001] = True
    modbus.start()
    tags = tag("a", 7001, "") + tag("b", 7002, "") + tag("c", 5001, "uint32") + tag("d", 3001)
    source = tap(tcp(modbus, "enron"), tags + tag("e", 1001, ""))
    assert first_values(source, "abcde") == [326787.0, 1.5, 2923517522, 42, 1]
    assert set(modbus.requests) == {(3, 7001, 2), (3, 5001, 1), (3, 3001, 1), (1, 1001, 1)}


def test_a_device_that_is_not_enron_gives_no_number(modbus, tap):
    modbus.hold(7001, bytes.fromhex("489F9060"))
    modbus.start()
    source = tap(tcp(modbus, "enron"), tag("a", 7001, ""))
    assert first_values(source, "a") == [None]
    assert "check `addressing`" in source.source.health().detail


def test_reads_merge_up_to_125_registers_and_never_split_a_value(modbus, tap):
    modbus.hold(0, b"".join(struct.pack(">I", number) for number in range(70)))
    modbus.start()
    numbers = [n for n in range(70) if n != 5]
    tags = "".join(tag(f"t{n}", 2 * n, "uint32") for n in numbers)
    source = tap(tcp(modbus, more='byte_order = "ABCD"\nmerge_gap = 2'), tags)
    assert first_values(source, [f"t{n}" for n in numbers]) == numbers
    assert set(modbus.requests) == {(3, 0, 124), (3, 124, 16)}


def test_a_wrong_address_or_nan_or_silent_device_spoils_only_its_own_tag(modbus, tap):
    modbus.hold(0, bytes.fromhex("7FC00000 0007"))
    modbus.start()
    tags = tag("n", 0, "float32") + tag("a", 2) + tag("w", 3) + tag("s", 2, more=", device_id = 9")
    source = tap(tcp(modbus, more='byte_order = "ABCD"\ntimeout = "0.5 s"'), tags)
    source.wait_for("a", 7)
    assert first_values(source, "nws") == [None] * 3
    source.wait(lambda: "illegal address" in source.source.problem("w"))
    assert "no answer from device 9" in source.source.problem("s")


def test_polls_do_not_drift_however_long_the_replies_take(modbus, tap):
    clock, chance = RacingClock(end=START + 200 * SECOND), random.Random(1)
    modbus.hold(0, b"\x00\x07")
    modbus.before_reply = lambda: setattr(clock, "time", clock.time + chance.randrange(900_000))
    modbus.start()
    source = tap(tcp(modbus, more=""), tag("a", 0), clock)
    source.wait(lambda: source.until > clock.end)
    assert [at for at, _, _ in source.of("a")] == [START + n * SECOND for n in range(201)]
    assert not source.late


@pytest.mark.parametrize("line", ["tcp", "rtu over tcp", "serial"])
def test_a_restart_is_missing_time_while_the_clock_goes_on(modbus, serial_line, tap, line):
    ours, theirs = serial_line
    fast = 'interval = "50 ms"\ntimeout = "0.5 s"'
    settings, options = {
        "tcp": (tcp(modbus, more=fast), {}),
        "rtu over tcp": (tcp(modbus, more=f"{fast}\nrtu_over_tcp = true"), {"rtu": True}),
        "serial": (
            f'kind = "modbus"\nserial_port = "{ours}"\nparity = "none"\n'
            f'addressing = "zero-based"\n{fast}',
            {"serial_port": theirs},
        ),
    }[line]
    modbus.hold(0, b"\x00\x07")
    modbus.start(**options)
    source = tap(settings, tag("a", 0))
    source.wait_for("a", 7)

    modbus.stop()
    source.wait(lambda: source.values("a")[-1] is None and not source.source.health().connected)
    lost_at = source.of("a")[-1][0]
    source.wait(lambda: source.until > lost_at + SECOND // 5)
    assert source.values("a")[-1] is None

    modbus.hold(0, b"\x00\x08")
    modbus.start(**options)
    source.wait_for("a", 8)
    assert not source.late
    assert all(earlier[0] < later[0] for earlier, later in pairwise(source.of("a")))


def test_a_late_rtu_reply_is_not_taken_for_the_next_one(modbus, serial_line, tap):
    ours, theirs = serial_line
    modbus.hold(0, b"\x00\x01")
    modbus.hold(9, b"\x00\x02")
    modbus.before_reply = lambda: modbus.requests[2:] == [(3, 9, 1)] and time.sleep(1.7)
    modbus.start(serial_port=theirs)
    source = tap(
        f'kind = "modbus"\nserial_port = "{ours}"\nparity = "none"\naddressing = "zero-based"\n'
        'interval = "50 ms"\ntimeout = "1 s"',
        tag("a", 0) + tag("b", 9),
    )
    source.wait(lambda: source.values("b").count(2) >= 3)
    assert set(source.values("a")) <= {1, None}
    assert set(source.values("b")) == {2, None}


def test_replies_of_the_wrong_shape_give_no_number_and_polling_goes_on(modbus, tap):
    chance = random.Random(6)

    def garble(sending, packet):
        if not sending or len(modbus.requests) > 150:
            return packet
        words = chance.choice([0, 2, 3, 50])
        body = chance.choice(
            [
                bytes([3, 2 * words]) + chance.randbytes(2 * words),
                bytes([0x83, chance.randrange(256)]),
                bytes([chance.choice([1, 2, 4]), 2]) + chance.randbytes(2),
                bytes([3, 200]) + chance.randbytes(2),
            ]
        )
        return packet[:4] + struct.pack(">HB", len(body) + 1, 1) + body

    modbus.hold(0, b"\x00\x07")
    modbus.start(trace_packet=garble)
    source = tap(tcp(modbus, more=""), tag("a", 0), RacingClock(end=START + 3000 * SECOND))
    source.wait_for("a", 7)
    assert set(source.values("a")) == {None, 7}


def test_a_connection_closed_between_polls_is_no_outage(modbus, tap):
    class RestartingClock(RacingClock):
        def sleep(self, seconds, stop):
            if self.time < self.end:
                modbus.stop()
                modbus.start()
            super().sleep(seconds, stop)

    modbus.hold(0, b"\x00\x07")
    modbus.start()
    clock = RestartingClock(end=START + 3 * SECOND)
    source = tap(tcp(modbus, more=""), tag("a", 0), clock)
    source.wait(lambda: source.until > clock.end)
    assert source.values("a") == [7] * 4


def test_retries_back_off_and_the_trouble_is_logged_once(modbus, tap, caplog):
    class NotingClock(RacingClock):
        def sleep(self, seconds, stop):
            waits.append(seconds)
            super().sleep(seconds, stop)

    waits, clock = [], NotingClock(end=START + 40 * SECOND)
    source = tap(tcp(modbus), tag("a", 0), clock)
    source.wait(lambda: source.until > clock.end)
    clock.time += 60 * SECOND
    source.read()
    assert waits == [0.5, 1, 2, 4, 8, 15, 15]
    assert caplog.messages == [f"field: cannot open 127.0.0.1:{modbus.port}"]
