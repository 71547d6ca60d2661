"""Messages that could not be used, kept as they came, with the reason.

A letter's key is the place where the message lay, so setting it aside twice keeps it once, and a
tombstone takes it off the list.
"""

from collections.abc import Iterator
from contextlib import closing

import msgspec

from connectors.kafka.cluster import Cluster
from connectors.kafka.log import LogReader, Outgoing, Received, send
from connectors.kafka.sizes import room_in
from connectors.kafka.topics import Topics
from metering.errors import InputError

_NOTE = "welltally-dead-letter"


class DeadLetter(msgspec.Struct, kw_only=True):
    """The note that travels in a header; the Kafka value is the message itself."""

    version: int = 1
    topic: str
    partition: int
    offset: int
    sent: int
    site: str
    """Whose message it is, or failing that its key."""
    size: int
    reason: str

    @property
    def id(self) -> str:
        return f"{self.topic.rpartition('.')[2]}-{self.partition}-{self.offset}"


def set_aside(topics: Topics, message: Received, reason: str, site: str | None = None) -> Outgoing:
    value = message.value or b""
    letter = DeadLetter(
        topic=message.topic,
        partition=message.partition,
        offset=message.offset,
        sent=message.sent,
        site=(site or (message.key or b"").decode(errors="replace"))[:1000],
        size=len(value),
        reason=reason[:2000],
    )
    note = [(_NOTE, msgspec.json.encode(letter))]
    kept = value[: room_in(topics.max_message_bytes)]
    return Outgoing(topics.dead_letters, letter.id.encode(), kept, note)


class DeadLetters:
    """The letters that were waiting when this was opened."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster, self._topic = cluster, topics.dead_letters
        with closing(cluster.admin(patience_s=8)) as admin:
            if self._topic not in admin.list_topics():
                raise InputError(f"Kafka has no topic {self._topic}; check --prefix")
        self._found: dict[bytes | None, DeadLetter] = {}
        self._kept_bytes: dict[str, int] = {}
        for message in self._read():
            if message.value is None:
                self._found.pop(message.key, None)
            elif note := dict(message.headers).get(_NOTE):
                letter = msgspec.json.decode(note, type=DeadLetter)
                self._found[message.key] = letter
                self._kept_bytes[letter.id] = len(message.value)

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
        if cut := [letter.id for letter in letters if letter.size > self._kept_bytes[letter.id]]:
            raise InputError(f"dead letter {cut[0]} was too large to keep whole; discard it")
        waiting = {letter.id.encode(): letter for letter in letters}
        again = (
            Outgoing(letter.topic, letter.site.encode(), message.value)
            for message in self._read()
            if message.value is not None and (letter := waiting.pop(message.key or b"", None))
        )
        send(self._cluster, again)
        self.discard(letters)

    def discard(self, letters: list[DeadLetter]) -> None:
        tombstones = [Outgoing(self._topic, letter.id.encode(), None) for letter in letters]
        send(self._cluster, tombstones)

    def _read(self) -> Iterator[Received]:
        with closing(LogReader(self._cluster)) as reader:
            yield from reader.read(self._topic, 0, reader.span(self._topic, 0))
