"""`recalc` over an archive that lacks samples. The pad logs a row each ten minutes."""

import shutil

import pytest

from connectors.archive import Archive
from connectors.archive_offsets import Holdings
from metering.errors import InputError
from metering.times import HOUR, MINUTE, from_datetime
from tests.pipeline.accounts.pad import SIGNED, START

approx = pytest.approx
T0 = from_datetime(START)


def lose(pad, start, end, tags=None):
    """Write the archive anew, without those samples."""
    days = list(Archive(pad.data).days("pad"))
    shutil.rmtree(pad.data / "archive")
    archive = Archive(pad.data)
    for day in days:
        if len(kept := day.without(day.within(T0 + start, T0 + end, tags))):
            for frame in kept.frames("pad"):
                archive.add(frame)
    archive.flush()
    return archive


def lacks(start, end):
    return pytest.raises(
        InputError, match=f"lacks the samples from 2026-01-30T{start}.* to .*T{end}"
    )


def test_a_hole_is_named_and_the_rest_can_be_recalculated(pad, tmp_path):
    pad.log(0, 12).run()
    shutil.copytree(pad.data / "archive", tmp_path / "whole")
    lose(pad, 4 * HOUR, 6 * HOUR, ["b"])
    pad.edit('"10 min"', '"3 h"')  # under these settings, the hole would not show
    with lacks("04:00", "06:00"):
        pad.recalc()
    pad.recalc("2026-01-30", "2026-01-30T04:00")
    pad.recalc("2026-01-30T06:00", "2026-01-31")
    pad.recalc("2026-01-30", "2026-01-31", "--run", "gas")
    shutil.copytree(tmp_path / "whole", pad.data / "archive", dirs_exist_ok=True)
    pad.recalc()
    assert pad.figures("b", "hour")[:12] == approx([3] * 12)


def test_a_value_that_holds_into_a_hole_does_not_hide_it(pad):
    pad.edit('"10 min"', '"1 h"')
    pad.log(0, 8).run()
    lose(pad, 210 * MINUTE, 6 * HOUR, ["b"])
    with lacks("03:30", "06:00"):
        pad.recalc("2026-01-30", "2026-01-30T04:00")


def test_a_counter_s_hole_is_not_spread_over(pad):
    pad.log(0, 8).run()
    lose(pad, 4 * HOUR, 5 * HOUR, ["count"])
    with lacks("04:00", "05:00"):
        pad.recalc()


def test_a_true_silence_and_stricter_settings_are_no_holes(pad):
    pad.log(0, 2).log(4, 6).run()
    pad.edit('"10 min"', '"5 min"')
    pad.recalc()
    # Each row of 3 m3/h now holds for 5 min.
    assert pad.figures("b", "hour")[:4] == [approx(1.5), approx(1.5), approx(0.25), None]


def test_an_estimate_stays_over_a_hole_and_is_not_replaced_by_nothing(pad):
    pad.log(0, 8).run()
    span = "--from", "2026-01-30T04:00", "--to", "2026-01-30T06:00"
    pad("estimate", "b", *span, "--error", "50%", *SIGNED, "--yes")
    lose(pad, 4 * HOUR, 6 * HOUR, ["b"])
    pad.recalc()
    with lacks("04:00", "06:00"):
        pad.recalc("2026-01-30", "2026-01-31", "--replace-estimates")


def test_short_holes_are_known_from_the_archive_s_notes(pad):
    pad.edit('"10 min"', '"2 h"')
    pad.log(0, 8).run()
    archive = lose(pad, 4 * HOUR, 5 * HOUR)
    of_other_sites, ours = T0 + HOUR, T0 + 230 * MINUTE
    archive.offsets.save([("topic", Holdings(breaks={"pad": [of_other_sites, ours]}))])
    with lacks("04:00", "05:00.*left Kafka"):
        pad.recalc()
    pad.recalc("2026-01-30", "2026-01-30T03:00", "--run", "b")

    archive = lose(pad, 7 * HOUR, 9 * HOUR)
    archive.offsets.save([("topic", Holdings(reached={"pad": T0 + 7 * HOUR}))])
    with lacks("07:00", ".*not archived them yet"):
        pad.recalc()
    pad.recalc("2026-01-30", "2026-01-30T07:00", "--run", "b")


def test_a_tank_s_gauge_counts_too(pad):
    pad.log(0, 26).run()
    lose(pad, 20 * HOUR, 25 * HOUR, ["level"])
    with lacks("00:00", "00:00"):
        pad.recalc()


def test_an_archive_that_missed_a_choice_of_values_does_not_undo_it(pad):
    pad.log(0, 3).run().log(1, 2, b=lambda *_: 6).run()
    pad.recalc("2026-01-30", "2026-01-31", "--resent")
    for taken in pad.data.glob("archive/v1/*/*/taken-*"):
        taken.unlink()
    with pytest.raises(InputError, match=r"taken in another archive.*add --resent"):
        pad.recalc()
    pad.recalc("2026-01-30", "2026-01-31", "--resent")
    pad.recalc()
    assert pad.figures("b", "hour")[1] == approx(6)
