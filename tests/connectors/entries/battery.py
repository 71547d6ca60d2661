"""A site with each kind of subject. Its clocks go forward in the contract day of 7 March 2026."""

from datetime import datetime

from metering.site.site_file import parse_site_file
from metering.times import from_datetime

SITE = """
[site]
id = "elk"
timezone = "America/Edmonton"
contract_hour = 8
base_pressure = "101.325 kPa"
base_temperature = "15 degC"

[entries]
folder = "entries"

[sources.log]
kind = "file"
path = "log.csv"

[tags]
q = { unit = "Sm3/d" }

[runs]
lact = { kind = "reported", product = "oil", rate = "q" }
chart = { kind = "reported", product = "gas", rate = "q" }

[wells]
a = { formerly = ["old-a"] }
b = {}
c = {}

[allocations]
north-battery = { product = "oil", sources = ["a", "b", "lact"], tickets = true }
south-tanks = { product = "oil", sources = ["c"], tickets = true }
gas = { product = "gas", sources = ["b", "chart"], tickets = true }
"""


def write_site(folder):
    (folder / "entries").mkdir()
    (folder / "site.toml").write_text(SITE)
    return parse_site_file(SITE.encode(), folder / "site.toml")


def moment(text):
    return from_datetime(datetime.fromisoformat(text))
