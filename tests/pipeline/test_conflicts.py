"""Samples that come again. A row each ten seconds; the counts are those of the rows changed."""

from datetime import timedelta

import pytest

from connectors.archive import Archive
from connectors.site_files import load_site_file
from pipeline.embedded.conflicts import Conflicts
from pipeline.embedded.foreground import run_site
from tests.pipeline.accounts.pad import SITE, START, Pad

METER = """
[sources.logger]
kind = "file"
path = "log*.csv"
[tags]
b = { unit = "Sm3/h" }
[runs.b]
kind = "reported"
product = "oil"
rate = "b"
"""


@pytest.fixture
def pad(tmp_path):
    pad = Pad(tmp_path)
    pad.site.write_text(SITE[: SITE.index("[sources")] + METER)
    return pad


def run(pad, values, first=0):
    times = (START + timedelta(seconds=10 * n) for n in range(first, first + len(values)))
    rows = "".join(f"{t.isoformat()},{value}\n" for t, value in zip(times, values, strict=True))
    (pad.folder / "log.csv").write_text(f"time,b\n{rows}")
    return "\n".join(run_site(load_site_file(pad.site), pad.data, None, None))


def events(pad):
    return [row["detail"] for row in pad.export("events") if row["kind"] == "conflicting_samples"]


def test_a_corrected_file_is_reported_once_and_the_first_values_stand(pad):
    run(pad, [6] * 360)
    told = run(pad, [6] * 60 + [60] * 300)
    [detail] = events(pad)
    assert detail in told
    assert detail.startswith("300 samples")
    assert "b at 2026-01-30T00:10:00+00:00 was 6.0, now 60.0" in detail
    head = pad.head()
    assert "another value" not in run(pad, [6] * 60 + [60] * 300)
    assert "No record changes" in pad.recalc()
    assert pad.head() == head
    assert pad.figures("b", "hour") == pytest.approx([6])


@pytest.mark.parametrize(("torn", "shown"), [(6, "6.0"), ("", "a bad sample")])
def test_a_torn_line_in_the_open_minute_is_reported(pad, torn, shown):
    run(pad, [600] * 20 + [torn])
    assert f"00:03:20+00:00 was {shown}, now 600.0" in run(pad, [600] * 40)
    assert [detail[:9] for detail in events(pad)] == ["1 sample "]


def test_identical_repeats_are_silent(pad):
    values = [1, 2, "", 4] * 10
    run(pad, values)
    assert "another value" not in run(pad, values[4:] + values, first=4)
    assert not events(pad)


def test_nothing_is_read_or_compared_without_an_overlap(pad, monkeypatch):
    monkeypatch.delattr(Archive, "days")
    monkeypatch.delattr(Conflicts, "compare")
    run(pad, [6] * 100)
    run(pad, [6] * 260, first=100)
    assert pad.figures("b", "hour") == pytest.approx([6])
