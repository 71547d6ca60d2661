"""A site on paper alone, whose January can be worked out by hand.

Theoretical oil: a 15 x 10 + 16 x 20 = 470, b 10 x 720 / 24 = 300, and c, typed and nested, 230.
Production: 900 sold + 20 transferred + 180 closing - 50 opening - 100 received = 950.
The closing stock lies between 100 on 28 January and 260 on 5 February, with 40 sold on each side.
"""

from tests.pipeline.accounts.pad import Pad

SITE = """
[site]
id = "elk"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"

[entries]
folder = "entries"

[wells.a]
heating_value = "40 MJ/m3"
[wells.b]
formerly = ["old-b"]
heating_value = "38 MJ/m3"
[wells.c]
[tanks.t]

[allocations.oil]
product = "oil"
sources = ["a", "b", "satellite"]
tickets = true
tanks = ["t"]
owners.a = { Aspen = "100 %" }
owners.b = { Aspen = "25 %", "<Birch>" = "75 %" }
owners.satellite = { Aspen = "50 %", Cedar = "50 %" }

[[allocations.oil.changes]]
at = 2026-01-16T00:00:00
by = "land"
reason = "Cedar bought in"
owners.a = { Aspen = "50 %", Cedar = "50 %" }

[allocations.satellite]
product = "oil"
sources = ["c"]
owners.c = { Aspen = "50 %", Cedar = "50 %" }

[allocations.gas]
product = "gas"
allocate = ["volume", "energy"]
sources = ["a", "b"]
tickets = true
owners.a = { Aspen = "100 %" }
"""
ENTRIES = """kind,name,time,through,number,party,volume,energy,oil,gas,hours,by
test,a,2025-12-20,,,,,,10 m3/d,1000 Sm3/d,,tester
test,a,2026-01-16,,,,,,20 m3/d,,,tester
test,old-b,2025-12-21,,,,,,10 m3/d,500 Sm3/d,,tester
hours,b,2026-01-03,,,,,,,,0,pumper
volume,c,2026-01-01,2026-01-31,,,230 m3,,,,,measurement
volume,c,2026-02-01,2026-02-10,,,74.19354838709677 m3,,,,,measurement
stock,t,2026-01-01 00:00,,,,50 m3,,,,,pumper
stock,t,2026-01-28 00:00,,,,100 m3,,,,,pumper
stock,t,2026-02-05 00:00,,,,260 m3,,,,,pumper
ticket,oil,2026-01-10 12:00,,1,,860 m3,,,,,hauler
ticket,oil,2026-01-30 12:00,,2,,40 m3,,,,,hauler
ticket,oil,2026-02-02 12:00,,3,,40 m3,,,,,hauler
ticket,gas,2026-01-31,,S1,,45000 Sm3,1800 GJ,,,,buyer
receipt,oil,2026-01-14,,R1,North lease,100 m3,,,,,hauler
transfer,oil,2026-01-20,,T1,well service,20 m3,,,,,pumper
load,b,2026-01-20,,,,20 m3,,,,,pumper
"""


class Lease(Pad):
    def __init__(self, folder, database=None):
        super().__init__(folder, database)
        self.site.write_text(SITE)
        (folder / "entries").mkdir()
        self.sheet = folder / "entries" / "sheet.csv"
        self.sheet.write_text(ENTRIES)

    def correct_after_closing(self):
        """Ticket 1 was 100 more, so January's production is 1,050."""
        self("close", "2026-01", "--by", "accounts")
        self.sheet.write_text(ENTRIES.replace("860 m3,,,,,hauler", "960 m3,,,,,clerk"))
        return self.run()
