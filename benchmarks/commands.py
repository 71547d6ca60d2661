"""Whole commands, with Python's start and all imports."""

import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks import load
from benchmarks.peers import PEER_PYTHON, PEERS
from benchmarks.release import THIS_RELEASE, source_of
from connectors.ledger import Ledger

WELLTALLY = Path(sys.executable).with_name("welltally")
WEEK = 7 * 86_400
_PACKAGES = ("metering", "processors", "connectors", "dashboards", "pipeline")
_REACH_BY_WEEKS = {1: 2, 10: 1.5}


class Timed(NamedTuple):
    wall: float
    cpu: float
    output: str = ""

    def __str__(self):
        return f"{self.wall:.2f} s ({self.cpu:.2f} s of CPU)"

    def against(self, other):
        return f"ratio {self.wall / other.wall:.2f} ({self.cpu / other.cpu:.2f} in CPU)"


def timed(*command, env=None):
    cpu, began = _cpu_of_children(), time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=env)
    return Timed(time.perf_counter() - began, _cpu_of_children() - cpu, done.stdout + done.stderr)


def write_weeks(folder, weeks=1):
    rng = np.random.default_rng(0)
    with (folder / "week.csv").open("w") as file:
        file.write("time,dp0,p0,t0\n")
        for start in range(0, weeks * WEEK, WEEK):
            times = np.datetime64(load.START, "us").astype("M8[s]") + np.arange(start, start + WEEK)
            stamps = np.char.replace(times.astype(str), "T", " ").tolist()
            rows = zip(stamps, *load.readings(rng, WEEK)[:3].tolist(), strict=True)
            file.writelines(f"{when},{dp},{p},{t}\n" for when, dp, p, t in rows)
    (folder / "site.toml").write_text(
        load.site_file("week", 'kind = "file"\npath = "week.csv"', runs=1)
    )


def beside_pandas(repeats):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        releases = {
            "ours": _compiled(THIS_RELEASE, folder / "ours"),
            "last": _compiled(source_of("LAST_RELEASE", folder / "git"), folder / "last"),
        }
        for weeks, reach in _REACH_BY_WEEKS.items():
            write_weeks(folder, weeks)
            took = _medians(_in_turn(releases, folder) for _ in range(repeats))
            ours, pandas = took["ours"], took["pandas"]
            yield f"run, {weeks} {'week' if weeks == 1 else 'weeks'} at 1 Hz: {ours}"
            yield f"  pandas: {pandas}; {ours.against(pandas)} (reach: {reach})"
            yield f"  before tuning: {took['last']}; {ours.against(took['last'])}"
            ours, last = took["ours again"], took["last again"]
            yield f"  with nothing new to read: {ours}"
            yield f"    before tuning: {last}; {ours.against(last)} (reach: 0.5)"


def help_page(repeats):
    seconds = median(timed(WELLTALLY, "--help").wall for _ in range(3 * repeats))
    yield f"welltally --help: {seconds:.2f} s (reach: 0.3)"


def _compiled(source, target):
    """A copy with its bytecode, as an installed release has."""
    for package in _PACKAGES:
        shutil.copytree(source / package, target / package, ignore=lambda *_: ["__pycache__"])
    compileall.compile_dir(target, quiet=1)
    return target


def _in_turn(releases, folder):
    took = {"pandas": timed(PEER_PYTHON, PEERS / "pandas_sum.py", folder / "week.csv")}
    run = [sys.executable, "-P", "-m", "pipeline", "run", folder / "site.toml", "--data"]
    for turn in ("", " again"):
        for name, source in releases.items():
            env = os.environ | {"PYTHONPATH": str(source)}
            took[name + turn] = timed(*run, source / "data", env=env)
        if len({took[name + turn].output.splitlines()[-1] for name in releases}) > 1:
            raise SystemExit("the two releases give different totals")
    for source in releases.values():
        with Ledger.open(source / "data") as ledger:
            months = ledger.records(period="month")
        summed = sum(one.averages["differential_pa"] / 100 * one.flow_time_s for one in months)
        load.require_equal(summed, float(took["pandas"].output), "the sum of the differential")
        shutil.rmtree(source / "data")
    return took


def _medians(rounds):
    seconds = defaultdict(list)
    for took in rounds:
        for name, one in took.items():
            seconds[name].append((one.wall, one.cpu))
    return {name: Timed(*np.median(pairs, axis=0)) for name, pairs in seconds.items()}


def _cpu_of_children():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
