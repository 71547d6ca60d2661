"""Tells the books of the sites' dead letters, so that each is an exception until it is dealt with.

A letter that expires is not dealt with. Its exception stays, for somebody to accept. A result
that is discarded leaves an event, since the books lack it for good.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

import msgspec

from connectors.kafka.dead_letters import DeadLetter, is_discarding, read_dead_letter
from connectors.kafka.log import Received
from connectors.kafka.topics import Topics
from connectors.ledger import Ledger
from metering.allocation_messages import Entries
from metering.frames import Frame
from metering.messages import Event, Settings
from metering.wire import decode_input
from pipeline.service import reports
from processors.books.exceptions.refused import SET_ASIDE, Content, DeadLetterNote, letters_in

_MOST_OF_A_KIND = 50
"""For each site. The first ones stand for the rest."""
_MOST = 5000
_LONGEST_REASON = 300


class SetAside:
    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self._changes: dict[str, DeadLetterNote | None] = {}
        self._if_discarded: dict[str, Event] = {}
        self._discarded: list[Event] = []

    def see(self, messages: Iterable[Received]) -> None:
        """Of the topic of dead letters."""
        for received in messages:
            name = f"{self._topics.prefix}/{(received.key or b'').decode(errors='replace')}"
            if received.value is None:
                self._changes[name] = None
                if (event := self._if_discarded.pop(name, None)) and is_discarding(received):
                    self._discarded.append(event)
            elif (note := read_dead_letter(received)) and note.topic == self._topics.frames:
                has_alarm = note.stops_site or note.not_stored  # and with it an exception
                self._changes[name] = None if has_alarm else _letter(note, received.value)
            elif note and note.not_stored:
                self._if_discarded[name] = reports.discarded_result(note, received.value)

    def store(self, ledger: Ledger) -> None:
        if not self._changes:
            return
        with ledger.transaction(write=True):
            before, kept = letters_in(ledger), dict[str, DeadLetterNote]()
            counts = Counter[tuple[str, str]]()
            for name, letter in (before | self._changes).items():
                if letter and counts[letter.site, letter.content] < _MOST_OF_A_KIND:
                    counts[letter.site, letter.content] += 1
                    kept |= {name: letter} if len(kept) < _MOST else {}
            ledger.write(self._discarded)
            if kept != before:
                ledger.write([], {SET_ASIDE: msgspec.json.encode(kept) if kept else None})
        self._changes, self._discarded = {}, []


def _letter(note: DeadLetter, value: bytes) -> DeadLetterNote | None:
    """None for what moves no volume."""
    content: Content = "messages"
    times = [note.sent]
    with suppress(Exception):  # decoding may be what failed
        match decode_input(value):
            case Frame() as frame if len(frame.times) and not frame.backfill:
                content, times = "samples", frame.times[[0, -1]].tolist()
            case Entries() as batch if batch.entries:
                content, times = "entries", [entry.time for entry in batch.entries]
            case Settings():
                content = "settings"
            case _:
                return None
    reason = note.reason[:_LONGEST_REASON]
    return DeadLetterNote(
        site=note.site, content=content, start=min(times), end=max(times) + 1, reason=reason
    )
