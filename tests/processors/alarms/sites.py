"""Small sites for the alarm tests. Expected times are worked out by hand from docs/alarms.md."""

import numpy as np

from metering.messages import Alarm
from metering.times import SECOND
from tests.metered import GAS, START, frame_of, outputs_of, site_of

WELL = """
[tags]
whp = { unit = "barg", frozen_after = "10 min" }
dcp = { unit = "barg" }
rate = { unit = "Sm3/d", frozen_after = "10 min" }
[runs.gas]
kind = "reported"
product = "gas"
rate = "rate"
[chokes.main]
upstream = "whp"
downstream = "dcp"
flowing = "gas"
"""
COUNTED_WELL = f"""
[tags]
whp = {{ unit = "barg", stale_after = "10 min" }}
dcp = {{ unit = "barg", stale_after = "10 min" }}
count = {{ unit = "pulses", rollover = 100000, stale_after = "10 min" }}
[runs.gas]
kind = "linear-gas"
pulses = "count"
k_factor = "100 pulses/m3"
pressure = "40 bara"
temperature = "20 degC"
{GAS}
[chokes.main]
upstream = "whp"
downstream = "dcp"
flowing = "gas"
"""


def steps(seconds, first, *changes):
    """`first`, and then each value from its second on."""
    values = np.full(len(seconds), first, float)
    for second, value in changes:
        values[np.asarray(seconds) >= second] = value
    return values


def lively(values, seconds):
    """The same with a ripple too small to matter, so that it is not frozen."""
    return values * (1 + 1e-7 * (np.arange(len(seconds)) % 2))


def standing(outputs):
    """The alarms as a ledger would hold them."""
    found = {(a.start, a.subject, a.kind): a for a in outputs if isinstance(a, Alarm)}
    return [found[key] for key in sorted(found)]


def alarms_of(toml, seconds, **columns):
    site = site_of(toml, calculation_period="5 min")
    return standing(outputs_of(site, [frame_of(seconds, **columns)]))


def spans(alarms):
    def second(time):
        return None if time is None else (time - START) / SECOND

    return [(alarm.subject, alarm.kind, second(alarm.start), second(alarm.end)) for alarm in alarms]
