"""A small test whose figures can be worked out in the head, and the demo's report in Chromium."""

import html
import json
import re
import shutil
import subprocess

import pytest

from connectors.archive import Archive
from connectors.ledger import Ledger
from dashboards.report import Request, render_report
from metering.errors import InputError
from metering.messages import Trend
from pipeline.refill import site_messages
from tests.formats.books import command
from tests.pipeline.accounts.pad import Pad
from tests.servers import unavailable

ODD = "</script><img src=x onerror=document.title=1>"
SITE = f"""
[site]
id = "{ODD}"
timezone = "Europe/Oslo"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"

[sources.log]
kind = "file"
path = "log.csv"

[tags]
"{ODD}" = {{ column = "up", unit = "bara" }}
down = {{ unit = "bara" }}
gas = {{ unit = "Sm3/d" }}
oil = {{ unit = "Sm3/d" }}

[runs]
gas = {{ kind = "reported", product = "gas", rate = "gas", low_flow_cutoff = "1 Sm3/d" }}
oil = {{ kind = "reported", product = "oil", rate = "oil", low_flow_cutoff = "1 Sm3/d" }}

[chokes.main]
upstream = "{ODD}"
downstream = "down"
flowing = "gas"
changes = [{{ at = 2026-03-02T03:00:00, by = "night shift", reason = "{ODD}" }}]
"""


def reading(minute):
    """Two hours of flow with a stop and a gap, an hour shut in, and an hour on a larger choke."""
    if 30 <= minute < 33 or 120 <= minute < 180:
        return "200,200,0,0"
    if 60 <= minute < 90:
        return "100,40,,240"
    return "100,40,24000,240" if minute < 120 else "80,48,48000,240"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("test")
    rows = [f"2026-03-02 {m // 60:02}:{m % 60:02}:00,{reading(m)}" for m in range(240)]
    (folder / "log.csv").write_text("\n".join(["time,up,down,gas,oil", *rows, ""]))
    (folder / "site.toml").write_text(SITE)
    command("run", folder / "site.toml", "--data", folder)
    return folder


def page_of(data, **request):
    with Ledger.open(data) as ledger:
        return render_report(ledger, data, Request(**request))


def table(page, title):
    def cells(text, tag):
        found = re.findall(rf"<{tag}\b[^>]*>(.*?)</{tag}>", text)
        return [html.unescape(re.sub(r"<[^>]+>", "", cell)) for cell in found]

    head, body = re.search(rf"<h2>{title}</h2>(.*?)<tbody>(.*?)</tbody>", page, re.S).groups()
    rows = [cells(row, "td") for row in body.split("</tr>")[:-1]]
    return {name: list(column) for name, *column in zip(cells(head, "th"), *rows, strict=True)}


def plots(page):
    found = json.loads(re.search(r'id="plots"[^>]*>(.*?)</script>', page)[1])["charts"]
    return {chart["title"]: {line["name"]: line["y"] for line in chart["lines"]} for chart in found}


def in_chromium(path, profile):
    if not (chromium := shutil.which("chromium")):
        unavailable("Chromium is not installed: apt-get install chromium")
    options = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    command = [chromium, *options.split(), f"--user-data-dir={profile}", path.as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return page[: page.index("<footer>")]


def test_flow_periods(data):
    assert table(page_of(data, gas_run="gas", oil_run="oil"), "Flow periods") == {
        "Period": ["Flow 1", "No flow 1", f"Flow 2 {ODD}"],
        "Start": ["2026-03-02 00:00", "2026-03-02 02:00", "2026-03-02 03:00"],
        "Length": ["2 h", "1 h", "1 h"],
        "Upstream bara": ["102.5", "200.0", "80.0"],
        "Downstream bara": ["44.0", "200.0", "48.0"],
        "Gas Sm³/d": ["23,200.0", "0.0", "48,000.0"],  # 87 of the 90 measured minutes
        "Oil Sm³/d": ["234.0", "0.0", "240.0"],
        "GOR Sm³/Sm³": ["100", "\N{EN DASH}", "200"],  # of the minutes that have both
        "Total gas Sm³": ["1,450.0", "0.0", "2,000.0"],
        "Total oil Sm³": ["19.5", "0.0", "10.0"],
        "Subcritical": ["\N{EN DASH}", "\N{EN DASH}", "1 h"],
        "Missing": ["30 min", "\N{EN DASH}", "\N{EN DASH}"],
    }


def test_plots_show_gaps_and_both_limits(data):
    found = plots(page_of(data, gas_run="gas", oil_run="oil"))
    minutes = (0, 70, 150, 200)
    assert [found["Gas rate"]["gas"][m] for m in minutes] == [24000, None, 0, 48000]
    assert [found["Gas-oil ratio"]["GOR"][m] for m in minutes] == [100, None, None, 200]
    choke = found["Critical flow: choke main"]
    assert [choke["ratio"][m] for m in (0, 150, 200)] == [0.4, None, 0.6]
    assert ({*choke["warning"]}, {*choke["critical"]}) == ({0.5}, {0.55})


def test_a_reported_rate_is_not_taken_for_the_wells_unasked(data):
    page = page_of(data)
    assert "Gas rate" in plots(page)
    assert "Gas-oil ratio" not in plots(page)


def test_a_range_in_field_units(data, tmp_path):
    options = ["--from", "2026-03-02T03:00", "--units", "field", "--gas-run", "gas"]
    command("report", "--data", data, *options, "--oil-run", "oil", "-o", tmp_path / "r.html")
    periods = table((tmp_path / "r.html").read_text("utf-8"), "Flow periods")
    # 14.5038 psi a bar, 35.3147 cubic feet and 6.28981 barrels a cubic metre
    assert periods["Upstream psia"] == ["1,160.3"]
    assert (periods["Total gas Mcf"], periods["Total oil stb"]) == (["70.6"], ["62.9"])
    assert periods["GOR scf/stb"] == ["1,123"]


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"start": "2027-01-01"}, "no records in that time"),
        ({"end": "yesterday"}, "--to"),
        ({"site": "other"}, "--site"),
        ({"oil_run": "gas"}, "--oil-run"),
    ],
)
def test_a_request_that_cannot_be_met(data, request_, words):
    with pytest.raises(InputError, match=words):
        page_of(data, **request_)


def test_names_stay_text_in_a_browser(data, tmp_path):
    (tmp_path / "report.html").write_text(page_of(data), "utf-8")
    page = in_chromium(tmp_path / "report.html", tmp_path / "profile")
    assert f"<title>{html.escape(ODD)}: well test report</title>" in page
    assert f">{html.escape(ODD)}</text>" in page  # in a plot's legend
    assert "<img" not in re.sub(r'="[^"]*"', "", page)


@pytest.mark.servers
def test_the_demos_report_draws_every_plot(demo, tmp_path):
    page = in_chromium(demo.data / "report.html", tmp_path)
    assert page.count('class="plot js-plotly-plot"') == 13
    assert f"<b>{demo.total('gas', 'gas_sm3'):,.1f}</b>" in page
    assert table(page, "Flow periods")["Subcritical"] == ["\N{EN DASH}", "1 h 30 min"]
    assert table(page, "Alarms")["Subject"] == ["main", "downhole_p", "gas-meters", "b", "gas_t"]
    assert "well-b reads" in table(page, "Alarms")["What is wrong, and what to check"][3]
    allocated = table(page, "Allocation: battery, oil")
    sales = [float(text) for text in allocated["Sales Sm³"][2::3]]
    assert sum(sales) == pytest.approx(demo.total("export", "oil_sm3"), abs=0.001)


def test_a_long_report_is_made_from_hours_and_keeps_the_first_part_of_one(tmp_path):
    rows = [f"2026-03-{day} 00:30:00,100,40,1440,1440" for day in ("01", "20")]
    (tmp_path / "log.csv").write_text("\n".join(["time,up,down,gas,oil", *rows, ""]))
    (tmp_path / "site.toml").write_text(
        SITE.replace("[sources", 'calculation_period = "30 min"\n[sources')
    )
    command("run", tmp_path / "site.toml", "--data", tmp_path)
    page = page_of(tmp_path)
    with Ledger.open(tmp_path) as ledger:
        total = sum(day.totals.get("gas_sm3", 0) for day in ledger.records("day", run="gas"))
    assert "a point every 1 h" in page
    assert total >= 1  # the first sample holds for a minute
    assert table(page, "Totals by run")["Gas Sm³"][0] == f"{total:.1f}"


def test_a_site_of_gauges_alone_has_a_report_and_trends_to_rebuild(tmp_path):
    rows = [f"2026-03-02 00:{minute:02}:00,100,40,0,0" for minute in range(30)]
    (tmp_path / "log.csv").write_text("\n".join(["time,up,down,gas,oil", *rows, ""]))
    (tmp_path / "site.toml").write_text(SITE.partition("[runs]")[0])
    command("run", tmp_path / "site.toml", "--data", tmp_path)
    assert plots(page_of(tmp_path))["Other pressures"]["down"] == [40] * 30
    with pytest.raises(InputError, match="no records in that time"):
        page_of(tmp_path, start="2026-03-03")
    with Ledger.open(tmp_path) as ledger:
        refilled = list(site_messages(ledger, Archive(tmp_path), ODD, None, None))
    assert [v for m in refilled if isinstance(m, Trend) for v in m.tags["down"]][:29] == [40e5] * 29


def test_a_closed_month_is_as_it_was_closed_and_balances(corrected):
    """The figures are worked by hand in `lease.py`."""
    page = page_of(corrected.data, start="2026-01-01", end="2026-02-01")
    assert "2026-01 is shown as it was closed. It has been adjusted since" in page
    total = table(page, "Monthly allocation: oil, oil")
    came = ("Opening Sm³", "Corrected Sm³", "Received Sm³", "Recovered Sm³")
    assert [total[name][-1] for name in came] == ["50.000", "930.000", "100.000", "20.000"]
    gone = ("Sales Sm³", "Transferred Sm³", "Closing Sm³")
    assert [total[name][-1] for name in gone] == ["900.000", "20.000", "180.000"]
    changes = table(page, "Adjustments")
    assert "corrected +22.500 Sm3" in changes["Change"][changes["Owner"].index("<Birch>")]
    listed = corrected.export("exceptions", "--from", "2026-01-01", "--to", "2026-02-01")
    assert table(page, "Exceptions")["Subject"] == ["a", "t"]
    assert all(row["id"] in page for row in listed)


def test_a_closed_months_records_agree_with_the_export(tmp_path):
    pad = Pad(tmp_path / "pad").log(0, 50).run()
    pad("close", "2026-01", "--by", "accounts")
    pad.edit("meter_factor = 1.0", "meter_factor = 1.5")
    pad.recalc()
    page = page_of(pad.data, end="2026-02-01")
    totals = table(page, "Totals by run")
    assert totals["Oil Sm³"][totals["Run"].index("a")] == "48.0"
    assert "oil_sm3 +24.000" in page
