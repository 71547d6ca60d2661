"""Real files load, and agree with facts that were computed from them with pandas."""

import numpy as np
import pytest

from connectors.drafting.draft import draft_site
from metering.frames import Quality
from tests.command import export
from tests.connectors.files.sites import drain, filled_in, source_of, utc, write_site
from tests.formats.books import command

VOLVE = "equinor-volve/Volve production data.xlsx"


@pytest.fixture
def drafted(shared, tmp_path):
    """Reads a file through the site drafted from it: its times, and each tag's values."""

    def read(name):
        site = tmp_path / "site.toml"
        draft = draft_site([shared / "field-data" / name], tmp_path).text
        site.write_text(filled_in(draft), encoding="utf-8")
        source = source_of(site)
        frames = [reading.frame for reading in drain(source) if reading.frame.tags]
        values = np.hstack([np.where(f.quality == Quality.GOOD, f.values, np.nan) for f in frames])
        assert ", 0 set aside" in source.summary()[0]
        times = np.concatenate([frame.times for frame in frames])
        return times, dict(zip(frames[0].tags, values, strict=True))

    return read


def empty(values):
    return np.count_nonzero(np.isnan(values))


@pytest.mark.parametrize("name", ["data.csv", "data.parquet"])
def test_compressor_starts_and_stops(drafted, name):
    times, tags = drafted(f"petrobras-ccp/{name}")
    assert (len(times), times[0]) == (30, utc("2023-04-04T11:30"))
    assert times[-1] == utc("2023-04-05T03:07:30")
    assert tags["flow_m"].mean() == pytest.approx(18.8144, abs=5e-5)


def test_compressor_historian(drafted):
    times, tags = drafted("petrobras-ccp/data_delta_p.csv")
    assert (len(times), np.diff(times).max()) == (3794, 17_550e6)
    assert [empty(tags[tag]) for tag in ("ps", "ts", "delta_p")] == [134, 22, 76]
    assert np.nanmean(tags["delta_p"]) == pytest.approx(4978.467, abs=5e-4)


def test_gas_plant(drafted):
    times, tags = drafted("petrobras-ccp/UTGCA_1231_A_1s.csv")
    assert len(times) == 3601
    assert tags["utgca_1231_fit_201_a"][:3600].mean() == pytest.approx(5442.688, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "rows", "without_downhole", "lift_gas"),
    [
        ("2/WELL-00010_20171218200131", 5310, 0, 5531.692),
        ("2/WELL-00011_20140515110134", 21_484, 616, 0),
        ("3/WELL-00014_20170918070135", 17_906, 0, 20_165.879),
        ("4/WELL-00001_20170316120203", 7078, 0, 0),
        ("4/WELL-00002_20131209050000", 7190, 0, 0),
        ("4/WELL-00004_20140804220008", 7193, 33, 0),
        ("4/WELL-00010_20180416100133", 7108, 0, 6898.185),
        ("6/WELL-00004_20171031181509", 3586, 0, 0),
    ],
)
def test_offshore_wells(drafted, name, rows, without_downhole, lift_gas):
    times, tags = drafted(f"petrobras-3w/{name}.csv")
    assert (len(times), empty(tags["p_pdg"])) == (rows, without_downhole)
    assert np.nansum(tags["qgl"]) == pytest.approx(lift_gas, abs=5e-4)


def test_a_year_of_downhole_pressure(drafted):
    times, tags = drafted("cognite-indsl/shut_in_pressure_data.gz")
    assert (len(times), np.count_nonzero(np.diff(times) > 60e6)) == (447_092, 69_904)
    assert tags["bottom_hole_pressure"].mean() == pytest.approx(16_532.743, abs=5e-4)


def test_status_words(drafted):
    times, tags = drafted("petrobras-bibmon/real_process_data.csv")
    bad = {tag: empty(values) for tag, values in tags.items() if empty(values)}
    assert (len(times), len(tags)) == (3169, 108)
    assert bad == {"tag70": 326, "tag2": 156, "tag34": 14, "tag36": 1, "tag72": 1}


def test_uneven_sampling_through_init_and_run(shared, tmp_path):
    file = shared / "field-data/cognite-indsl/vol_flow_rate_m3h.csv"
    command("init", tmp_path, "--from", file)
    site = tmp_path / "site.toml"
    run = '[runs.gas]\nkind = "reported"\nproduct = "gas"\nrate = "volumetric_flow_rate"\n'
    site.write_text(site.read_text().replace('unit = "m3/h"', 'unit = "Sm3/h"') + run)
    command("run", site, "--data", tmp_path / "data")
    (day,) = export("records", tmp_path / "data", "--period", "day")
    # The published volume ends at the last row; a run holds that row for one more step.
    rows = [line.split(",") for line in file.read_text().splitlines()[1:]]
    held = float(day["flow_time_s"]) - (utc(rows[-1][0]) - utc(rows[0][0])) / 1e6
    assert 7.977 <= held <= 20.423
    volume = float(day["gas_sm3"]) - float(rows[-1][1]) * held / 3600
    assert volume == pytest.approx(133_404.755, abs=5e-3)


@pytest.mark.parametrize(
    ("settings", "oil", "gas"),
    [
        ('where = { NPD_WELL_BORE_NAME = "15/9-F-1 C" }', "BORE_OIL_VOL", "BORE_GAS_VOL"),
        ('where = { "Wellbore name" = "15/9-F-1 C" }', "Oil", "Gas"),
    ],
)
def test_one_well_from_either_sheet_of_a_workbook(shared, tmp_path, settings, oil, gas):
    tags = f'oil = {{ column = "{oil}", unit = "Sm3" }}\ngas = {{ column = "{gas}", unit = "Sm3" }}'
    site = write_site(tmp_path, settings, tags=tags, path=shared / "field-data" / VOLVE)
    totals = drain(source_of(site))[0].frame.values.sum(axis=1)
    assert totals == pytest.approx([103_185.40, 15_224_593.90], abs=5e-3)
