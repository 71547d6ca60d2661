"""Expected figures are worked by hand from the site's steady flows."""

import hashlib
import json
import zipfile

import pytest
from pytest import approx  # noqa: PT013

from metering.errors import InputError


def lines(pad, *options):
    rows = pad.export("allocation", "--period", "month", *options)
    return {(row["start"][:7], row["source"]): row for row in rows}


def correct(pad, factor):
    pad.site.write_text(
        "\n".join(
            f"meter_factor = {factor}" if line.startswith("meter_factor") else line
            for line in pad.site.read_text().splitlines()
        )
    )
    return pad.recalc("2026-01-01", "2026-02-01")


def test_a_correction_to_a_closed_month_is_booked_in_the_open_one(any_pad):
    pad = any_pad.log(0, 73).run()
    assert "is closed" in pad("close", "2026-01", "--by", "accounts")
    assert "closed already" in pad("close", "2026-01")
    january = ("--to", "2026-02-01")
    as_closed = pad.export("records", *january), pad.export("allocation", *january)
    cursor = pad.export("records", "--since", "0")[0]["cursor"]

    assert "2026-01 is closed; its difference is booked in 2026-02" in correct(pad, 2.0)
    assert (pad.export("records", *january), pad.export("allocation", *january)) == as_closed
    assert pad.export("records", "--since", cursor) == []
    assert pad.figures("a", "month") == approx([48, 25])
    assert pad.figures("a", "month", "prior_period_oil_sm3") == [None, approx(48)]
    assert pad.figures("a", "month", "oil_sm3", "--restated") == approx([96, 25])

    # January sold 144 m3 and kept 48. Well A had 1/4 of each, and now has 2/5.
    booked = {
        (row["subject"], row["source"], row["owner"], row["figure"]): float(row["difference"])
        for row in pad.export("adjustments", "--from", "2026-02-01", "--since", cursor)
    }
    assert booked["a", "", "", "oil_sm3"] == approx(48)
    assert booked["oil", "a", "", "sales"] == approx(144 * 0.15) == -booked["oil", "b", "", "sales"]
    assert booked["oil", "a", "partner", "sales"] == approx(144 * 0.15 / 4)
    found = lines(pad)
    assert float(found["2026-01", "a"]["closing"]) == approx(12)
    assert float(found["2026-02", "a"]["opening"]) == approx(48 * 0.4)
    assert float(found["2026-02", "a"]["prior_period_sales"]) == approx(144 * 0.15)

    correct(pad, 1.5)
    assert pad.figures("a", "month", "prior_period_oil_sm3")[1] == approx(24)
    pad.log(73, 100).run()
    assert float(lines(pad)["2026-02", "a"]["opening"]) == approx(48 / 3)
    assert "adjustments checked" in pad("verify")


def test_a_month_closes_where_the_data_ends_and_later_samples_adjust_it(pad):
    pad.edit('count = { unit = "pulses", rollover = 5000 }', 'count = { unit = "Sm3/h" }')
    site = pad.site.read_text()
    run_a = site[site.index("[runs.a]") : site.index("[runs.b]")]
    pad.edit(run_a, '[runs.a]\nkind = "reported"\nproduct = "oil"\nrate = "count"\n')
    pad.log(0, 48 - 1 / 6, count=lambda *_: 1).run()
    assert pad.export("records", "--period", "month", "--since", "0") == []
    pad("close", "2026-01")
    assert pad.figures("b", "month", "oil_sm3", "--since", "0") == approx([144])
    assert len(pad.export("allocation", "--period", "month", "--since", "0")) == 2
    assert "sound" in pad("verify")

    header = "time,count,b,sold,level,dp,p,check"
    (pad.folder / "log-1.csv").write_text(
        f"{header}\n2026-01-31T23:55:00Z,1,15,3,0.797,100,30,6000\n"
    )
    pad.log(48, 75, count=lambda *_: 1).run()
    [row] = [row for row in pad.export("adjustments") if row["subject"] == "b"]
    assert float(row["difference"]) == approx((15 - 3) * 5 / 60)
    assert pad.figures("b", "month")[0] == approx(144)
    assert "conflicting_repeat" not in pad("export", "events")
    assert "sound" in pad("verify")


def test_a_month_that_is_not_over_says_what_it_lacks(pad):
    pad.log(0, 48 - 1 / 6).run()
    with pytest.raises(InputError, match=r"records of a do not.*including 2026-02-01T00:00:00"):
        pad("close", "2026-01")
    pad.log(48, 48).run()
    for month, message in [
        ("2026-02", "do not reach its end"),
        ("2025-12", "no records in that month"),
        ("January", "write it like 2026-03"),
    ]:
        with pytest.raises(InputError, match=message):
            pad("close", month)
    correct(pad, 1.5)  # also of the last period, which the engine still holds open
    pad("close", "2026-01")
    assert pad.figures("a", "month", "oil_sm3", "--since", "0") == approx([72])
    pad.log(48, 80).run()
    assert pad.export("adjustments") == []
    assert "sound" in pad("verify")


def test_the_audit_package_holds_one_meter_and_month(pad, tmp_path):
    pad.log(0, 50).run()("close", "2026-01", "--by", "accounts")
    correct(pad, 1.5)
    for run in "ab":
        pad("audit", run, "2026-01", "--output", tmp_path / f"{run}.zip")
    with zipfile.ZipFile(tmp_path / "a.zip") as package:
        files = {name: package.read(name) for name in package.namelist()}
    manifest = json.loads(files.pop("manifest.json"))
    assert manifest["sha256"] == {name: hashlib.sha256(f).hexdigest() for name, f in files.items()}
    assert (manifest["head"], manifest["closed"]["by"]) == (str(pad.head()), "accounts")
    rows = {name: file.count(b"\n") - 1 for name, file in files.items()}
    assert (rows["hourly.csv"], rows["hourly-all-revisions.csv"], rows["daily.csv"]) == (48, 96, 2)
    assert (rows["adjustments.csv"], rows["alarms.csv"]) == (2, 0)
    assert b"runs.a.meter_factor,1.5" in files["settings.csv"]
    assert b"recalculated" in files["events.csv"]
    with zipfile.ZipFile(tmp_path / "b.zip") as package:
        assert b"recalculated" not in package.read("events.csv")
