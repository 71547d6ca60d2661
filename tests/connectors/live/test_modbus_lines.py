"""Bad links and shared lines. The right values are those that the test's device holds."""

import struct
import time
from collections import Counter
from itertools import count, cycle, pairwise

import pytest

from tests.connectors.live.test_modbus import tag
from tests.servers.relay import Faults

pytestmark = pytest.mark.servers

TAGS = "".join(tag(name, 100 * index, "uint32") for index, name in enumerate("abc"))


def source_at(port, rtu, more='timeout = "0.2 s"'):
    return (
        f'kind = "modbus"\nhost = "127.0.0.1"\nport = {port}\nrtu_over_tcp = {str(rtu).lower()}\n'
        f'addressing = "zero-based"\nbyte_order = "ABCD"\ninterval = "20 ms"\n{more}'
    )


def counters():
    """Address 100 counts from 2 million, address 200 from 3 million. No reply comes twice."""
    ticks = count()
    return lambda device, address, _: struct.pack(">I", (address + 100) * 10_000 + next(ticks))


def good(source, name):
    return [value for value in source.values(name) if value is not None]


def check_counters(source, least):
    source.wait(lambda: all(len(good(source, name)) >= least for name in "abc"))
    for millions, name in enumerate("abc", 1):
        assert {value // 1e6 for value in good(source, name)} == {millions}
        assert all(earlier < later for earlier, later in pairwise(good(source, name)))
    assert not source.late


@pytest.mark.parametrize("rtu", [False, True])
def test_no_good_sample_is_wrong_on_a_bad_link(scripted, relay, tap, rtu):
    faults = Faults(delay=0.05, repeat=0.15, split=0.2, drop=0.03, cut=0.005, seconds=(0, 0.08))
    link = relay(scripted(counters(), rtu).port, 1, faults, faults)
    check_counters(tap(source_at(link.port, rtu, 'timeout = "0.06 s"'), TAGS), 12)
    assert set(link.done) >= {"delay", "repeat", "split", "drop"}


@pytest.mark.parametrize("rtu", [False, True])
@pytest.mark.parametrize("age", [1, 2, 6])
@pytest.mark.parametrize("true_reply_is_lost", [False, True])
def test_a_copy_of_an_earlier_reply_is_not_taken(scripted, tap, rtu, age, true_reply_is_lost):
    device, sent = scripted(counters(), rtu), []

    def deliver(send, frame):
        if copy := len(sent) == 12:
            send(sent[-age])
            time.sleep(0.03)
        if not (copy and true_reply_is_lost):
            send(frame)
        sent.append(frame)

    device.deliver = deliver
    check_counters(tap(source_at(device.port, rtu), TAGS), 6)
    assert len(sent) > 13


def test_a_lines_first_copy_does_not_pass_for_a_value_that_has_stopped(scripted, tap):
    device, sent = scripted(counters(), rtu=True), []

    def deliver(send, frame):  # once, the last poll's reply comes in place of the true one
        send(sent[-3] if len(sent) == 18 else frame)
        sent.append(frame)

    device.deliver = deliver
    check_counters(tap(source_at(device.port, True), TAGS), 8)
    assert len(sent) > 19


def test_a_reply_long_after_its_timeout_is_not_taken_on_a_serial_line(serial_line, scripted, tap):
    device, numbers, held = scripted(counters(), rtu=True), count(), []

    def deliver(send, frame):
        if (number := next(numbers)) == 10:
            held.append(frame)
        else:
            send(held.pop() if number == 14 else frame)

    device.deliver = deliver
    device.plug_into(serial_line[1])
    check_counters(tap(on_serial(serial_line[0]), TAGS), 7)
    assert not held


def test_equal_values_of_different_tags_are_taken(scripted, tap):
    values = {0: 5, 100: 0, 200: 0}
    device = scripted(lambda _, address, __: struct.pack(">I", values[address]), rtu=True)
    source = tap(source_at(device.port, True, ""), TAGS)
    source.wait_for("a", 5)
    values[0] = 0
    source.wait_for("a", 0)
    assert all(None not in source.values(name) for name in "abc")


def test_a_device_that_numbers_no_reply_gets_a_connection_for_each(scripted, tap):
    device = scripted(counters())
    device.deliver = lambda send, frame: send(2 * (bytes(2) + frame[2:]))
    check_counters(tap(source_at(device.port, False), TAGS), 3)
    assert device.connections >= 9


@pytest.mark.parametrize("rtu", [False, True])
def test_a_silent_address_costs_only_its_own_tag_even_inside_a_block(scripted, tap, rtu):
    silent = {0, 21}

    def answer(_, address, registers):
        span = range(address, address + registers)
        return None if silent & {*span} else b"".join(n.to_bytes(2) for n in span)

    device = scripted(answer, rtu)
    tags = "".join(tag(f"t{address}", address) for address in (0, 10, 20, 21, 22))
    source = tap(source_at(device.port, rtu, 'timeout = "0.1 s"'), tags)
    source.wait(lambda: len(good(source, "t22")) >= 10)
    assert [set(good(source, f"t{n}")) for n in (0, 10, 20, 21, 22)] == [
        set(), {10}, {20}, set(), {22}
    ]  # fmt: skip
    assert [(fault.kind, fault.lasts) for fault in source.source.faults()][-1] == (
        "no_answer",
        True,
    )
    silent.clear()
    source.wait(lambda: good(source, "t0") and good(source, "t21"))


def on_serial(port, more=""):
    return (
        f'kind = "modbus"\nserial_port = "{port}"\nparity = "none"\naddressing = "zero-based"\n'
        f'byte_order = "ABCD"\ninterval = "20 ms"\ntimeout = "0.2 s"\n{more}'
    )


def test_sources_share_a_serial_line_under_any_of_its_names(serial_line, scripted, tap, tmp_path):
    device = scripted(lambda number, *_: number.to_bytes(2) if number < 3 else None, rtu=True)
    device.plug_into(serial_line[1])
    (tmp_path / "by-id").symlink_to(serial_line[0])
    one = tap(on_serial(serial_line[0]), tag("a", 0))
    two = tap(on_serial(tmp_path / "by-id", "device_id = 2\nbaud_rate = 9600"), tag("a", 0))
    dead = tap(on_serial(serial_line[0], "device_id = 3"), tag("a", 0))
    dead.wait_for_trouble("no answer from device 3")
    one.wait(lambda: two.read() or min(len(good(one, "a")), len(good(two, "a"))) >= 10)
    assert (set(good(one, "a")), set(good(two, "a"))) == ({1}, {2})
    one.source.close()
    two.samples.clear()
    two.wait(lambda: len(good(two, "a")) >= 5)


def test_sources_share_a_gateway_and_a_silent_one_holds_up_no_other(scripted, tap):
    gateway = scripted(lambda number, *_: number.to_bytes(2) if number == 1 else None)
    dead = tap(source_at(gateway.port, False, 'device_id = 2\ntimeout = "200 s"'), tag("a", 0))
    dead.wait(lambda: gateway.requests)
    living = tap(source_at(gateway.port, False, ""), tag("a", 0))
    living.wait(lambda: len(living.values("a")) >= 5)
    assert set(living.values("a")) == {1}
    assert Counter(number for number, _, _ in gateway.requests)[2] == gateway.connections == 1


def test_a_gateway_that_takes_one_request_at_a_time_is_not_overtaken(scripted, tap):
    busy_until = [0.0]

    def answer(number, *_):
        if number == 2:
            busy_until[0] = time.monotonic() + 0.5
            return None
        return 6 if time.monotonic() < busy_until[0] else b"\x00\x01"

    gateway = scripted(answer)
    living = tap(source_at(gateway.port, False, ""), tag("a", 0))
    living.wait_for("a", 1)
    dead = tap(source_at(gateway.port, False, 'device_id = 2\ntimeout = "0.9 s"'), tag("a", 0))
    dead.wait_for_trouble("no answer")
    seen = len(living.samples)
    living.wait(lambda: len(living.samples) > seen + 3)
    assert set(living.values("a")) == {1}


def test_a_late_unnumbered_reply_does_not_go_to_another_source(scripted, tap):
    def answer(_, address, __):
        time.sleep(0.6 if address == 0 else 0)
        return (address + 1).to_bytes(2)

    gateway = scripted(answer)
    gateway.deliver = lambda send, frame: send(bytes(2) + frame[2:])
    slow = tap(source_at(gateway.port, False, 'timeout = "0.4 s"'), tag("a", 0))
    slow.wait(lambda: gateway.requests)
    other = tap(source_at(gateway.port, False, 'timeout = "5 s"'), tag("a", 9))
    other.wait(lambda: good(other, "a"))
    assert set(good(other, "a")) == {10}


def test_padded_replies_and_a_miscounted_exception_keep_the_connection(scripted, tap):
    device = scripted(lambda _, address, __: 2 if address else b"\x00\x07")
    device.deliver = lambda send, frame: send(
        frame[:5] + b"\x02" + frame[6:] if frame[7] & 0x80 else frame + bytes(8)
    )
    source = tap(source_at(device.port, False, ""), tag("a", 0) + tag("b", 9))
    source.wait(lambda: len(good(source, "a")) >= 3)
    assert "illegal address" in source.source.problem("b")
    assert device.connections == 1


def test_values_that_flicker_on_a_sound_rtu_line_are_asked_for_once(scripted, tap):
    steps = {0: cycle([50, 51, 52]), 9: cycle([900, 901, 902])}
    device = scripted(lambda _, address, __: next(steps[address]).to_bytes(2), rtu=True)
    source = tap(source_at(device.port, True, ""), tag("a", 0) + tag("b", 9))
    source.wait(lambda: len(device.requests) >= 30)
    assert all(one != other for one, other in pairwise(device.requests[20:30]))


def test_a_serial_port_that_cannot_be_opened_says_why(tap, tmp_path):
    tap(on_serial(tmp_path / "ttyUSB0"), tag("a", 0)).wait_for_trouble("No such file")


def test_one_numbered_reply_does_not_bar_the_unnumbered_ones(scripted, tap):
    device, numbers = scripted(counters()), count()
    device.deliver = lambda send, frame: send(bytes(2) + frame[2:] if next(numbers) else frame)
    check_counters(tap(source_at(device.port, False), TAGS), 3)
