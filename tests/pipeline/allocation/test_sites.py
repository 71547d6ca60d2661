"""Small sites from their files to the ledger. Expected values are worked out by hand."""

from datetime import datetime, timedelta

import openpyxl
import pytest

from connectors.ledger import Ledger
from connectors.site_files import load_site_file
from metering.allocation_messages import Allocation
from pipeline.embedded.runner import EmbeddedRunner
from tests.command import export, welltally
from tests.formats.books import command
from tests.processors.allocation.days import column

HEADER = """
[site]
id = "{site}"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "1 h"
"""
SOURCE = '[sources.log]\nkind = "file"\npath = "*.csv"\nstale_after = "25 h"\n'
START = datetime.fromisoformat("2026-01-30")


def reported(*names, product="oil"):
    return "".join(
        f'[tags.{name}]\nunit = "Sm3/d"\n'
        f'[runs.{name}]\nkind = "reported"\nproduct = "{product}"\nrate = "{name}"\n'
        for name in names
    )


def write_site(folder, text, source=SOURCE):
    folder.mkdir(exist_ok=True)
    (folder / "site.toml").write_text(HEADER.format(site=folder.name) + source + text)
    return folder / "site.toml"


def write_log(site, first_hour, step_hours, **columns):
    rows = [
        ",".join(map(str, [START + timedelta(hours=first_hour + n * step_hours), *values]))
        for n, values in enumerate(zip(*columns.values(), strict=True))
    ]
    text = "\n".join([",".join(["time", *columns]), *rows]) + "\n"
    (site.parent / f"log-{first_hour:03}.csv").write_text(text)


def run(data, *sites):
    """The ledger's allocations by system, product and period, in order of time."""
    found = {}
    with Ledger.open(data) as ledger:
        for site in sites:
            EmbeddedRunner(load_site_file(site), data, ledger).run()
        for result in ledger.latest(Allocation):
            found.setdefault((result.system, result.product, result.period), []).append(result)
    return found


BATTERY = '[allocations.battery]\nproduct = "oil"\nsources = ["a", "b"]\nsales = ["out"]\n'


def test_a_file_that_ends_with_the_month_gives_the_month_and_the_next_file_settles_it(tmp_path):
    site = write_site(tmp_path / "north", reported("a", "b", "out") + BATTERY)
    write_log(site, 0, 12, a=[10] * 4, b=[30] * 4, out=[36] * 4)
    found = run(tmp_path / "data", site)
    (month,) = found["battery", "oil", "month"]
    assert (column(month, "sales"), month.as_of) == ({"a": 18, "b": 54}, month.end)
    assert [day.total.sales for day in found["battery", "oil", "day"]] == [36, 36]

    write_log(site, 48, 12, a=[10] * 2, b=[30] * 2, out=[36] * 2)
    settled = run(tmp_path / "data", site, site)["battery", "oil", "month"][0]
    assert (settled.lines, settled.as_of, settled.revision) == (month.lines, None, 0)


def test_sites_run_one_after_the_other_agree_in_either_order(tmp_path):
    north = write_site(
        tmp_path / "north", reported("a", "out") + BATTERY.replace('"b"', '"south/pad"')
    )
    pad = '[allocations.pad]\nproduct = "oil"\nsources = ["p", "q"]\npart_of = "north/battery"\n'
    south = write_site(tmp_path / "south", reported("p", "q") + pad)
    write_log(north, 0, 24, a=[20] * 4, out=[90] * 4)
    write_log(south, 0, 24, p=[20] * 4, q=[60] * 4)

    waiting = run(tmp_path / "one", north)["battery", "oil", "month"][0]
    assert (waiting.missing, waiting.provisional) == (("south/pad",), True)
    found = run(tmp_path / "one", south)
    assert found == run(tmp_path / "other", south, north)
    month = found["pad", "oil", "month"][0]
    assert (column(month, "sales"), month.provisional) == ({"p": 36, "q": 108}, False)


def test_a_site_that_has_gone_for_good_is_no_longer_waited_for(tmp_path):
    text = reported("a", "out") + BATTERY.replace('"b"', '"south/pad"')
    site = write_site(tmp_path / "north", text)
    write_log(site, 0, 24, a=[20] * 4, out=[18] * 4)
    assert run(tmp_path / "data", site)["battery", "oil", "month"][0].provisional

    text += '[[allocations.battery.changes]]\nat = 2026-01-30\nby = "x"\nreason = "sold"\n'
    write_site(tmp_path / "north", text + 'sources = ["a"]')
    write_log(site, 96, 24, a=[20] * 2, out=[18] * 2)
    month = run(tmp_path / "data", site)["battery", "oil", "month"][0]
    assert (month.provisional, month.missing, month.total.sales) == (False, ("south/pad",), 36)


def test_a_dated_change_and_a_system_that_is_put_under_another(tmp_path):
    change = '[[allocations.battery.changes]]\nat = 2026-01-31\nby = "x"\nreason = "b is sold"\n'
    text = reported("a", "b", "out", "far") + BATTERY + change + 'sources = ["a"]\n'
    site = write_site(tmp_path / "north", text)
    write_log(site, 0, 24, a=[10] * 3, b=[30] * 3, out=[40, 10, 10], far=[0] * 3)
    month = run(tmp_path / "data", site)["battery", "oil", "month"][0]
    assert column(month, "sales") == {"a": 20, "b": 30}

    plant = '[allocations.plant]\nproduct = "oil"\nsources = ["battery"]\nsales = ["far"]\n'
    write_site(tmp_path / "north", text + plant)
    write_log(site, 72, 24, a=[10] * 2, b=[30] * 2, out=[10] * 2, far=[8] * 2)
    days = run(tmp_path / "data", site)["battery", "oil", "day"]
    # From the first open day, 1 February, it sells what the plant has measured.
    assert [day.total.sales for day in days] == [40, 10, 0, 8, 8]
    command("verify", "--data", tmp_path / "data")


def test_a_silent_counter_is_named_until_it_is_read(tmp_path):
    counter = """
        [tags.b]
        unit = "pulses"
        counts = "running"
        [runs.b]
        kind = "liquid"
        pulses = "b"
        k_factor = "1 pulses/m3"
        temperature = "15 degC"
        water_cut = 0
        oil_density = "850 kg/m3"
    """
    site = write_site(tmp_path / "north", reported("a", "out") + counter + BATTERY)
    write_log(site, 0, 6, a=[10] * 6, out=[40] * 6, b=[0, *[""] * 5])
    day = run(tmp_path / "data", site)["battery", "oil", "day"][0]
    assert (day.missing, day.as_of) == (("b",), day.end)

    write_log(site, 36, 6, a=[10] * 3, out=[40] * 3, b=[45, 50, 55])
    day = run(tmp_path / "data", site)["battery", "oil", "day"][0]
    assert (column(day, "sales"), day.estimated, day.as_of) == ({"a": 10, "b": 30}, ("b",), None)


def test_a_gauge_is_read_at_the_end_of_the_day_and_corrected_for_temperature(tmp_path):
    tank = """
        [tags.level]
        unit = "ft"
        [tanks.t]
        level = "level"
        strapping = [["0 ft", "0 m3"], ["10 ft", "100 m3"], ["20 ft", "300 m3"]]
        temperature = "40 degC"
        oil_density = "860 kg/m3"
        water_cut = "2 %"
    """
    site = write_site(
        tmp_path / "north", reported("a", "b", "out") + tank + BATTERY + 'tanks = ["t"]'
    )
    write_log(site, 0, 24, a=[1] * 4, b=[1] * 4, out=[0] * 4, level=[5, 15, 25, 16])
    first, second, *_ = run(tmp_path / "data", site)["battery", "oil", "day"]
    # Table 54A's formula: alpha = 613.9723 / 860^2, and CTL = exp(-25 alpha (1 + 20 alpha)).
    assert first.total.opening == pytest.approx(50 * 0.98 * 0.97912, abs=0.002)
    assert first.total.closing == pytest.approx(200 * 0.98 * 0.97912, abs=0.002)
    assert second.total.closing == first.total.closing  # 25 ft is off the table
    assert (first.estimated, second.estimated) == ((), ("t",))


def test_gas_by_energy_and_component_from_a_meter_and_a_tested_well(tmp_path):
    def meter(name, heat, analysis):
        return f"""
            [tags.{name}]
            unit = "m3/d"
            [runs.{name}]
            kind = "linear-gas"
            rate = "{name}"
            pressure = "101.325 kPa(a)"
            temperature = "15 degC"
            compressibility = "ideal"
            heating_value = "{heat} MJ/Sm3"
            composition = {{ {analysis} }}
        """

    rest = """
        [tags.open]
        unit = "fraction"
        [wells.b]
        on_stream = "open"
        heating_value = "50 MJ/Sm3"
        composition = { C1 = 70, C2 = 30 }
        [entries]
        folder = "entries"
    """
    text = meter("a", 40, "C1 = 90, C2 = 10") + meter("out", 44, "C1 = 80, C2 = 20") + rest
    system = BATTERY.replace('"oil"', '"gas"') + 'allocate = ["volume", "energy", "component"]'
    site = write_site(tmp_path / "north", text + system)
    write_log(site, 0, 12, a=[1000] * 3, out=[1800] * 3, open=[1, 0, 0])
    (site.parent / "entries").mkdir()
    (site.parent / "entries/tests.csv").write_text(
        "kind,name,time,gas,by\ntest,b,2026-01-02,2 e3m3/d,day shift\n"
    )
    found = run(tmp_path / "data", site)
    sales = {key[1]: column(days[0], "sales") for key, days in found.items() if key[2] == "day"}
    assert sales == {
        "gas": {"a": 900, "b": 900},
        "energy": {"a": 35200, "b": 44000},
        "gas-C1": {"a": 810, "b": 630},
        "gas-C2": {"a": 90, "b": 270},
    }

    # A new analysis for the second half of the day: a's gas now holds 200 Sm3 of ethane.
    change = '[[runs.a.changes]]\nat = 2026-01-30T12:00:00\nby = "lab"\nreason = "sample"\n'
    site.write_text(f"{site.read_text()}\n{change}composition = {{ C1 = 70, C2 = 30 }}")
    span = ["--from", "2026-01-30", "--to", "2026-01-31", "--by", "lab", "--reason", "sample"]
    command("recalc", site, *span, "--yes", "--data", tmp_path / "data")
    ethane = run(tmp_path / "data")["battery", "gas-C2", "day"][0]
    assert column(ethane, "sales") == {"a": 144, "b": 216}
    command("verify", "--data", tmp_path / "data")


def test_a_battery_without_instruments_runs_on_booked_entries(tmp_path):
    text = """
        [entries]
        folder = "entries"
        [wells.a]
        [wells.b]
        [tanks.t]
        [allocations.battery]
        product = "oil"
        sources = ["a", "b"]
        tickets = true
        tanks = ["t"]
    """
    site, data = write_site(tmp_path / "north", text, source=""), tmp_path / "data"
    (site.parent / "entries").mkdir()
    (site.parent / "entries/january.csv").write_text(
        "kind,name,time,oil,volume,by\n"
        "test,a,2025-12-20,1 m3/d,,pumper\ntest,b,2025-12-21,3 m3/d,,pumper\n"
        "stock,t,2026-01-01 00:00,,10 m3,pumper\nstock,t,2026-02-01 00:00,,30 m3,pumper\n"
    )
    assert run(data, site)["battery", "oil", "month"][0].total.corrected == 20

    ticket = ["--number", "7", "--volume", "100 m3", "--at", "2026-01-15T09:00", "--by", "hauler"]
    welltally("book", site, "ticket", "battery", *ticket)
    month = run(data, site)["battery", "oil", "month"][0]
    assert (column(month, "corrected"), month.revision) == ({"a": 30, "b": 90}, 1)

    # By June the stage has forgotten January; the ledger has not.
    later = site.parent / "entries/june.csv"
    later.write_text("kind,name,time,number,volume,by\nticket,battery,2026-06-05,8,1 m3,hauler\n")
    run(data, site)
    later.write_text(later.read_text() + "ticket,battery,2026-01-20,9,40 m3,hauler\n")
    month = run(data, site)["battery", "oil", "month"][0]
    assert (column(month, "corrected"), month.revision) == ({"a": 40, "b": 120}, 2)
    listed = export("entries", data, "--run", "battery", "--to", "2026-02-01")
    assert [(row["volume_sm3"], row["by"]) for row in listed] == [
        ("100", "hauler"),
        ("40", "hauler"),
    ]
    assert {row["top_system"] for row in listed} == {"north/battery"}
    refusal = welltally("book", site, "ticket", "batery", *ticket, status=2)
    assert "did you mean 'battery'?" in refusal.stderr


def test_a_month_of_volves_daily_wells_matches_its_monthly_sheet(shared, tmp_path):
    """Equinor's data. It has no export meter, so the wells' daily sum stands in for one."""
    book = openpyxl.load_workbook(
        shared / "field-data/equinor-volve/Volve production data.xlsx", read_only=True
    )
    daily, monthly = (list(sheet.iter_rows(min_row=2, values_only=True)) for sheet in book)
    book.close()
    fluids = ("oil", "gas", "water")
    published = {
        (row[0], fluid): volume
        for row in monthly
        if row[2:4] == (2014, 6) and row[5] != "NULL"
        for fluid, volume in zip(fluids, row[5:8], strict=True)
    }
    days = {}
    for row in daily:
        if (row[0].year, row[0].month) == (2014, 6) and (row[3], "oil") in published:
            for fluid, volume in zip(fluids, row[18:21], strict=True):
                days.setdefault(row[0], {})[f"{row[3]} {fluid}"] = volume
    wells, text = sorted({well for well, _ in published}), ""
    for fluid in fluids:
        sources = [f"{well} {fluid}" for well in wells]
        for day in days.values():
            day[f"export {fluid}"] = sum(day[source] for source in sources)
        for name in (*sources, f"export {fluid}"):
            text += f'[tags."{name}"]\nunit = "Sm3/d"\n[runs."{name}"]\nkind = "reported"\n'
            text += f'product = "{fluid}"\nrate = "{name}"\n'
        text += f'[allocations.{fluid}]\nproduct = "{fluid}"\nsources = {sources}\n'
        text += f'sales = ["export {fluid}"]\n'
    site = write_site(tmp_path / "volve", text)
    names = list(days[min(days)])
    rows = [[f"{day:%Y-%m-%d}", *(days[day][name] for name in names)] for day in sorted(days)]
    lines = [",".join(map(str, row)) + "\n" for row in [["time", *names], *rows]]
    (site.parent / "june.csv").write_text("".join(lines))

    run(tmp_path / "data", site)
    found = export("allocation", tmp_path / "data", "--period", "month")
    assert len(published) == 15
    assert {tuple(row["source"].rsplit(" ", 1)): float(row["sales"]) for row in found} == (
        pytest.approx(published, abs=0.001, rel=0)
    )
