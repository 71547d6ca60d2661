"""A live source under test, read as the collector reads it."""

import time
from pathlib import Path

from connectors.sources.live import WallClock
from metering.frames import Quality
from metering.site.site_file import parse_site_file
from metering.times import BEGINNING, from_seconds

HEADER = """
[site]
id = "rig"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
"""
START = 1_772_409_600_000_000  # 2026-03-02T00:00:00Z


def site_text(source, tags):
    return f"{HEADER}\n[sources.field]\n{source}\n[tags]\n{tags}\n"


def plan_of(source, tags, folder=Path()):
    text = site_text(source, tags)
    return parse_site_file(text.encode(), folder / "site.toml").sources["field"]


def wait(condition, what):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, f"waited a minute for {what()}"
        time.sleep(0.01)


class SetClock(WallClock):
    """Stands still but when the test sets it."""

    def __init__(self, time=START):
        self.time = time

    def now(self):
        return self.time


class RacingClock(SetClock):
    """Sleeping takes no real time, up to `end`, where the clock stops."""

    def __init__(self, end):
        super().__init__()
        self.end = end

    def sleep(self, seconds, stop):
        self.time += from_seconds(seconds)
        if self.time > self.end:
            stop.wait()


class Tap:
    """Keeps what a source gives. `late` has the samples that broke its promise of `until`."""

    def __init__(self, source):
        self.source = source
        self.readings, self.samples, self.late = [], [], []
        self.until = BEGINNING

    def read(self):
        if (reading := self.source.read()) is None:
            return
        frame = reading.frame
        samples = [
            (tag, int(at), None if grade == Quality.BAD else float(value), Quality(grade))
            for row, tag in enumerate(frame.tags)
            for at, value, grade in zip(
                frame.times, frame.values[row], frame.quality[row], strict=True
            )
            if grade != Quality.ABSENT
        ]
        assert reading.until >= self.until
        self.late += [sample for sample in samples if sample[1] < self.until]
        self.samples += samples
        self.until = reading.until
        self.readings.append(reading)

    def of(self, tag):
        """Time, value and quality, in the order given. A bad value is None."""
        return [sample[1:] for sample in self.samples if sample[0] == tag]

    def values(self, tag):
        return [value for _, value, _ in self.of(tag)]

    def wait(self, condition):
        wait(
            lambda: self.read() or condition(),
            lambda: (self.source.health(), self.source.summary(), self.samples[-10:]),
        )

    def wait_for(self, tag, value):
        self.wait(lambda: self.values(tag)[-1:] == [value])

    def wait_for_link(self):
        self.wait(lambda: self.source.health().connected)

    def wait_for_trouble(self, words):
        self.wait(lambda: words in self.source.health().detail)

    def wait_for_note(self, words):
        self.wait(lambda: any(words in line for line in self.source.summary()))
