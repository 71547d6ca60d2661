import pytest

from connectors.backup import back_up, restore
from connectors.ledger import Ledger
from connectors.ledger.feed import Position, changes, end_of
from metering.times import HOUR
from tests.connectors.ledger.messages import T0, record, settings

LATE = T0 + 9 * HOUR


def follow(ledger, position, limit, **options):
    found = []
    while position != end_of(ledger):
        some, position = changes(ledger, position, limit=limit, **options)
        assert len(some) <= limit
        found += some
    return found


@pytest.mark.parametrize("limit", [1, 2, 100])
def test_nothing_is_skipped(ledger, limit):
    final = [settings(), record(0), record(0, revision=1), record(1)]
    held = [record(2, as_of=LATE), record(1, revision=1, as_of=LATE), record(3, by="a", as_of=LATE)]
    ledger.write(held[:1])
    ledger.write(final)
    ledger.write(held[1:])
    assert follow(ledger, Position(), limit) == final + held
    assert follow(ledger, Position(99, 0), limit) == final + held
    assert follow(ledger, Position(), limit, revisions_only=True) == [final[2], *held[1:]]


def test_only_a_different_provisional_row_is_a_change(ledger):
    ledger.write([record(0, as_of=LATE), record(1, as_of=LATE)])
    seen = end_of(ledger)
    ledger.write([record(0, as_of=LATE), record(1, as_of=LATE)])
    assert changes(ledger, seen, limit=9) == ([], seen)
    ledger.write([record(0, as_of=LATE), record(1, 5.0, as_of=LATE)])
    assert follow(ledger, seen, 9) == [record(1, 5.0, as_of=LATE)]


def test_the_serial_outlives_its_row_and_a_restore(ledger, tmp_path, database):
    ledger.write([record(0, as_of=T0)])
    ledger.write([record(0)])
    seen = end_of(ledger)
    back_up(tmp_path, database, tmp_path / "copy")
    restore(tmp_path / "copy", tmp_path / "new", None)
    with Ledger.open(tmp_path / "new") as restored:
        assert end_of(restored) == seen == (1, 1)
        restored.write([record(1, as_of=LATE)])
        assert follow(restored, seen, 9) == [record(1, as_of=LATE)]
