"""`export samples` shows what the engine made of each archived sample."""

from connectors.archive import Archive
from metering.frames import Frame, Quality
from metering.times import DAY, from_datetime, iso
from tests.command import export
from tests.pipeline.accounts.pad import START, Pad


def test_a_forced_value_is_uncertain_and_a_forced_count_is_bad(tmp_path):
    pad, time = Pad(tmp_path), from_datetime(START) + 2 * DAY
    pad.log(0, 1).run()
    archive = Archive(pad.data)
    forced = [(tag, time, 3.0, Quality.SUBSTITUTED) for tag in ("b", "count")]
    archive.add(Frame.from_samples("pad", "logger", forced))
    archive.flush()
    rows = export("samples", pad.data, "--from", iso(time))
    assert {row["tag"]: (row["value"], row["quality"]) for row in rows} == {
        "b": ("3", "uncertain"),
        "count": ("", "bad"),
    }
