"""`welltally check --connect`: one reading of every tag, raw and scaled."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

import numpy as np

from connectors.sources.base import Source
from connectors.sources.live import LiveSource
from connectors.sources.live_buffer import Sample
from connectors.sources.registry import open_source
from metering.frames import Frame, Quality
from metering.site.site_file import SiteFile, SourcePlan
from metering.site.sources.live import LiveSettings
from metering.times import SECOND, iso
from processors.signals.scaling import Scaling, Status

_PATIENCE_S = 15.0
_POLL_S = 0.05
_HEADINGS = ("source", "tag", "time", "raw", "scaled", "status")
_STATUS_WORDS = {
    Status.GOOD: "good",
    Status.UNCERTAIN: "uncertain",
    Status.BAD: "bad, or listed in `no_signal`",
    Status.OUT_OF_RANGE: "out of range; check `range`, `unit` and where it is read from",
    Status.ABOVE_RANGE: "out of range; check `range`, `unit` and where it is read from",
    Status.FAULT: "the signal is at a fault level; check the loop",
    Status.FORCED: "substituted: it is overridden at the source",
}


@dataclass(frozen=True)
class TagCheck:
    source: str
    tag: str
    status: str
    time: str = ""
    raw: str = ""
    scaled: str = ""
    """Empty if the tag gave no value that the engine would use."""
    byte_orders: dict[str, float] = field(default_factory=dict)
    """The raw value in each byte order, where there is a choice."""


class _Probe:
    """Keeps each tag's first value or, failing that, its first bad sample."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.samples: dict[str, Sample] = {}
        self.byte_orders: dict[str, dict[str, float]] = {}

    @property
    def done(self) -> bool:
        # A file's empty cell says nothing of the next row; a device's refusal is its answer.
        answered = [s for s in self.samples.values() if self.source.live or s[3] != Quality.BAD]
        return self.source.finished or len(answered) == len(self.source.plan.addresses)

    def read(self) -> bool:
        if reading := self.source.read():
            self._keep(reading.frame)
        return reading is not None

    def _keep(self, frame: Frame) -> None:
        for tag, values, quality in zip(frame.tags, frame.values, frame.quality, strict=True):
            if not len(quality) or tag not in self.source.plan.addresses:
                continue
            usable = (quality <= Quality.UNCERTAIN) | (quality == Quality.SUBSTITUTED)
            best = int(np.where(usable, 0, quality).argmin())
            known = self.samples[tag][3] if tag in self.samples else Quality.ABSENT
            if known in (Quality.BAD, Quality.ABSENT) and (usable[best] or quality[best] < known):
                grade = Quality(quality[best])
                self.samples[tag] = (tag, int(frame.times[best]), float(values[best]), grade)
                if isinstance(self.source, LiveSource):
                    self.byte_orders[tag] = self.source.alternatives(tag)


def check_connections(site_file: SiteFile) -> list[TagCheck]:
    with ExitStack() as opened:
        probes = []
        for plan in site_file.sources.values():
            if plan.name in site_file.external:
                continue
            probes.append(_Probe(open_source(_with_short_frames(plan), None)))
            opened.callback(probes[-1].source.close)
        deadline = time.monotonic() + _patience(probes)
        while (waiting := [p for p in probes if not p.done]) and time.monotonic() < deadline:
            if sum(probe.read() for probe in waiting) == 0:
                time.sleep(_POLL_S)
        return [_check(probe, tag) for probe in probes for tag in probe.source.plan.addresses]


def table(checks: Sequence[TagCheck]) -> list[str]:
    lines = _aligned([_HEADINGS, *([getattr(c, name) for name in _HEADINGS] for c in checks)])
    if wide := [check for check in checks if check.byte_orders]:
        rows = [[c.source, c.tag, *map(_figure, c.byte_orders.values())] for c in wide]
        lines += ["", *_aligned([["source", "tag", *wide[0].byte_orders], *rows])]
    return lines


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _with_short_frames(plan: SourcePlan) -> SourcePlan:
    if not isinstance(plan.settings, LiveSettings):
        return plan
    return replace(plan, settings=plan.settings.model_copy(update={"frame_length": _POLL_S}))


def _patience(probes: Sequence[_Probe]) -> float:
    live = (probe.source for probe in probes if isinstance(probe.source, LiveSource))
    return max((source.patience for source in live), default=_PATIENCE_S)


def _check(probe: _Probe, name: str) -> TagCheck:
    return replace(_judge(probe, name), byte_orders=probe.byte_orders.get(name, {}))


def _judge(probe: _Probe, name: str) -> TagCheck:
    source, site = probe.source, probe.source.plan.site
    problem = source.problem(name) if isinstance(source, LiveSource) else None
    if name not in probe.samples:
        return TagCheck(source.plan.name, name, problem or source.health().detail or "no sample")
    _, moment, raw, quality = probe.samples[name]
    shown_time = iso(moment - moment % SECOND, site.header.timezone)
    if quality == Quality.BAD:
        return TagCheck(source.plan.name, name, problem or "bad", shown_time)
    tag, atmosphere = site.tags[name].version_at(moment).settings, site.header.atmospheric_pressure
    values, codes = Scaling({name: tag}, atmosphere).condition(
        np.array([[raw]]), np.array([[quality]], np.uint8)
    )
    status, scaled = Status(codes[0, 0]), ""
    if status <= Status.UNCERTAIN or status == Status.FORCED:
        value = tag.unit.from_si(float(values[0, 0]), atmosphere)
        scaled = f"{_figure(round(value, 9))} {tag.unit.text}"
    return TagCheck(source.plan.name, name, _STATUS_WORDS[status], shown_time, _figure(raw), scaled)


def _figure(number: float) -> str:
    """A count in full, and anything else to the digits of a 32-bit float."""
    return str(int(number)) if number.is_integer() and abs(number) < 2**53 else f"{number:.7g}"
