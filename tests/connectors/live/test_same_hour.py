"""One simulated hour gives the same volume through each protocol as from a file."""

import json
import random
import struct
from dataclasses import replace
from itertools import pairwise

import pytest

from connectors.site_files import load_site_file
from connectors.sources.registry import open_source
from metering.messages import Record, Settings
from metering.times import HOUR, MINUTE, SECOND, iso
from processors.engine import SiteEngine
from tests.connectors.live.rig import START, RacingClock, SetClock, Tap, site_text, wait
from tests.connectors.live.sparkplug import UINT32, metric, payload

pytestmark = pytest.mark.servers

STEP = 10 * SECOND
RUNS = """
[runs.well]
kind = "reported"
product = "gas"
rate = "rate"

[runs.turbine]
kind = "linear-gas"
pulses = "count"
k_factor = "100 pulses/m3"
pressure = "101.325 kPa(a)"
temperature = "15 degC"
compressibility = "ideal"
relative_density = 0.6
"""


def simulate():
    """Time, rate and pulses so far. Ten minutes are steady, and the counter wraps."""
    chance, rate, pulses, rows = random.Random(6), 0.0, 60_000, []
    for step in range(361):
        if not 80 < step < 140:
            rate = chance.randrange(4000, 8000) / 4  # exact as a 32-bit float
            pulses += chance.randrange(200, 300)
        rows.append((START + step * STEP, rate, pulses))
    return rows


SIMULATED = simulate()
ROWS = [(time, rate, pulses % 65536) for time, rate, pulses in SIMULATED]
# The turbine is at base conditions, so its standard volume is pulses over the K factor.
EXPECTED = {
    "well": sum(rate for _, rate, _ in ROWS[:-1]) * 10 / 3600,
    "turbine": (SIMULATED[-1][2] - SIMULATED[0][2]) / 100,
}


def tags(rate="", count=""):
    return (
        f'rate = {{ unit = "Sm3/h"{rate} }}\n'
        f'count = {{ unit = "pulses", rollover = 65536{count} }}\n{RUNS}'
    )


def volumes(tap):
    site, engine = tap.source.plan.site, SiteEngine(views=False)
    frames = [replace(reading.frame, clock=reading.until) for reading in tap.readings]
    end = replace(frames[-1].part(0, 0), clock=START + HOUR + MINUTE)
    messages = [Settings(site=site.id, document=site.document), *frames, end]
    hours = [
        output
        for message in messages
        for output in engine.apply(message)
        if isinstance(output, Record) and (output.period, output.start) == ("hour", START)
    ]
    assert [record.missing_s for record in hours] == [0, 0]
    return {record.run: record.totals["gas_sm3"] for record in hours}


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hour")
    lines = [f"{iso(time)},{rate},{count}\n" for time, rate, count in ROWS]
    (folder / "hour.csv").write_text("time,rate,count\n" + "".join(lines))
    (folder / "site.toml").write_text(site_text('kind = "file"\npath = "hour.csv"', tags()))
    tap = Tap(open_source(load_site_file(folder / "site.toml").sources["field"], None))
    while not tap.source.finished:
        if reading := tap.source.read():
            tap.readings.append(reading)
    tap.source.close()
    return volumes(tap)


def check(tap, from_file):
    assert not tap.late
    assert volumes(tap) == pytest.approx(from_file, rel=1e-12)
    assert volumes(tap) == pytest.approx(EXPECTED, rel=1e-12)


def changes():
    """Time, tag and value of what a report-by-exception device sends after its first values."""
    for before, (time, *values) in pairwise(ROWS):
        for name, old, new in zip(("rate", "count"), before[1:], values, strict=True):
            if new != old:
                yield time, name, new


def play(tap, clock, send, messages, already):
    """Send the hour twelve minutes at a time, moving the source's clock along."""
    for end in range(START + 12 * MINUTE, START + HOUR + 1, 12 * MINUTE):
        clock.time = end
        for message in messages:
            if end - 12 * MINUTE < message[0] <= end:
                already += send(*message)
        # Reading meanwhile would declare the samples still under way to be late.
        wait_for_count(tap, already)
        tap.read()


def wait_for_count(tap, count):
    wait(lambda: tap.source.summary()[0] == f"field: {count} samples read", tap.source.summary)


@pytest.mark.parametrize("line", ["tcp", "serial"])
def test_modbus(modbus, serial_line, tap, from_file, line):
    clock = RacingClock(end=START + HOUR)
    modbus.before_reply = lambda: modbus.hold(
        0, struct.pack(">fH", *ROWS[(clock.time - START) // STEP][1:])
    )
    modbus.start(serial_port=serial_line[1] if line == "serial" else None)
    place = {
        "tcp": f'host = "127.0.0.1"\nport = {modbus.port}',
        "serial": f'serial_port = "{serial_line[0]}"\nparity = "none"\nbaud_rate = 115200',
    }
    source = tap(
        f'kind = "modbus"\n{place[line]}\naddressing = "modicon"\nbyte_order = "ABCD"\n'
        'interval = "10 s"\ntimeout = "30 s"',
        tags(', address = 40001, type = "float32"', ', address = 40003, type = "uint16"'),
        clock,
    )
    source.wait(lambda: source.until > clock.end)
    check(source, from_file)


def test_opcua(opcua, tap, from_file):
    def send(time, name, value):
        opcua.write(f"hour.{name}", value, time)
        return 1

    send(START, "rate", ROWS[0][1])
    send(START, "count", ROWS[0][2])
    clock = SetClock()
    source = tap(
        f'kind = "opcua"\nurl = "{opcua.url}"\ninterval = "50 ms"\ntimeout = "30 s"',
        tags(', node = "ns=2;s=hour.rate"', ', node = "ns=2;s=hour.count"'),
        clock,
    )
    source.read()
    wait_for_count(source, 2)
    play(source, clock, send, list(changes()), already=2)
    check(source, from_file)


def broker(kind, mosquitto):
    return f'kind = "{kind}"\nhost = "127.0.0.1"\nport = {mosquitto.port}\ntimeout = "30 s"\n'


def test_json(mosquitto, tap, from_file):
    def send(time, rate, count):
        mosquitto.publish("rig", json.dumps({"t": iso(time), "rate": rate, "count": count}))
        return 2

    clock = SetClock()
    source = tap(broker("mqtt", mosquitto) + 'topic = "rig"\ntime_field = "t"', tags(), clock)
    source.wait_for_link()
    play(source, clock, send, ROWS, already=send(*ROWS[0]))
    check(source, from_file)


def test_sparkplug(mosquitto, tap, from_file):
    sequence = (number % 256 for number in range(1, 1000))

    def send(time, name, value):
        data = payload(next(sequence), metric(1 if name == "rate" else 2, value, time))
        mosquitto.publish("spBv1.0/rig/NDATA/rtu", data)
        return 1

    clock = SetClock()
    source = tap(broker("sparkplug", mosquitto) + 'group = "rig"\nnode = "rtu"', tags(), clock)
    source.wait_for_link()
    born = (
        metric("rate", ROWS[0][1], alias=1),
        metric("count", ROWS[0][2], alias=2, datatype=UINT32),
    )
    mosquitto.publish("spBv1.0/rig/NBIRTH/rtu", payload(0, *born, time=START))
    wait_for_count(source, 2)
    play(source, clock, send, list(changes()), already=2)
    check(source, from_file)
