"""Simulated wells on a choke, hour by hour. Run this module for the table in docs/alarms.md.

The well gives rate = (reservoir - wellhead) / resistance, and the choke rate = opening x wellhead.
"""

import math
from dataclasses import dataclass

import numpy as np

from metering.times import HOUR
from processors.alarms.choke_baseline import ChokeTest
from processors.alarms.choke_corrections import SteadyHour

YEAR = 8760


@dataclass(frozen=True)
class Well:
    hours_on_a_choke: tuple[int, int] = (48, 1400)
    rough: bool = False
    """Noise that changes by a median 0.5 % from hour to hour, and by over 2.2 % in one of ten."""
    shut_ins_a_year: float = 12

    def hours(self, rng, count):
        """The metered rate and the pressure, with zero rate while shut in."""
        hour = np.arange(count)
        reservoir = 200 * np.exp(-rng.uniform(0.1, 0.5) * hour / YEAR)
        opening, creep, lagging = np.empty(count), np.empty(count), np.zeros(count)
        resistance, size, start = rng.uniform(0.2, 1.5), 32, 0
        while start < count:
            since = hour[start:] - start
            before = opening[start - 1] if start else 1.0
            opening[start:] = (size / 32) ** 2
            creep[start:] = rng.uniform(-0.04, 0.04) * np.exp(-since / rng.uniform(1, 6))
            # A third of the pressure's move comes over the next hours.
            move = math.log((1 + resistance * opening[start]) / (1 + resistance * before))
            lagging[start:] += move / 3 * np.exp(-since / 4)
            start += rng.integers(*self.hours_on_a_choke)
            size = rng.choice([s for s in range(20, 50, 2) if 0 < abs(s - size) <= 8])
        flowing = np.ones(count, bool)
        for start in np.flatnonzero(rng.random(count) < self.shut_ins_a_year / YEAR):
            end = start + rng.integers(1, 72)
            flowing[start:end] = False
            lagging[end:] += 0.05 * np.exp(-(hour[end:] - end) / 4)
            creep[end:] += rng.uniform(-0.04, 0.04) * np.exp(-(hour[end:] - end) / 2)
        pressure = reservoir / (1 + resistance * opening) * np.exp(lagging)
        noise = rng.normal(0, 1, count) * 0.005
        if self.rough:
            noise *= np.where(rng.random(count) < 0.14, 4.8, 0.78)
        rate = opening * (1 + creep) * pressure * (1 + noise) * flowing
        return rate, pressure * (1 + rng.normal(0, 0.001, count))


STEADY = Well(hours_on_a_choke=(YEAR, YEAR + 1), shut_ins_a_year=0)
TEST = Well(hours_on_a_choke=(12, 80), rough=True)


def raised(rate, pressure, tolerance=0.03):
    """The hours at whose end an alarm is raised. No choke change is told."""
    test, found = ChokeTest(), []
    for hour, (q, p) in enumerate(zip(rate.tolist(), pressure.tolist(), strict=True)):
        if not q:
            test.shut_in()
            continue
        verdicts = test.add(SteadyHour(hour * HOUR, math.log(q / p), math.log(p)), tolerance)
        if test.drift.side and any(verdict.turned for verdict in verdicts):
            found.append(hour + 1)
    return found


def false_alarms(well, years, hours=YEAR):
    return sum(
        len(raised(*well.hours(np.random.default_rng(seed), hours))) for seed in range(years)
    )


def hours_to_alarm(well, meters, error, days=10):
    """From the fault's start, after ten healthy days; infinite if there is none in `days`."""
    found = []
    for seed in range(meters):
        rate, pressure = well.hours(np.random.default_rng(1000 + seed), 240 + 24 * days)
        since = np.arange(len(rate)) - 239.5
        alarms = raised(rate * (1 + (-1) ** seed * np.where(since > 0, error(since), 0)), pressure)
        found.append(next((hour - 240 for hour in alarms if hour > 240), math.inf))
    return np.array(found)


def drift(hours):
    return 0.01 * hours / 24


def wrong_plate(hours):
    return 0.08


if __name__ == "__main__":
    for name, well in (
        ("one choke", STEADY),
        ("producing", Well()),
        ("producing, rough", Well(rough=True)),
        ("on test", TEST),
    ):
        print(name)
        for error, due in ((drift, 120), (wrong_plate, 24)):
            hours = hours_to_alarm(well, 500, error, days=15)
            found = hours[np.isfinite(hours)]
            spread = np.percentile(found, [0, 50, 100]) if len(found) else ""
            print(
                f"  {error.__name__}: {sum(hours <= due)} by {due} h, {len(found)} in all", spread
            )
        hours = hours_to_alarm(well, 100, lambda hours: drift(hours) / 10, days=90)
        print(f"  0.1 % a day: {np.isfinite(hours).sum()} of 100; {np.median(hours) / 24:.0f} days")
        print(f"  false alarms in 100 years: {false_alarms(well, 100)}", flush=True)
