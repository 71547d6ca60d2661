"""The load for the books: an oil battery, written as the files that its operator would have.

Its wells are tested monthly and have two owners each. Two more are metered. Oil is sold through a
meter and by two trucks a day, and the tank is gauged by hand every morning.
"""

import random
from datetime import date, datetime, time, timedelta

FIRST_MONTH = 2024 * 12
_MORNING = time(7)
_METERED = ("north", "south")
_COLUMNS = "kind,name,time,number,volume (m3),oil (m3/d),by"
_HEAD = """
[site]
id = "lease"
timezone = "UTC"
contract_hour = 7
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "1 h"
[sources.logger]
kind = "file"
path = "log-*.csv"
stale_after = "2 h"
[entries]
folder = "entries"
[tanks.tank]
strapping = [["0 m", "0 m3"], ["10 m", "2000 m3"]]
"""
_RUN = """
[tags.{0}]
unit = "m3/d"
[runs.{0}]
kind = "liquid"
rate = "{0}"
meter_factor = 1.0
temperature = "20 degC"
water_cut = 0
oil_density = "860 kg/m3"
"""


def first_day(month):
    """Months count from 0."""
    year, month = divmod(FIRST_MONTH + month, 12)
    return date(year, month + 1, 1)


def days_of(month):
    first, following = first_day(month), first_day(month + 1)
    return [first + timedelta(days=day) for day in range((following - first).days)]


class Lease:
    def __init__(self, folder, wells):
        self.folder, self.site, self.data = folder, folder / "site.toml", folder / "data"
        self._rates = {f"well-{number}": 3 + number * 7 % 11 for number in range(wells)}

    def start(self):
        """The site file, and the tests and the gauging from before the first day."""
        (self.folder / "entries").mkdir(parents=True)
        sources = [*_METERED, *self._rates]
        lines = [_HEAD, *map(_RUN.format, (*_METERED, "lact"))]
        lines += [f'[wells.{well}]\ntest_valid_for = "45 d"' for well in self._rates]
        lines += ["[allocations.oil]", 'product = "oil"', f"sources = {sources}"]
        lines += ['sales = ["lact"]', "tickets = true", 'tanks = ["tank"]']
        for number, source in enumerate(sources):
            share = 50 + number % 16 * 2.5
            lines.append(f'owners.{source} = {{ us = "{share} %", partner = "{100 - share} %" }}')
        self.site.write_text("\n".join(lines) + "\n")
        eve = first_day(0) - timedelta(days=1)
        rows = [f"test,{well},{eve} 10:00,,,{rate},tester" for well, rate in self._rates.items()]
        self._write_sheet(eve, [*rows, f"stock,tank,{first_day(0)} {_MORNING},,500,,pumper"])
        return self

    def deliver(self, days):
        """A log and a sheet that reach to the end of the last day."""
        log, rows = [f"time,{','.join(_METERED)},lact"], []
        for day in days:
            rng, start = random.Random(day.toordinal()), datetime.combine(day, _MORNING)
            for hour in range(day != first_day(0), 25):
                levels = 40, 25, sum(self._rates.values())
                rates = (f"{level * rng.gauss(1, 0.02):.2f}" for level in levels)
                log.append(",".join([str(start + timedelta(hours=hour)), *rates]))
            for well, rate in list(self._rates.items())[day.day - 1 :: 28] * (day.day <= 28):
                rows.append(f"test,{well},{day} 10:00,,,{rate * rng.gauss(1, 0.02):.2f},tester")
            for hour in (11, 15):
                volume = rng.uniform(28, 36)
                rows.append(f"ticket,oil,{day} {hour}:00,{day}-{hour},{volume:.2f},,hauler")
            stock = rng.uniform(495, 505)
            rows.append(f"stock,tank,{start + timedelta(days=1)},,{stock:.2f},,pumper")
        (self.folder / f"log-{days[0]}.csv").write_text("\n".join(log) + "\n")
        self._write_sheet(days[0], rows)

    def move_sheets_away(self, before):
        for sheet in list((self.folder / "entries").iterdir()):
            if date.fromisoformat(sheet.stem) < before:
                sheet.rename(self.folder / sheet.name)

    def prove(self, day, factor):
        """A new meter factor for one well, from that day on."""
        with self.site.open("a") as file:
            file.write(f"[[runs.north.changes]]\nat = {day}T{_MORNING}\nmeter_factor = {factor}\n")
            file.write('by = "measurement"\nreason = "proved"\n')

    def _write_sheet(self, day, rows):
        (self.folder / "entries" / f"{day}.csv").write_text("\n".join([_COLUMNS, *rows]) + "\n")
