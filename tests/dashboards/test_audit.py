"""The audit packages of wells and systems. That of a meter is tested with closing."""

import csv
import io
import json
import zipfile

import pytest

from metering.errors import InputError
from tests.pipeline.accounts.pad import Pad


def package(site, name, folder):
    site("audit", name, "2026-01", "-o", folder / "audit.zip")
    with zipfile.ZipFile(folder / "audit.zip") as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    return {
        name: list(csv.DictReader(io.StringIO(text))) if name.endswith(".csv") else text
        for name, text in files.items()
    }


def test_a_well_comes_with_all_that_its_volume_rests_on(lease, tmp_path):
    [odd] = (
        row for row in lease.export("exceptions", "--to", "2026-02-01") if row["subject"] == "a"
    )
    lease("accept", odd["id"], "--by", "engineer", "--reason", "new pump")
    lease.correct_after_closing()("reopen", "--by", "controller", "--reason", "ticket 1")
    files = package(lease, "old-b", tmp_path)

    def cells(name, /, *columns, **where):
        rows = (row for row in files[f"{name}.csv"] if where.items() <= row.items())
        return [tuple(row[column] for column in columns) for row in rows]

    revisions = cells("allocation-all-revisions", "corrected", source="b", product="oil")
    assert revisions == [("265",), ("295",)]
    assert len(cells("owners-all-revisions", "owner", source="b", product="oil")) == 4
    assert cells("entries", "volume_sm3", "used", number="1") == [("860", "no"), ("960", "yes")]
    times = {time[:10] for (time,) in cells("entries", "time")}
    assert {"2025-12-20", "2025-12-21", "2026-02-02", "2026-02-05"} <= times
    assert cells("entries", "name", kind="volume")[0] == ("c",)
    assert cells("definitions", "value", name="oil", key="owners.a") == [
        ('{"Aspen":1.0}',),
        ('{"Aspen":0.5,"Cedar":0.5}',),
    ]
    changes = cells("adjustments", "difference", source="b", owner="", figure="corrected")
    assert changes == [("30",), ("-30",)]
    assert cells("closings", "action", "by") == [("closed", "accounts"), ("reopened", "controller")]
    assert cells("exceptions-at-closing", "kind") == [("old_gauging",)]
    assert cells("exceptions", "status", "reason", subject="a") == [("accepted", "new pump")]
    assert cells("acceptances", "by") == [("engineer",)]
    assert files["explanation.txt"] == lease("explain", "b", "2026-01")
    with pytest.raises(InputError, match="no run, well or system 'oli'"):
        package(lease, "oli", tmp_path)


def test_a_name_that_is_a_run_and_a_system_gets_the_files_of_both(tmp_path):
    pad = Pad(tmp_path / "pad")
    pad.edit("[allocations.oil]", "[allocations.sales]")
    files = package(pad.log(0, 50).run(), "sales", tmp_path)
    manifest = json.loads(files["manifest.json"])
    assert (manifest["run"], manifest["systems"]) == ("sales", ["pad/sales"])
    assert [row["oil_sm3"] for row in files["monthly.csv"]] == ["144"]
    assert [row["source"] for row in files["allocation.csv"]] == ["a", "b"]
    assert {row["run"] for row in files["member-days.csv"]} == {"a", "b", "sales"}
    assert "allocation.csv" not in package(pad, "check", tmp_path)
