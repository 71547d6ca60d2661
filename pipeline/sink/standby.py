"""One sink at a time stores a prefix's topics in a ledger. Any other waits here."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from connectors.ledger import Ledger
from connectors.ledger.turn import BEAT_S, Turn, TurnLostError
from pipeline.service.lifecycle import Lifecycle, StoppedError

_LOOK_EVERY_S = 1

_log = logging.getLogger(__name__)


@contextmanager
def turn_to_write(
    data: Path,
    database: str | None,
    prefix: str,
    lifecycle: Lifecycle,
    rehearse: Callable[[], object],
) -> Iterator[Callable[[], Ledger]]:
    """Waits for the turn, and then gives the way to open ledgers that keep to it.

    A standby calls `rehearse` once, so that a wrong setting shows before the sink is needed.
    """
    connect = partial(lifecycle.retry, "ledger", partial(Ledger.open, data, database))
    with connect() as ledger, closing(Turn(data, prefix)) as turn:
        _wait(turn, ledger, lifecycle, rehearse)
        beating = lifecycle.start_thread(partial(_beat, turn, turn.guard(ledger), lifecycle))
        try:
            yield lambda: turn.guard(connect())
        except (StoppedError, TurnLostError) as end:
            lifecycle.stopping = True
            try:
                lifecycle.raise_failure()  # of another loop, which has stopped this one
                raise end
            except TurnLostError:
                _log.warning("another sink has taken over; this one stores nothing more")
                if not lifecycle.signalled:
                    _start_again()
        finally:
            lifecycle.stopping = True
            beating.join(BEAT_S)
            if not beating.is_alive():
                turn.give_up(ledger)


def _wait(turn: Turn, ledger: Ledger, lifecycle: Lifecycle, rehearse: Callable[[], object]) -> None:
    take = partial(lifecycle.retry, "ledger", partial(turn.take, ledger))
    remarks = lifecycle.remarks
    if take():
        return

    def get_ready() -> None:
        rehearse()
        if lifecycle.remarks is not remarks:
            lifecycle.started()

    lifecycle.remarks = lambda: [_standing_by(turn)]
    _log.info("%s", _standing_by(turn))
    lifecycle.start_thread(get_ready)
    with suppress(StoppedError):
        while not take():
            lifecycle.sleep(_LOOK_EVERY_S)
        lifecycle.remarks, lifecycle.problems["start"] = remarks, "starting"
        _log.warning("the other sink has ended or is silent, so this one takes over")
        return
    lifecycle.raise_failure()
    raise StoppedError


def _standing_by(turn: Turn) -> str:
    other = f"the sink at {turn.other.place}" if turn.other else "another sink"
    if turn.other_is_silent:
        return f"standby: {other} is silent; this one takes over once nothing holds the ledger"
    return f"standby: {other} stores in this ledger; this one takes over when that one ends"


def _beat(turn: Turn, ledger: Ledger, lifecycle: Lifecycle) -> None:
    while True:
        lifecycle.sleep(BEAT_S)
        lifecycle.retry("ledger (turn)", partial(turn.beat, ledger))


def _start_again() -> None:
    """As the standby. Only a new program is sure to have no thread or batch left of its turn."""
    logging.shutdown()
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
