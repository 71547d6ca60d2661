"""Small sites for the books, in UTC, so that every expected figure can be worked out by hand.

`paper`: wells a and b are tested at 10 m3/d. In January 600 m3 are sold and the tank gains 20, so
each well has 310 m3 both theoretical and corrected, and sells 300.

`gas`: from 28 January, meter m gives 1,000 Sm3/d and well a is tested at 1,000. Sales meter s
reads 1,900 and flare meter f 100. The log ends on 3 February.
"""

from datetime import datetime, timedelta

from connectors.entries.sheets import QUANTITIES
from tests.pipeline.accounts.pad import SIGNED, Pad

HEADER = """
[site]
id = "elk"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "1 h"
[entries]
folder = "entries"
"""
PAPER = """
[wells.a]
[wells.b]
[tanks.t]
[allocations.oil]
product = "oil"
sources = ["a", "b"]
tickets = true
tanks = ["t"]
owners.a = { op = "50 %", pa = "50 %" }
"""
GAS = (
    '[sources.log]\nkind = "file"\npath = "log*.csv"\nstale_after = "25 h"\n'
    + "".join(
        f'[tags.{run}]\nunit = "Sm3/d"\n[runs.{run}]\nkind = "reported"\nproduct = "gas"\n'
        f'rate = "{run}"\nheating_value = "40 MJ/Sm3"\n'
        for run in "msf"
    )
    + """
[wells.a]
heating_value = "40 MJ/Sm3"
[allocations.gas]
product = "gas"
allocate = ["volume", "energy"]
sources = ["m", "a"]
sales = ["s"]
flare = ["f"]
"""
)
COLUMNS = [*("kind", "name", "time", "through", "number", "party", "accepted"), *QUANTITIES]


def ticket(time, number, m3, system="oil"):
    return {"kind": "ticket", "name": system, "time": time, "number": number, "volume": f"{m3} m3"}


def stock(time, m3, tank="t"):
    return {"kind": "stock", "name": tank, "time": time, "volume": f"{m3} m3"}


def well_test(well, time, rate, fluid="oil"):
    return {"kind": "test", "name": well, "time": time, fluid: f"{rate} Sm3/d"}


def change(at, text, table="allocations.oil"):
    return f'\n[[{table}.changes]]\nat = {at}\nby = "accounts"\nreason = "told late"\n{text}\n'


TESTS = [well_test("a", "2025-12-20", 10), well_test("b", "2025-12-20", 10)]
GAUGINGS = [stock("2026-01-01 00:00", 50), stock("2026-02-01 00:00", 70)]
TICKETS = [ticket(f"2026-01-{day} 12:00", n, 200) for n, day in enumerate((10, 20, 31), 1)]


class Battery(Pad):
    def __init__(self, folder, text, database=None):
        super().__init__(folder, database)
        self.site.write_text(HEADER + text)
        (folder / "entries").mkdir(exist_ok=True)

    def add(self, text):
        self.site.write_text(self.site.read_text() + text)
        return self

    def sheet(self, name, *rows):
        lines = [",".join([*(str(row.get(key, "")) for key in COLUMNS), "clerk"]) for row in rows]
        text = "\n".join([",".join([*COLUMNS, "by"]), *lines, ""])
        (self.folder / "entries" / f"{name}.csv").write_text(text)
        return self

    def meter(self, first="2026-01-28", **columns):
        """A row each day."""
        start = datetime.fromisoformat(first)
        rows = [
            ",".join(map(str, [start + timedelta(days=n), *values]))
            for n, values in enumerate(zip(*columns.values(), strict=True))
        ]
        text = "\n".join([",".join(["time", *columns]), *rows, ""])
        (self.folder / f"log-{first}.csv").write_text(text)
        return self

    def book(self, kind, name, time, **cells):
        """Straight into the ledger."""
        reject = ["--reject"] if cells.pop("accepted", "") == "no" else []
        options = [word for key, text in cells.items() for word in (f"--{key}", text)]
        return self("book", self.site, kind, name, "--at", time, *options, *reject, "--by", "clerk")

    def close(self, month="2026-01", *options):
        return self("close", month, "--by", "accounts", *options)

    def preview(self, start, end):
        return self("recalc", self.site, "--from", start, "--to", end, *SIGNED)

    def month(self, figure, *options, month="2026-01", by="source", **where):
        """Restated, unless other options are given."""
        kind = "owners" if by == "owner" else "allocation"
        sums = {}
        for row in self.export(kind, "--period", "month", *(options or ["--restated"])):
            if row["start"][:7] == month and all(row[k] == v for k, v in where.items()):
                sums[row[by]] = round(sums.get(row[by], 0) + float(row.get(figure) or 0), 3)
        return sums

    def doubts(self, *options):
        """The open exceptions: kind, subject and volume, in their order."""
        return [
            (row["kind"], row["subject"], float(row["volume"]) if row["volume"] else None)
            for row in self.export("exceptions", *options)
            if row["status"] == "open"
        ]


def paper(folder, database=None):
    battery = Battery(folder, PAPER, database).sheet("tests", *TESTS).sheet("stock", *GAUGINGS)
    return battery.sheet("tickets", *TICKETS)


def gas(folder, **meters):
    battery = Battery(folder, GAS).sheet("tests", well_test("a", "2025-12-20", 1000, "gas"))
    return battery.meter(**{"m": [1000] * 7, "s": [1900] * 7, "f": [100] * 7} | meters)
