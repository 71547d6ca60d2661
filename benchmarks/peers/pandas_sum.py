"""Read a CSV file, and sum it by the minute."""

import sys

import pandas as pd

samples = pd.read_csv(sys.argv[1], parse_dates=["time"], index_col="time")
print(samples.resample("1min").sum()["dp0"].sum())
