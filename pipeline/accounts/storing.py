"""Storing what the engine sends, for `run` and the sink alike."""

from collections.abc import Iterable, Mapping

from connectors.ledger import Ledger
from metering.messages import Alarm, Event, Message
from processors.books.posting import post


def store(
    ledger: Ledger, messages: Iterable[Message], checkpoints: Mapping[str, bytes] = {}
) -> list[Event | Alarm]:
    """Write one batch and all that follows from it, or nothing. Returns what the books say."""
    with ledger.transaction(write=True):
        ledger.write([], checkpoints)
        return post(ledger, messages).notices
