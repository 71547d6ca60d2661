"""Whole commands, by the wall clock."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import load
from benchmarks.peers import PEER_PYTHON, PEERS
from connectors.ledger import Ledger

WELLTALLY = Path(sys.executable).with_name("welltally")
WEEK = 7 * 86_400


def wall_seconds(*command):
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, done.stdout


def write_week(folder):
    times = np.datetime64(load.START, "us").astype("M8[s]") + np.arange(WEEK)
    columns = load.readings(np.random.default_rng(0), WEEK)[:3].tolist()
    rows = zip(np.char.replace(times.astype(str), "T", " ").tolist(), *columns, strict=True)
    with (folder / "week.csv").open("w") as file:
        file.write("time,dp0,p0,t0\n")
        file.writelines(f"{when},{dp},{p},{t}\n" for when, dp, p, t in rows)
    (folder / "site.toml").write_text(
        load.site_file("week", 'kind = "file"\npath = "week.csv"', runs=1)
    )


def beside_pandas(repeats):
    pairs = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_week(folder)
        for repeat in range(repeats):
            data = folder / f"data{repeat}"
            ours, _ = wall_seconds(WELLTALLY, "run", folder / "site.toml", "--data", data)
            again, _ = wall_seconds(WELLTALLY, "run", folder / "site.toml", "--data", data)
            theirs, total = wall_seconds(PEER_PYTHON, PEERS / "pandas_sum.py", folder / "week.csv")
            with Ledger.open(data) as ledger:
                (month,) = ledger.records(period="month")
            summed = month.averages["differential_pa"] / 100 * month.flow_time_s
            load.require_equal(summed, float(total), "the sum of the differential")
            pairs.append((ours, again, theirs))
    ours, again, theirs = np.median(pairs, axis=0)
    yield f"run, a week at 1 Hz: {ours:.2f} s; {again:.2f} s with nothing new to read"
    yield f"  pandas: {theirs:.2f} s; ratio {ours / theirs:.2f} (reach: 1.5)"


def help_page(repeats):
    seconds = median(wall_seconds(WELLTALLY, "--help")[0] for _ in range(3 * repeats))
    yield f"welltally --help: {seconds:.2f} s (reach: 0.3)"
