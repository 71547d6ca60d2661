"""CPU time and peak memory of the file source alone, on three columns at 1 Hz. Linux only."""

import multiprocessing
import re
import tempfile
import time
from pathlib import Path

import numpy as np

from connectors.site_files import load_site_file
from connectors.sources.files.source import FileSource

DAY_ROWS = 86_400
SITE = """
site = { id = "b", timezone = "UTC", base_pressure = "1 atm", base_temperature = "15 degC" }
sources.logger = { kind = "file", path = "log.csv" }
tags = { a = { unit = "mbar" }, b = { unit = "barg" }, c = { unit = "degC" } }
"""


def write_log(path, days, continental):
    values = np.random.default_rng(1).random((DAY_ROWS, 3)) * 100
    rows = [
        f" {second // 3600:02}:{second // 60 % 60:02}:{second % 60:02},{a:.4f},{b:.3f},{c:.2f}\n"
        for second, (a, b, c) in enumerate(values)
    ]
    marks = str.maketrans(",.", ";,") if continental else {}
    with path.open("w") as file:
        file.write("time,a,b,c\n".translate(marks))
        for day in (np.datetime64("2026-01-10") + np.arange(days)).tolist():
            date = day.strftime("%d/%m/%Y" if continental else "%Y-%m-%d")
            file.write((date + date.join(rows)).translate(marks))


def measure(site, label):
    source = FileSource(load_site_file(site).sources["logger"], None)
    started = time.process_time()
    rows = sum(len(reading.frame.times) for reading in iter(source.read, None))
    seconds = time.process_time() - started
    peak = int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) // 1024
    print(f"| {label} | {rows:,} | {seconds:.1f} s | {peak} MB |")


def main():
    cases = [
        ("A week, clean CSV", 7, False),
        ("Ten weeks, clean CSV", 70, False),
        ("A week, day first with decimal commas", 7, True),
    ]
    with tempfile.TemporaryDirectory() as folder:
        site = Path(folder, "site.toml")
        site.write_text(SITE)
        for label, days, continental in cases:
            write_log(Path(folder, "log.csv"), days, continental)
            fresh = multiprocessing.get_context("spawn").Process(target=measure, args=(site, label))
            fresh.start()
            fresh.join()


if __name__ == "__main__":
    main()
