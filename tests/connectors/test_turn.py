"""Which sink may write. A look stands for a second, so nothing here waits."""

from contextlib import ExitStack, closing

import pytest

from connectors.backup import back_up
from connectors.ledger import Ledger, turn
from connectors.ledger.turn import SILENT_LOOKS, Turn, TurnLostError


@pytest.fixture
def sink(tmp_path, database):
    with ExitStack() as stack:

        def start(folder="a", prefix="p"):
            ledger = stack.enter_context(Ledger.open(tmp_path / "a", database))
            return stack.enter_context(closing(Turn(tmp_path / folder, prefix))), ledger

        yield start


def looks_until_taken(standby, ledger):
    return next((look for look in range(3 * SILENT_LOOKS) if standby.take(ledger)), None)


@pytest.mark.parametrize("folder", "ab")
def test_a_silent_sink_is_replaced_and_writes_no_more(sink, folder):
    (first, its), (second, ledger) = sink(), sink(folder)
    assert first.take(its)
    first.guard(its)
    for _ in range(2 * SILENT_LOOKS):
        first.beat(its)
        assert not second.take(ledger)
    assert looks_until_taken(second, ledger) == SILENT_LOOKS - 1
    with pytest.raises(TurnLostError):
        its.write([], {"offsets": b"old"})
    with pytest.raises(TurnLostError):
        its.sites()
    first.give_up(its)
    second.beat(second.guard(ledger))
    assert ledger.checkpoint("offsets") is None


def test_who_need_not_wait(sink, tmp_path, database):
    (killed, its), (restarted, ledger) = sink(), sink()
    assert killed.take(its)
    assert Turn.take(*sink("b", "another prefix"))
    back_up(tmp_path / "a", database, tmp_path / "copy")
    with Ledger.open(tmp_path / "copy") as copy, closing(Turn(tmp_path / "copy", "p")) as restored:
        assert restored.take(copy)
    killed.close()
    assert restarted.take(ledger)
    restarted.give_up(restarted.guard(ledger))
    assert Turn.take(*sink("b"))


@pytest.mark.servers
@pytest.mark.parametrize("database", ["postgresql"], indirect=True)
def test_a_write_in_which_a_sink_froze_is_undone(sink, monkeypatch):
    (first, its), (second, ledger) = sink(), sink("b")
    assert first.take(its)

    def freeze_while_writing():
        with first.guard(its).transaction(write=True):
            its.write([], {"offsets": b"old"})
            monkeypatch.setattr(turn, "_STALLED_S", 10**6)
            assert looks_until_taken(second, ledger) is None
            monkeypatch.setattr(turn, "_STALLED_S", 0)
            assert any(second.take(ledger) for _ in range(10_000))

    with pytest.raises(ConnectionError):
        freeze_while_writing()
    assert ledger.checkpoint("offsets") is None
