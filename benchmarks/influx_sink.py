"""What a minute of 10,000 runs costs the InfluxDB sink: python -m benchmarks.influx_sink"""

import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from metering.messages import Live, Message, Record, Trend
from metering.times import DAY, MINUTE, SECOND
from tests.servers.influxdb import InfluxServer

SITES, RUNS, TAGS = 1000, [f"run{n}" for n in range(10)], [f"tag{n}" for n in range(30)]
QUANTITIES = ["gas_sm3", "mass_kg", "energy_mj"]
FACTORS = [f"factor{n}" for n in range(25)]


def figures(names: list[str]) -> dict[str, float]:
    return {name: random.random() for name in names}


def minute(site: str, start: int) -> Iterator[Message]:
    means: dict[str, list[float | None]] = {tag: [random.random()] for tag in TAGS}
    yield Trend(site=site, times=[start], tags=means, dimensions=dict.fromkeys(TAGS, "pressure"))
    for moment in range(start, start + MINUTE, 5 * SECOND):
        rates = {run: figures(QUANTITIES) for run in RUNS}
        yield Live(site=site, time=moment, tags=figures(TAGS), rates=rates)
    for run in RUNS:
        yield Record(
            site=site,
            run=run,
            period="calc",
            start=start,
            end=start + MINUTE,
            quality="good",
            covered_s=60,
            flow_time_s=60,
            missing_s=0,
            substituted_s=0,
            estimated_s=0,
            totals=figures(QUANTITIES),
            averages=figures(["differential_pa", "pressure_pa", "temperature_k"]),
            factors=figures(FACTORS),
            averaging="flow-dependent-linear",
            weight=60,
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, InfluxServer(Path(folder)) as server:
        sink = server.database().sink()
        for start in (20_000 * DAY, 20_000 * DAY + MINUTE):
            messages = [message for site in range(SITES) for message in minute(f"s{site}", start)]
            points, wall, cpu = sink.written, time.perf_counter(), time.process_time()
            sink.write(messages)
            print(
                f"{sink.written - points:,} points: {time.process_time() - cpu:.1f} CPU s in the "
                f"sink, {time.perf_counter() - wall:.1f} s in all"
            )


if __name__ == "__main__":
    main()
