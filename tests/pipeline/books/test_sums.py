"""A sum in the ledger is the sum of the ledger's parts. Run b gives a steady 3 m3/h."""

from pytest import approx  # noqa: PT013

from metering.messages import Record
from pipeline.accounts.storing import store
from tests.pipeline.accounts.pad import Pad


def forget_state(pad):
    with pad.ledger() as ledger:
        ledger.write([], {"engine/pad": None})


def test_an_engine_that_lost_its_state_leaves_whole_sums(tmp_path):
    pad = Pad(tmp_path / "pad").log(0, 30.5).run()
    forget_state(pad)
    pad.log(30.5, 49).run()
    assert pad.figures("b", "day")[:2] == approx([72, 71.5])  # one sample was in the lost state
    assert pad.figures("b", "month")[0] == approx(143.5)
    assert "sound" in pad("verify")


def test_the_sums_that_it_still_owed_are_made(tmp_path):
    pad = Pad(tmp_path / "pad").log(0, 46.5).run()
    forget_state(pad)
    pad.log(50.5, 73).run()
    assert pad.figures("b", "day", "oil_sm3", "--since", "0") == approx([72, 67.5, 64.5])
    assert pad.figures("b", "month", "oil_sm3", "--since", "0") == approx([139.5])
    missing = [
        row for row in pad.export("exceptions", "--run", "b") if row["kind"] == "missing_volume"
    ]
    assert [float(row["volume"]) for row in missing] == approx([7.5, 4.5])
    assert "is closed" in pad("close", "2026-01")


def test_records_that_never_reached_the_ledger_are_not_in_its_sums(tmp_path):
    whole, holed = Pad(tmp_path / "whole").log(0, 25).run(), Pad(tmp_path / "holed").log(0, 0).run()
    with whole.ledger() as source, holed.ledger() as target:
        records = [entry.message for entry in source.history(Record, subject="b")]
        store(target, records[:10] + records[16:])  # four half hours, and the sums among them
    assert holed.figures("b", "day")[0] == approx(66)
