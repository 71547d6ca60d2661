"""A record as its differences from a pattern: an earlier record of the same shape.

Two records have one shape if they differ only in start, revision and floats. A float is packed as
the difference d between its 64 bits and the pattern's, both read as integers; d is stored as 2d,
or as -2d - 1 if it is negative, in as few bytes as it needs, lowest first. The lengths come before
the differences, two to a byte.

Nothing here names the fields that hold floats, so `Record` can gain fields. MessagePack is only a
quick way to find the floats and to put them back; none of it is stored.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from metering.message_base import NEWEST_VERSION
from metering.messages import Record
from metering.versions import refuse_newer, version_in

_FINITE_FLOAT = re.compile(rb"\xcb(?![\x7f\xff][\xf0-\xff])(.{8})", re.DOTALL)
_FLOAT_MARK = 0xCB
_ZERO = bytes([_FLOAT_MARK]) + bytes(8)
_FEWEST_FOR_A_TABLE, _MOST_FOR_A_TABLE = 16, 250
_SMALLEST_OF_LENGTH = np.array([256**length for length in range(8)], np.uint64)
_BYTES_IN_USE = np.tri(9, 8, -1, dtype=bool)

_encoder = msgspec.msgpack.Encoder()
_decoder = msgspec.msgpack.Decoder(Record)
_without_floats = msgspec.json.Decoder(float_hook=lambda _: 0.0)


Parts: TypeAlias = tuple[bytes, bytes]
"""A record's shape, which is MessagePack with its start, its revision and every float at zero;
and its floats, of eight bytes each, with a zero more if their count is odd."""


class Pattern(NamedTuple):
    shape: bytes
    floats: bytes
    places: NDArray[np.intp]
    """Where each float is in the shape. The zero that makes their count even is after its end."""


def take_apart(records: Sequence[Record]) -> list[Parts]:
    encoded = [
        _encoder.encode(msgspec.structs.replace(one, start=0, end=one.end - one.start, revision=0))
        for one in records
    ]
    by_length = defaultdict(list)
    for at, one in enumerate(encoded):
        by_length[len(one)].append(at)
    found: dict[int, Parts | None] = {}
    for similar in by_length.values():
        for first in range(0, len(similar) - _FEWEST_FOR_A_TABLE + 1, _MOST_FOR_A_TABLE):
            group = similar[first : first + _MOST_FOR_A_TABLE]
            found.update(zip(group, _split_like_first([encoded[at] for at in group]), strict=True))
    return [found.get(at) or _split(one) for at, one in enumerate(encoded)]


def digest_of(shape: bytes) -> bytes:
    return hashlib.sha256(shape).digest()[:16]


@lru_cache(maxsize=1 << 14)  # each run has its own, and a view reads them all every minute
def read_pattern(body: str) -> Pattern | None:
    """None if the text cannot serve as one. It is read as it stands, whatever `Record` is today."""
    refuse_newer("a record", "the ledger", version_in(body), NEWEST_VERSION)
    try:
        fields, zeroed = msgspec.json.decode(body), _without_floats.decode(body)
        timeless = {"start": 0, "end": fields["end"] - fields["start"], "revision": 0}
        shape, floats = _split(_encoder.encode(fields | timeless))
    except (msgspec.DecodeError, KeyError, TypeError, OverflowError):
        return None
    if shape != _encoder.encode(zeroed | timeless):  # a text has a byte that looks like a float's
        return None
    places = [found.start(1) for found in _FINITE_FLOAT.finditer(shape)]
    return Pattern(shape, floats, np.array(places + [len(shape)] * (len(places) % 2), np.intp))


def _split(encoded: bytes) -> Parts:
    pieces = _FINITE_FLOAT.split(encoded)
    floats = pieces[1::2]
    return _ZERO.join(pieces[::2]), b"".join(floats) + bytes(len(floats) % 2 * 8)


def _split_like_first(encoded: Sequence[bytes]) -> list[Parts | None]:
    """A quicker `_split` for records of one length. None if floats may be in other places."""
    table = np.frombuffer(bytearray().join(encoded), np.uint8).reshape(len(encoded), -1)
    marks = np.array([found.start() for found in _FINITE_FLOAT.finditer(encoded[0])], np.intp)
    places = (marks[:, None] + np.arange(1, 9)).ravel()
    floats = table.take(places, axis=1)
    outside, is_mark = np.ones(table.shape[1], np.uint8), np.zeros(table.shape[1], np.bool_)
    outside[places], is_mark[marks] = 0, True
    table *= outside
    alike = ((table == _FLOAT_MARK) == is_mark).all(axis=1)
    alike &= np.isfinite(floats.view(">f8")).all(axis=1)
    zero = np.zeros((len(encoded), len(places) % 16), np.uint8)
    rows = zip(_rows(table), _rows(np.hstack([floats, zero])), alike.tolist(), strict=True)
    return [(shape, own) if is_alike else None for shape, own, is_alike in rows]


def _rows(table: NDArray[np.uint8]) -> list[bytes]:
    rows: list[bytes] = np.ndarray(len(table), f"V{table.shape[1]}", table).tolist()
    return rows


def pack(floats: Sequence[bytes], of_patterns: Sequence[bytes]) -> list[bytes]:
    """The figures of many records at once."""
    if not floats:
        return []
    differences = _integers(floats) - _integers(of_patterns)
    folded = ((differences << 1) ^ (differences >> 63)).astype("<u8")
    lengths = _SMALLEST_OF_LENGTH.searchsorted(folded, "right")
    heads = (lengths[::2] << 4 | lengths[1::2]).astype(np.uint8).tobytes()
    tails = folded.view(np.uint8)[_BYTES_IN_USE.take(lengths, axis=0).ravel()].tobytes()
    edges = np.cumsum([0, *map(len, floats)]) // 8
    head_spans = pairwise((edges // 2).tolist())
    tail_spans = pairwise(np.append(0, lengths.cumsum())[edges].tolist())
    return [heads[a:b] + tails[c:d] for (a, b), (c, d) in zip(head_spans, tail_spans, strict=True)]


def unpack(rows: Sequence[tuple[Pattern, int, int, bytes]]) -> list[Record]:
    """From each record's pattern, start, revision and figures. Damage is a ValueError."""
    patterns, starts, revisions, figures = zip(*rows, strict=True)
    counts = [len(pattern.places) for pattern in patterns]
    bits = _integers([pattern.floats for pattern in patterns]) + _differences(figures, counts)

    encoded = bytearray(bytes(8).join([*(pattern.shape for pattern in patterns), b""]))
    edges = np.cumsum([0, *(len(pattern.shape) + 8 for pattern in patterns)])
    places = np.concatenate([pattern.places for pattern in patterns]) + edges[:-1].repeat(counts)
    from_each_byte = np.ndarray(len(encoded) - 7, ">i8", encoded, strides=(1,))
    from_each_byte[places] = bits

    view = memoryview(encoded)
    records = [_decoder.decode(view[first : last - 8]) for first, last in pairwise(edges.tolist())]
    for record, start, revision in zip(records, starts, revisions, strict=True):
        record.start, record.end, record.revision = start, start + record.end, revision
    return records


def _differences(figures: Sequence[bytes], counts: list[int]) -> NDArray[np.int64]:
    heads = [one[: count // 2] for one, count in zip(figures, counts, strict=True)]
    tails = [one[count // 2 :] for one, count in zip(figures, counts, strict=True)]
    pairs = np.frombuffer(b"".join(heads), np.uint8)
    lengths = np.stack([pairs >> 4, pairs & 15], axis=1).ravel()
    if len(lengths) != sum(counts) or lengths.max() > 8:
        raise ValueError("the lengths are damaged")
    sizes = np.add.reduceat(lengths, np.cumsum([0, *counts[:-1]]), dtype=np.intp)
    if sizes.tolist() != list(map(len, tails)):
        raise ValueError("the figures are not as long as they say")
    folded = np.zeros(len(lengths), "<u8")
    in_use = _BYTES_IN_USE.take(lengths, axis=0).ravel()
    folded.view(np.uint8)[in_use] = np.frombuffer(b"".join(tails), np.uint8)
    return (folded >> 1).astype(np.int64) ^ -(folded & 1).astype(np.int64)


def _integers(floats: Sequence[bytes]) -> NDArray[np.int64]:
    return np.frombuffer(b"".join(floats), ">i8").astype(np.int64)


def packed_text(pattern: int, start: int, revision: int, figures: bytes) -> str:
    """What a packed entry's hash covers, where a plain entry's covers its body."""
    return f"{pattern} {start} {revision} {figures.hex()}"
