"""Daily records of 1,000 orifice runs over HTTP: time to the first rows, and the server's memory.

The runs are metered for a few minutes. Each one's record is then copied to every day of a year.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import httpx
import psutil
from msgspec.structs import replace

from connectors.ledger import Ledger
from metering.times import DAY

RUNS = 1000
_SITE = """
[site]
id = "field"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "1 h"
[sources.logger]
kind = "file"
path = "log.csv"
[tags]
dp = { unit = "mbar" }
p = { unit = "bara" }
"""
_RUN = """
[runs.gas-{}]
kind = "orifice"
static_tap = "upstream"
pipe = "6 in"
bore = "3 in"
differential = "dp"
pressure = "p"
temperature = "20 degC"
compressibility = "ideal"
relative_density = 0.6
meter_uncertainty = "0.5 %"
"""
_WELLTALLY = (sys.executable, "-m", "pipeline")
_FROM = {"a month": "2025-12-01", "four months": "2025-09-01"}


def daily_records(repeats):
    with tempfile.TemporaryDirectory() as folder:
        data = fill(Path(folder))
        for name, start in _FROM.items():
            measures = [_fetch(data, start) for _ in range(repeats if name == "a month" else 1)]
            rows, first_s, first_cpu_s, cpu_s, idle, peak = map(median, zip(*measures, strict=True))
            yield (
                f"{name} of {RUNS:,} runs, {rows:,.0f} rows: the first after {first_s:.2f} s "
                f"({first_cpu_s:.2f} CPU s; reach: 1), all in {cpu_s:.1f} CPU s; "
                f"memory {idle:.0f} MB idle, {peak:.0f} MB at most"
            )


def fill(folder):
    (folder / "site.toml").write_text(_SITE + "".join(map(_RUN.format, range(RUNS))))
    rows = (f"2026-01-01T00:0{minute}:00Z,100,30\n" for minute in range(3))
    (folder / "log.csv").write_text("time,dp,p\n" + "".join(rows))
    data = folder / "data"
    command = [*_WELLTALLY, "run", folder / "site.toml", "--data", data]
    subprocess.run(command, check=True, capture_output=True)
    with Ledger.open(data) as ledger:
        today = ledger.records("day")
        for back in range(365, 0, -1):
            ledger.write(
                replace(one, start=one.start - back * DAY, end=one.end - back * DAY, as_of=None)
                for one in today
            )
    return data


def _fetch(data, start):
    """From a server that has just started."""
    command = [*_WELLTALLY, "serve", "--data", data, "--http", "0", "--by", "bench"]
    server = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    try:
        url, _, token = server.stdout.readline().split()[-1].partition("/sign-in?token=")
        with httpx.Client(headers={"Authorization": f"Bearer {token}"}, timeout=300) as client:
            client.get(f"{url}/healthz")
            query = {"period": "day", "from": start, "to": "2026-01-01", "format": "csv"}
            peak = idle = server.memory_info().rss
            began, cpu, first, rows = time.monotonic(), _cpu_s(server), None, -1
            with client.stream("GET", f"{url}/api/v1/records", params=query) as answer:
                for chunk in answer.raise_for_status().iter_bytes():
                    first = first or (time.monotonic() - began, _cpu_s(server) - cpu)
                    rows, peak = rows + chunk.count(b"\n"), max(peak, server.memory_info().rss)
            return rows, *first, _cpu_s(server) - cpu, idle / 1e6, peak / 1e6
    finally:
        server.terminate()
        server.communicate()


def _cpu_s(process):
    return sum(process.cpu_times()[:2])
