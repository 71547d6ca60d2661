"""State as it lies in a compacted topic.

Each time a worker takes a partition over, it writes under keys of its own. So a worker that was
given up for dead, and wakes, overwrites nothing. Engines are deterministic, so whoever wrote it,
the state that has applied the highest offset is the right one to go on from.
"""

import logging
import secrets
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import msgspec

from connectors.kafka.log import Outgoing, Received, read_sequence
from metering.versions import refuse_newer

STATE_VERSION = 1
_PIECE_VERSION = 1
_PIECE_MARK = "piece"
_PIECE_FRAMING_BYTES = 100
TRIALS_KEY = b"trials"
_SENDERS_KEPT = 32

_log = logging.getLogger(__name__)


class Stop(msgspec.Struct, kw_only=True):
    """Why a site stands still."""

    offset: int
    """Of the message that it cannot get past."""
    goes_on_at: int
    """That offset too, unless the state had to be set back."""
    dead_letter: int = msgspec.field(name="letter")
    sent: int
    """The offset and the time that its dead letter has. Each new try makes a new one."""
    reason: str
    unreadable: bool = False
    """The fault is in the state, and not in the message."""


class State(msgspec.Struct, kw_only=True):
    """One engine."""

    version: int = STATE_VERSION
    site: str
    first: int
    offset: int
    """The first and the last offset that it has applied."""
    senders: dict[str, int] = {}
    """The last sequence number of each recent sender."""
    snapshot: bytes = b""
    """Compressed with Zstandard."""
    stop: Stop | None = None
    discarded: int | None = None
    """The offset of a message that it shall leave out."""
    refused_settings: int | None = None
    """The offset of its last settings, if those are a dead letter."""

    def copy(self) -> "State":
        return msgspec.structs.replace(self, senders=dict(self.senders))

    def has_applied(self, received: Received) -> bool:
        """Also if its sender has sent it before, at another offset."""
        sequence = read_sequence(received.headers)
        sent_again = sequence and sequence[1] <= self.senders.get(sequence[0], -1)
        return received.offset <= self.offset or bool(sent_again)

    def note_applied(self, received: Received) -> None:
        self.offset = received.offset
        if sequence := read_sequence(received.headers):
            self.senders.pop(sequence[0], None)
            self.senders[sequence[0]] = sequence[1]
            if len(self.senders) > _SENDERS_KEPT:
                del self.senders[next(iter(self.senders))]


class Trial(NamedTuple):
    """Messages of one site that a worker began on, and how many workers have died of them."""

    first: int
    last: int
    deaths: int


class Manifest(msgspec.Struct, kw_only=True):
    """Written after the states that it lists, so that a missing one is noticed."""

    version: int = STATE_VERSION
    topic_id: str
    partitions: int
    offset: int
    """All of the partition up to this offset was dealt with. Some sites may be further."""
    states: dict[bytes, tuple[str, int, int]] = {}
    """Site, first and last offset."""
    stopped: dict[bytes, int] = {}
    """The sites that `offset` does not hold for, and where each goes on."""
    trials: dict[bytes, Trial] = {}
    """Only under TRIALS_KEY, whose offset of -1 makes an earlier release pass it over."""


class _StatePiece(msgspec.Struct, kw_only=True, tag=_PIECE_MARK):
    """Part of a State or Manifest that is too large for one message."""

    version: int = STATE_VERSION + _PIECE_VERSION
    """So an earlier release refuses it, and asks for the upgrade."""
    number: int
    count: int
    content: bytes


class _Versioned(msgspec.Struct):
    version: int
    type: str = ""


_Entry = TypeVar("_Entry", State, Manifest)


@dataclass
class Restored:
    manifest: Manifest | None = None
    states: dict[bytes, State] = field(default_factory=dict)
    keys: dict[bytes | None, list[bytes]] = field(default_factory=lambda: defaultdict(list))
    """The changelog keys in use for each state, and under None for the manifest."""
    trials: dict[bytes, Trial] = field(default_factory=dict)


class Writer:
    """Makes one owner's messages, each with a value of at most `room` bytes."""

    def __init__(self, topic: str, room: int, keys: dict[bytes | None, list[bytes]]) -> None:
        self._topic, self._room, self._keys = topic, room, keys
        self._owner = secrets.token_hex(4)

    def write(
        self, key: bytes | None, entry: State | Manifest
    ) -> tuple[list[Outgoing], list[Outgoing]]:
        """Its messages; and the tombstones of what it replaces, for when those are confirmed."""
        content, ending = msgspec.msgpack.encode(entry), b"" if key is None else b"/" + key
        values = {self._owner: content} if len(content) <= self._room else self._pieces(content)
        new = {name.encode() + ending: value for name, value in values.items()}
        old, self._keys[key] = self._keys.get(key, []), list(new)
        return (
            [Outgoing(self._topic, *item) for item in new.items()],
            [Outgoing(self._topic, name, None) for name in old if name not in new],
        )

    def _pieces(self, content: bytes) -> dict[str, bytes]:
        """They have new keys each time, so a save that is cut short leaves the last one whole."""
        save, size = secrets.token_hex(8), self._room - _PIECE_FRAMING_BYTES
        parts = [content[at : at + size] for at in range(0, len(content), size)]
        return {
            f"{save}.{number}": msgspec.msgpack.encode(
                _StatePiece(number=number, count=len(parts), content=part)
            )
            for number, part in enumerate(parts)
        }


def restore(changelog: Iterable[Received]) -> Restored:
    """A site's state that cannot be read counts as missing, which the manifest then shows."""
    newest: dict[bytes, Received] = {}
    for received in changelog:
        newest.pop(received.key or b"", None)  # so that they stay in the order of writing
        if received.value is not None:
            newest[received.key or b""] = received
    found = Restored()
    pieces: dict[bytes, dict[int, bytes]] = defaultdict(dict)
    for stored_key, received in newest.items():
        writer, slash, key = stored_key.partition(b"/")
        place = f"{received.topic}/{received.partition} at offset {received.offset}"
        if stored_key != TRIALS_KEY:
            found.keys[key if slash else None].append(stored_key)
        try:
            content = _whole(received.value or b"", pieces[writer.partition(b".")[0]], place)
            if content is None:
                continue
            if slash:
                found.states[key] = _further(found.states.get(key), _decode(content, State, place))
            elif stored_key == TRIALS_KEY:
                found.trials = _decode(content, Manifest, place).trials
            else:
                found.manifest = _further(found.manifest, _decode(content, Manifest, place))
        except (msgspec.DecodeError, UnicodeError):
            _log.error("%s is not a worker's state, and is passed over", place)
    return found


def _whole(value: bytes, gathered: dict[int, bytes], place: str) -> bytes | None:
    """None for a piece that is not the last to come."""
    head = msgspec.msgpack.decode(value, type=_Versioned)
    if head.type != _PIECE_MARK:
        return value
    _refuse_newer(head.version, STATE_VERSION + _PIECE_VERSION, place)
    piece = msgspec.msgpack.decode(value, type=_StatePiece)
    gathered[piece.number] = piece.content
    if len(gathered) < piece.count:
        return None
    return b"".join(gathered[number] for number in sorted(gathered))


def _further(held: _Entry | None, other: _Entry) -> _Entry:
    return held if held and held.offset > other.offset else other


def _decode(content: bytes, kind: type[_Entry], place: str) -> _Entry:
    _refuse_newer(msgspec.msgpack.decode(content, type=_Versioned).version, STATE_VERSION, place)
    return msgspec.msgpack.decode(content, type=kind)


def _refuse_newer(version: int, newest: int, place: str) -> None:
    refuse_newer("the workers' state", place, version, newest)
