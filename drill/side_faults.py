"""Faults that rightly change a site's records. Each has a site of its own, and checks it."""

import math
import os
import struct
import time
from contextlib import ExitStack

from connectors.archive import Archive
from connectors.ledger import Ledger
from drill.load import REFUSED_SITE, STEPPED_SITE, write_refused_site, write_stepped_site
from metering.times import DAY, SECOND
from tests.formats.books import command, table
from tests.servers.modbus import ModbusDevice

_RATE_SM3_S = 2.0
_CLOCK_SHIM = """
import os, time
real = time.time_ns
def wrong_by():
    with open(os.environ["DRILL_CLOCK"]) as file:
        return int(file.read()) * 10**9
time.time_ns = lambda: real() + wrong_by()
time.time = lambda: time.time_ns() / 1e9
"""


def refuse_site_file(field):
    """A plate change comes in a file with a mistyped contract hour, and the worker dies after."""

    def send(status, **how):
        path = write_refused_site(field.folder, **how)
        edge = field.deployment.start("edge", path, "--data", field.folder / "side")
        edge.wait(status)
        field.deployment.services.remove(edge)
        return path, edge

    def alarms():
        return [
            one for one in field.ledger.alarms(site=REFUSED_SITE) if one.kind == "settings_refused"
        ]

    def hours(ledger):
        final = (one for one in ledger.records("hour", site=REFUSED_SITE) if one.as_of is None)
        return {one.start: one for one in final}

    def archived():
        return sum(len(day.time) for day in Archive(field.data).days(REFUSED_SITE))

    send(0, hours=4)
    _, edge = send(2, hours=12, plate=True, contract_hour=7)
    assert "contract_hour" in edge.log, edge.log[-3000:]
    field.until(lambda: any(one.severity == "critical" for one in alarms()), "the alarm")
    field.kill(field.worker)
    field.worker.start()
    path, _ = send(0, hours=16, plate=True)
    field.until(lambda: all(one.end for one in alarms()), "the alarm to clear")
    field.until(lambda: len(hours(field.ledger)) >= 15, "the hours")

    command("run", path, "--data", field.folder / "never-refused")
    with Ledger.open(field.folder / "never-refused", create=False) as reference:
        due = hours(reference)
    wrong = [one for start, one in hours(field.ledger).items() if one.totals != due[start].totals]
    assert wrong, "the refusal changed no hour"
    assert all(one.flags or one.quality != "good" for one in wrong), wrong
    assert table(command, "exceptions", "--site", REFUSED_SITE, *field.stores)

    field.until(lambda: archived() >= 16 * 60, "the samples to be archived")
    span = "--from", "2026-04-10T00:00:00Z", "--to", "2026-04-10T15:00:00Z"
    author = "--by", "drill", "--reason", "the site file was refused", "--yes"
    field.deployment.command("recalc", path, *span, *author, *field.stores)
    for start, one in hours(field.ledger).items():
        assert (one.totals, one.flags) == (due[start].totals, due[start].flags), one
    field.survive(
        f"a site file was refused; {len(wrong)} wrong hours were marked, and mended by `recalc`",
        faults=2,
    )


def step_clock(field):
    """The wall clock of a live edge and of the worker goes a year ahead, then an hour back."""
    shim, clock = field.folder / "clock-shim", field.folder / "clock"
    shim.mkdir()
    (shim / "sitecustomize.py").write_text(_CLOCK_SHIM)
    paths = os.pathsep.join(filter(None, [str(shim), os.environ.get("PYTHONPATH")]))
    env = {"PYTHONPATH": paths, "DRILL_CLOCK": str(clock)}

    def records():
        return field.ledger.records("calc", site=STEPPED_SITE)

    def set_clock(seconds):
        """Returns the true time."""
        clock.with_suffix(".new").write_text(str(seconds))
        clock.with_suffix(".new").replace(clock)
        return time.time() * SECOND

    def metered_since(moment):
        field.until(lambda: any(one.start > moment for one in records()), "live records")

    began = set_clock(0)
    with ExitStack() as stack:
        device = ModbusDevice()
        device.hold(0, struct.pack(">f", _RATE_SM3_S))
        device.start()
        stack.callback(device.stop)
        site = write_stepped_site(field.folder, device.port)
        edge = field.deployment.start("edge", site, "--data", field.folder / "side", env=env)
        field.worker.stop()
        field.worker = field.deployment.worker(env=env)
        metered_since(began)
        for seconds in (365 * DAY // SECOND, 0, -3600, 0):
            metered_since(set_clock(seconds) + 2 * SECOND)
        edge.stop()
    field.worker.stop()
    field.worker = field.deployment.worker()

    inner = sorted(records(), key=lambda one: one.start)[1:-1]
    assert inner[-1].end < time.time() * SECOND, inner[-1]
    due = _RATE_SM3_S * (inner[-1].end - inner[0].start) / SECOND
    assert math.isclose(sum(one.totals["gas_sm3"] for one in inner), due, rel_tol=1e-9), inner
    assert any(one.kind == "clock_step" for one in field.ledger.events(site=STEPPED_SITE))
    assert not [one for one in field.deployment.dead_letters() if one["site"] == STEPPED_SITE]
    field.survive("the clock of an edge and the worker stepped a year ahead, and an hour back", 2)
