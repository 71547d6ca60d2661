"""What this process's sources drop or move, for the health routes and the metrics."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector as MetricsCollector

from connectors.sources.faults import watched


def fault_lines() -> list[str]:
    """One for each fault that is going on."""
    lines = []
    for name, site in watched.copy().items():
        if gap := site.clock_ahead_s():
            lines.append(f"{name}: the clock is {gap:+,.0f} s off the site's time")
        for source, faults in site.faults().items():
            lines += [f"{name}/{source}: {one.words}" for one in faults if one.is_current]
    return sorted(" ".join(line.split()) for line in lines)


class FaultMetrics(MetricsCollector):
    """Worked out when they are asked for, so that a poll costs nothing more."""

    def collect(self) -> Iterator[Metric]:
        counts: Counter[tuple[str, str, str]] = Counter()
        lasting: Counter[tuple[str, str, str]] = Counter()
        gaps = {name: site.clock_ahead_s() for name, site in watched.copy().items()}
        for name, site in watched.copy().items():
            for source, faults in site.faults().items():
                for one in faults:
                    (lasting if one.lasts else counts)[name, source, one.kind] += one.times
        labels = ["site", "source", "kind"]
        counted = CounterMetricFamily(
            "welltally_source_faults", "Samples or messages dropped, moved or late.", labels=labels
        )
        standing = GaugeMetricFamily(
            "welltally_source_lasting_faults",
            "Devices or tags with a lasting fault.",
            labels=labels,
        )
        clocks = GaugeMetricFamily(
            "welltally_clock_ahead_seconds", "The wall clock less the site's time.", labels=["site"]
        )
        for family, values in ((counted, counts), (standing, lasting)):
            for key, value in values.items():
                family.add_metric(key, value)
        for name, gap in gaps.items():
            clocks.add_metric([name], gap)
        yield from (family for family in (counted, standing, clocks) if family.samples)
