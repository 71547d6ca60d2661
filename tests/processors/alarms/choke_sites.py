"""Sites with a choke beside their meter, five days of hourly samples, and what they raise."""

import numpy as np

from metering.messages import Event
from metering.times import HOUR, iso
from tests.metered import START, frame_of, outputs_of, site_of
from tests.processors.alarms.sites import standing, steps

TAGS = """
[tags]
whp = { unit = "bara", stale_after = "1 h" }
dcp = { unit = "bara", stale_after = "1 h" }
"""
CHOKE = """
[chokes.main]
upstream = "whp"
downstream = "dcp"
flowing = "duty"
drift_tolerance = "3 %"
"""


def reported(run, product):
    return f"""
[tags.{run}]
unit = "Sm3/d"
stale_after = "1 h"
[runs.{run}]
kind = "reported"
product = "{product}"
rate = "{run}"
"""


def tag(name, unit):
    return f'[tags.{name}]\nunit = "{unit}"\nstale_after = "1 h"\n'


def dated(table, hour, setting=""):
    at = iso(START + hour * HOUR)
    return f'[[{table}.changes]]\nat = {at}\nby = "day shift"\nreason = "logged"\n{setting}\n'


OIL = TAGS + reported("duty", "oil")
CHECKED = OIL + reported("spare", "oil") + '[checks.pair]\nrun = "duty"\nagainst = "spare"\n'
TURBINE = f"""
[runs.duty]
kind = "linear-gas"
rate = "actual"
pressure = "20 bara"
temperature = "t"
compressibility = "ideal"
relative_density = "gravity"
{tag("actual", "m3/h")}{tag("t", "K")}{tag("gravity", "")}"""
H = np.arange(120)


def step(hour, factor):
    return steps(H, 1.0, (hour, factor))


def ramp(hour, per_day):
    return 1 + per_day * np.maximum(H - hour, 0) / 24


def noise(seed, size=0.005):
    return 1 + np.random.default_rng(seed).normal(0, size, len(H))


def outputs(toml, whp=100.0, dcp=20.0, **columns):
    frame = frame_of(3600 * H, whp=whp, dcp=dcp, **columns)
    return outputs_of(site_of(toml, calculation_period="1 h"), [frame])


def drifts(found):
    return [alarm for alarm in standing(found) if alarm.kind == "meter_drift"]


def hours(alarms):
    def hour(time):
        return None if time is None else (time - START) / HOUR

    return [(alarm.subject, hour(alarm.start), hour(alarm.end)) for alarm in alarms]


def choke_changes(found):
    events = [out for out in found if isinstance(out, Event) and out.kind == "choke_change"]
    return [(event.time - START) / HOUR for event in events]
