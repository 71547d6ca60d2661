"""Messages that could not be used, kept as they came, with the reason.

A letter's key is the place where the message lay, so setting it aside twice keeps it once, and a
tombstone takes it off the list.
"""

from collections.abc import Iterator
from contextlib import closing
from typing import TypeVar

import msgspec

from connectors.kafka.cluster import Cluster
from connectors.kafka.log import LogReader, Outgoing, Received, send
from connectors.kafka.rights import on_topics, require
from connectors.kafka.sizes import room_in
from connectors.kafka.topics import Topics
from metering.errors import InputError
from metering.versions import refuse_newer, version_in
from metering.wire import MAX_MESSAGE_BYTES

_NOTE = "welltally-dead-letter"
_VERSION = 1
_ANSWER = "welltally-answer"
_ORIGIN = "welltally-origin"
_DISCARDED = "welltally-discarded"
_Note = TypeVar("_Note")


class DeadLetter(msgspec.Struct, kw_only=True):
    """The note that travels in a header; the Kafka value is the message itself."""

    version: int = _VERSION
    topic: str
    partition: int
    offset: int
    sent: int
    site: str
    """Whose message it is, or failing that its key."""
    size: int
    reason: str
    stops_site: bool = False
    """The message and all after it wait in their topic, until the letter gets an `Answer`."""
    not_stored: bool = False
    """The ledger or the archive lacks it."""
    keeps_order: bool = False
    """The site's later settings and entries must not be stored before it."""
    origin: int | None = None
    """Of a message that was replayed: where it first lay."""

    @property
    def first_offset(self) -> int:
        return self.offset if self.origin is None else self.origin

    @property
    def id(self) -> str:
        return f"{self.topic.rpartition('.')[2]}-{self.partition}-{self.offset}"


class Answer(msgspec.Struct):
    """A header in a stopped site's stream: try the message again, or leave it out, and go on."""

    dead_letter: int = msgspec.field(name="letter")
    """Its offset."""
    discard: bool


def read_answer(message: Received) -> Answer | None:
    return None if message.value else _from_header(message, _ANSWER, Answer)


def is_discarding(tombstone: Received) -> bool:
    """Otherwise its letter was replayed, or an earlier release discarded it."""
    return bool(_from_header(tombstone, _DISCARDED, bool))


def read_dead_letter(message: Received | Outgoing) -> DeadLetter | None:
    return _from_header(message, _NOTE, DeadLetter)


def origin_of(message: Received) -> int:
    """Its offset, or that which it had before it was replayed."""
    origin = _from_header(message, _ORIGIN, int)
    return message.offset if origin is None else origin


def _from_header(message: Received | Outgoing, name: str, kind: type[_Note]) -> _Note | None:
    try:
        return msgspec.json.decode(dict(message.headers).get(name) or b"", type=kind)
    except ValueError:
        return None


def set_aside(
    topics: Topics, message: Received, reason: str, site: str | None = None, **marks: bool
) -> Outgoing:
    value = message.value or b""
    letter = DeadLetter(
        topic=message.topic,
        partition=message.partition,
        offset=message.offset,
        sent=message.sent,
        site=(site or (message.key or b"").decode(errors="replace"))[:1000],
        size=len(value),
        reason=reason[:2000],
        origin=_from_header(message, _ORIGIN, int),
        **marks,
    )
    note = [(_NOTE, msgspec.json.encode(letter))]
    kept = value[: room_in(topics.max_message_bytes)]
    return Outgoing(topics.dead_letters, letter.id.encode(), kept, note)


class DeadLetters:
    """The letters that were waiting when this was opened."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topic = cluster, topics.dead_letters
        self._partitions = require(cluster, on_topics("Read", self._topic))[self._topic]
        self._found: dict[bytes | None, DeadLetter] = {}
        self._kept_bytes: dict[str, int] = {}
        versions: dict[bytes | None, int] = {}
        for message in self._read():
            if message.value is None:
                self._found.pop(message.key, None)
                versions.pop(message.key, None)
                continue
            versions[message.key] = version_in(dict(message.headers).get(_NOTE))
            if letter := read_dead_letter(message):
                self._found[message.key] = letter
                self._kept_bytes[letter.id] = len(message.value)
        refuse_newer("a dead letter", self._topic, max(versions.values(), default=0), _VERSION)

    def select(self, ids: list[str], site: str | None) -> list[DeadLetter]:
        letters = self._found.values()
        if unknown := set(ids) - {letter.id for letter in letters}:
            raise InputError(
                f"no dead letter {min(unknown)} is waiting; see `welltally dead-letters list`"
            )
        chosen = [one for one in letters if site in (None, one.site) and (not ids or one.id in ids)]
        return sorted(chosen, key=lambda one: (one.topic, one.partition, one.offset))

    def replay(self, letters: list[DeadLetter]) -> None:
        """Send them again, keyed by their site and in the order that they were set aside."""
        cut = [letter for letter in letters if letter.size > self._kept_bytes[letter.id]]
        needs = on_topics("Write", self._topic, *(letter.topic for letter in letters))
        require(self._cluster, needs | on_topics("Read", *(letter.topic for letter in cut)))
        whole = {letter.id: self._original(letter) for letter in cut}
        waiting = {letter.id.encode(): letter for letter in letters if not letter.stops_site}
        values = (
            (letter, whole.get(letter.id, message.value))
            for message in self._read()
            if message.value is not None and (letter := waiting.pop(message.key or b"", None))
        )
        # A topic that was made by hand with several partitions keeps them in no order.
        if self._partitions > 1 or any(letter.keeps_order for letter in letters):
            values = (pair for pair in sorted(values, key=lambda pair: pair[0].first_offset))
        again = (
            Outgoing(one.topic, one.site.encode(), value, [(_ORIGIN, b"%d" % one.first_offset)])
            for one, value in values
        )
        send(self._cluster, again)
        self._settle(letters, discard=False)

    def discard(self, letters: list[DeadLetter]) -> None:
        answered = (letter.topic for letter in letters if letter.stops_site)
        require(self._cluster, on_topics("Write", self._topic, *answered))
        self._settle(letters, discard=True)

    def _settle(self, letters: list[DeadLetter], *, discard: bool) -> None:
        answers = [
            Outgoing(one.topic, one.site.encode(), b"", [(_ANSWER, msgspec.json.encode(answer))])
            for one, answer in ((one, Answer(one.offset, discard)) for one in letters)
            if one.stops_site
        ]
        if answers:
            send(self._cluster, answers)
        how = [(_DISCARDED, msgspec.json.encode(discard))]
        send(self._cluster, [Outgoing(self._topic, one.id.encode(), None, how) for one in letters])

    def _original(self, letter: DeadLetter) -> bytes | None:
        """A letter keeps only the start of a message that leaves no room for the note."""
        place = letter.topic, letter.partition
        with closing(LogReader(self._cluster)) as reader:
            if letter.size <= MAX_MESSAGE_BYTES and letter.offset in reader.span(*place):
                for message in reader.read(*place, range(letter.offset, letter.offset + 1)):
                    if len(message.value or b"") == letter.size:
                        return message.value
        raise InputError(f"dead letter {letter.id} was too large to keep whole; discard it")

    def _read(self) -> Iterator[Received]:
        with closing(LogReader(self._cluster)) as reader:
            places = [(self._topic, partition) for partition in range(self._partitions)]
            for place, span in reader.spans(places).items():
                yield from reader.read(*place, span)
