"""State as it lies in a compacted topic.

Each time a worker takes a partition over, it writes under keys of its own. So a worker that was
given up for dead, and wakes, overwrites nothing. Engines are deterministic, so whoever wrote it,
the state that has applied the highest offset is the right one to go on from.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec

from connectors.kafka.log import Received
from metering.errors import InputError

STATE_VERSION = 1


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


class Manifest(msgspec.Struct, kw_only=True):
    """Written after the states that it lists, so that a missing one is noticed."""

    version: int = STATE_VERSION
    topic_id: str
    partitions: int
    offset: int
    """The last offset of the partition that was dealt with."""
    states: dict[bytes, tuple[str, int, int]] = {}
    """Site, first and last offset."""


class _Versioned(msgspec.Struct):
    version: int


_Entry = TypeVar("_Entry", State, Manifest)


@dataclass
class Restored:
    manifest: Manifest | None = None
    states: dict[bytes, State] = field(default_factory=dict)
    keys: dict[bytes | None, list[bytes]] = field(default_factory=lambda: defaultdict(list))
    """The changelog keys in use for each state, and under None for the manifest."""


def changelog_key(owner: bytes, key: bytes | None) -> bytes:
    return owner if key is None else owner + b"/" + key


def restore(changelog: Iterable[Received]) -> Restored:
    newest: dict[bytes, Received] = {}
    for received in changelog:
        if received.value is None:
            newest.pop(received.key or b"", None)
        else:
            newest[received.key or b""] = received
    found = Restored()
    for stored_key, received in newest.items():
        _, slash, key = stored_key.partition(b"/")
        if slash:
            found.states[key] = _further(found.states.get(key), _decode(received, State))
        else:
            found.manifest = _further(found.manifest, _decode(received, Manifest))
        found.keys[key if slash else None].append(stored_key)
    return found


def _further(held: _Entry | None, other: _Entry) -> _Entry:
    return held if held and held.offset > other.offset else other


def _decode(received: Received, kind: type[_Entry]) -> _Entry:
    value: Any = received.value
    place = f"{received.topic}/{received.partition} at offset {received.offset}"
    try:
        if msgspec.msgpack.decode(value, type=_Versioned).version <= STATE_VERSION:
            return msgspec.msgpack.decode(value, type=kind)
    except msgspec.DecodeError:
        raise InputError(f"{place} is not a worker's state; delete that record's key") from None
    raise InputError(f"{place} was written by a newer release; upgrade welltally")
