"""A small site with steady flows, so that every expected figure is a product worked by hand.

Oil well A gives 1 m3/h and well B 3 m3/h; 3 m3/h are sold, and the tank gains the rest.
"""

import csv
import io
from datetime import UTC, datetime, timedelta

from typer.testing import CliRunner

from connectors.ledger import Ledger
from pipeline.cli import app

START = datetime(2026, 1, 30, tzinfo=UTC)
SIGNED = ("--by", "measurement", "--reason", "proving")
SITE = """
[site]
id = "pad"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "30 min"

[sources.logger]
kind = "file"
path = "log-*.csv"
stale_after = "10 min"

[tags]
count = { unit = "pulses", rollover = 5000 }
b = { unit = "Sm3/h" }
sold = { unit = "Sm3/h" }
level = { unit = "m" }
dp = { unit = "mbar" }
p = { unit = "bara", fallback = "last-good" }
check = { unit = "Sm3/h" }

[runs.a]
kind = "liquid"
pulses = "count"
k_factor = "600 pulses/m3"
meter_factor = 1.0
temperature = "15 degC"
water_cut = 0
oil_density = "860 kg/m3"

[runs.b]
kind = "reported"
product = "oil"
rate = "b"

[runs.sales]
kind = "reported"
product = "oil"
rate = "sold"

[runs.check]
kind = "reported"
product = "gas"
rate = "check"
calculation_period = "20 min"

[tanks.tank]
level = "level"
strapping = [["0 m", "0 m3"], ["10 m", "600 m3"]]

[allocations.oil]
product = "oil"
sources = ["a", "b"]
sales = ["sales"]
tanks = ["tank"]
owners.a = { operator = "75 %", partner = "25 %" }

[runs.gas]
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


class Pad:
    def __init__(self, folder, database=None):
        folder.mkdir(exist_ok=True)
        self.folder, self.data, self.database = folder, folder / "data", database
        self.site = folder / "site.toml"
        self.site.write_text(SITE)

    def edit(self, old, new):
        assert old in self.site.read_text()
        self.site.write_text(self.site.read_text().replace(old, new))

    def change_plate(self, at):
        change = f'[[runs.gas.changes]]\nat = {at}\nby = "day shift"\nreason = "flow rose"\n'
        self.site.write_text(f'{SITE}{change}bore = "3.5 in"\n')

    def log(self, first_hour, last_hour, **changes):
        """A row each ten minutes, the last one included. A change is a function of the hour."""
        lines = ["time,count,b,sold,level,dp,p,check"]
        for step in range(round(first_hour * 6), round(last_hour * 6) + 1):
            row = {"count": step * 100 % 5000, "b": 3, "sold": 3, "level": step / 360}
            row |= {"dp": 100 + step % 7, "p": 30, "check": 6000}
            row |= {tag: change(step / 6, row[tag]) for tag, change in changes.items()}
            time = START + timedelta(minutes=10 * step)
            lines.append(",".join(map(str, [time.isoformat(), *row.values()])))
        number = len(list(self.folder.glob("log-*.csv")))
        (self.folder / f"log-{number}.csv").write_text("\n".join(lines) + "\n")
        return self

    def run(self, *options):
        self("run", self.site, *options)
        return self

    def __call__(self, *arguments):
        """A command, in this process for speed. Its errors are raised."""
        where = ["--data", self.data, *(["--database", self.database] if self.database else [])]
        done = CliRunner().invoke(app, list(map(str, [*arguments, *where])), catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stdout

    def recalc(self, start="2026-01-30", end="2026-03-01", *options):
        return self("recalc", self.site, "--from", start, "--to", end, *SIGNED, "--yes", *options)

    def export(self, kind, *options):
        return list(csv.DictReader(io.StringIO(self("export", kind, *options))))

    def figures(self, run, period, column="oil_sm3", *options):
        rows = self.export("records", "--run", run, "--period", period, *options)
        return [float(row[column]) if row[column] else None for row in rows]

    def ledger(self):
        return Ledger.open(self.data, self.database)

    def head(self):
        with self.ledger() as ledger:
            return ledger.head()
