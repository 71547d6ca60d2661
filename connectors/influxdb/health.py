"""The points that say, by the wall clock, that a site is being watched and how its data arrives."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from connectors.influxdb.line_protocol import NS, line, series
from metering.messages import Alarm


@dataclass(frozen=True, slots=True)
class SiteHealth:
    """How a site's data is arriving, by the wall clock."""

    site: str
    watched: bool
    """It is live, so that its silence is a fault."""
    lag_s: float
    """How far the site's newest result lies behind the wall clock."""
    quiet_s: float
    """Time since anything came from the site."""
    data_age_s: Mapping[str, float]
    """For every configured run, the age of its newest complete set of inputs."""
    silent: frozenset[str]
    """The runs whose data is overdue."""
    active_alarms: Sequence[Alarm] = ()
    newest: int = 0
    """The time of the site's newest result, or 0 if that is not known."""


def health_lines(now: int, health: SiteHealth, shelved: int = 0) -> Iterator[str]:
    """A killed process writes no more. Its last points, with `watched` at 1, show what is due."""
    site, watched, now_ms = health.site, float(health.watched), now // 1000
    figures = {
        "watched": watched,
        "time_ms": now_ms,
        "lag_s": health.lag_s,
        "quiet_s": health.quiet_s,
        "runs": len(health.data_age_s),
        "silent_runs": len(health.silent),
        "alarms": len(health.active_alarms) - shelved,
    }
    yield line(series("link", site=site), now * NS, figures.items())
    for run, age in health.data_age_s.items():
        figures = {"age_s": age, "silent": float(run in health.silent), "watched": watched}
        figures["newest_ms"] = now_ms - round(age * 1000)
        yield line(series("data_age", run=run, site=site), now * NS, figures.items())
