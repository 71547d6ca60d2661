"""Small sites, and samples put through the engine."""

import tomllib
from datetime import datetime

import numpy as np

from metering.frames import Frame
from metering.messages import Pause, Record, Settings
from metering.site.model import parse_site
from metering.times import SECOND, from_datetime
from processors.engine import SiteEngine

HEADER = {
    "id": "rig",
    "timezone": "UTC",
    "base_pressure": "101.325 kPa",
    "base_temperature": "15 degC",
}
GAS = "composition = { C1 = 90.5, C2 = 4.5, C3 = 1.5, N2 = 2.5, CO2 = 1.0 }"
ORIFICE = f"""
[tags]
dp = {{ unit = "kPa" }}
p = {{ unit = "kPa(a)" }}
t = {{ unit = "degC" }}
[runs.gas]
kind = "orifice"
static_tap = "upstream"
pipe = "100 mm"
bore = "50 mm"
differential = "dp"
pressure = "p"
temperature = "t"
{GAS}
"""


def moment(text):
    return from_datetime(datetime.fromisoformat(text))


START = moment("2026-03-02T00:00:00Z")


def site_of(toml, **header):
    return parse_site({"site": HEADER | header} | tomllib.loads(toml), "site.toml")


def settings_of(site):
    return Settings(site=site.id, document=site.document)


def frame_of(seconds, start=START, clock=None, **columns):
    """Samples so many seconds after `start`. A column may be one value for all of them."""
    times = start + np.round(np.asarray(seconds) * SECOND).astype(np.int64)
    full = {tag: np.broadcast_to(values, times.shape) for tag, values in columns.items()}
    return Frame.of("rig", "logger", times, full, int(times[-1]) if clock is None else clock)


def outputs_of(site, messages, until=None, start=START):
    """All outputs; `until`, in seconds, ends the data with a Pause."""
    ending = [] if until is None else [Pause(site=site.id, until=start + round(until * SECOND))]
    engine = SiteEngine()
    return [out for sent in [settings_of(site), *messages, *ending] for out in engine.apply(sent)]


def records_in(outputs, period, run=None):
    return [
        out
        for out in outputs
        if isinstance(out, Record) and out.period == period and run in (None, out.run)
    ]


def one_record(site, seconds, until, period="hour", **columns):
    (record,) = records_in(outputs_of(site, [frame_of(seconds, **columns)], until), period)
    return record
