"""Recognising a wrong `byte_order`: readings make no sense in it, and do in another.

Most readings of a float in the wrong order are absurdly small or large, and a counter leaps. Some
look fine by chance, so a tag stays under suspicion until readings speak for its order again.
"""

import math
from collections import Counter
from collections.abc import Iterable
from typing import TypeAlias, get_args

from connectors.sources.modbus.blocks import decode, highest_byte_first
from metering.site.sources.modbus import ByteOrder, Location, ValueType
from metering.site.tags import Tag

BYTE_ORDERS: tuple[ByteOrder, ...] = get_args(ByteOrder)
_CONCEIVABLE = (1e-15, 1e15)
_POSSIBLE = (1e-6, 1e13)
_LIKELY = (1e-3, 1e10)
_SMALLEST_NORMAL = {"float32": 2.0**-126, "float64": 2.0**-1022}
_UNAVAILABLE = 1e30
"""Devices send such numbers for "no reading", and the engine knows them."""
_GRADUAL = 1e4
_SMOOTHER = 256
_FAR_LARGER = 16
_MOST_EVIDENCE = 3

_Votes: TypeAlias = dict[ByteOrder, int]
"""For each other order: 1 if a reading speaks for it, and -1 if against."""


def readings(content: bytes, at: Location) -> dict[ByteOrder, float]:
    return {order: decode(content, at.type, order) for order in BYTE_ORDERS}


class OrderWatch:
    """Follows the readings of one tag of 32 or 64 bits."""

    def __init__(self, at: Location, versions: Iterable[Tag]) -> None:
        tags = list(versions)
        self._at, self._is_counter = at, tags[-1].is_counter
        self._is_float, self._leap = at.type in _SMALLEST_NORMAL, _smallest_leap(at.type, tags[-1])
        self._markers = {marker for tag in tags for marker in tag.no_signal}
        ranges = [None if tag.signal else tag.range for tag in tags]
        self._top = max(max(map(abs, pair)) if pair else math.inf for pair in ranges)
        self._evidence = {order: 0 for order in BYTE_ORDERS if order != at.byte_order}
        """For each other order. Below zero, it speaks for the stated one."""
        self._votes_for: Counter[ByteOrder] = Counter()
        self._content: bytes | None = None
        self._size = 0.0
        """Of the last reading, if it was believed."""
        self._doubt: str | None = None
        self._proven = False
        """A float for which every other order has been ruled out."""

    def doubt(self, content: bytes, value: float) -> str | None:
        """Why this reading cannot be believed, if it cannot."""
        if content == self._content:
            return self._doubt
        if self._proven and _POSSIBLE[0] <= abs(value) <= _POSSIBLE[1]:
            self._content, self._size = content, abs(value)  # nearly every reading, so it is quick
            return None
        if value in self._markers or value == 0:
            return None
        senseless = self._is_float and self._is_senseless(content, value)
        votes = self._votes_by_step(content)
        if self._is_float:
            votes |= self._votes_by_size(content, value, senseless=senseless)
        for order, vote in votes.items():
            # An order that is right is never absurd, so one such reading rules it out.
            known = min(self._evidence[order], 0) if vote < 0 else self._evidence[order]
            self._evidence[order] = max(-_MOST_EVIDENCE, min(known + vote, _MOST_EVIDENCE))
        self._votes_for.update(votes)
        self._content, self._doubt = content, None
        better = [
            order
            for order, evidence in self._evidence.items()
            if evidence > 0 or (senseless and votes.get(order, 0) > 0)
        ]
        if better:
            most = max(self._votes_for[order] for order in better)
            better = [order for order in better if self._votes_for[order] == most]
            self._doubt = (
                f"`byte_order` {self._at.byte_order} seems wrong; "
                f"the readings make sense as {' or '.join(better)}"
            )
        elif senseless and abs(value) < _SMALLEST_NORMAL[self._at.type]:
            self._doubt = "no instrument reads so little; check `byte_order`, `type` and `address`"
        self._size = 0.0 if self._doubt else abs(value)
        self._proven = self._is_float and not self._doubt and max(self._evidence.values()) < -1
        return self._doubt

    def _is_senseless(self, content: bytes, value: float) -> bool:
        """A filter that fades towards zero gets there step by step, and is believed."""
        size = abs(value)
        if self._size / _GRADUAL <= size <= self._size * _GRADUAL:
            return False
        if self._proven and size < _POSSIBLE[0]:
            # It is as good as zero, unless it is a round number of a device that was replaced.
            return content.count(0) >= len(content) // 2 and any(
                _LIKELY[0] <= abs(other) <= _LIKELY[1]
                for other in readings(content, self._at).values()
            )
        return size < _POSSIBLE[0] * min(self._top, 1) or _POSSIBLE[1] < size < _UNAVAILABLE

    def _votes_by_size(self, content: bytes, value: float, *, senseless: bool) -> _Votes:
        if _is_absurd(abs(value)) and not senseless:
            return {}
        sizes = {order: abs(decode(content, self._at.type, order)) for order in self._evidence}
        votes = {order: -1 for order, size in sizes.items() if _is_absurd(size)}
        if senseless:
            top = min(2 * self._top, _LIKELY[1])
            votes |= {order: 1 for order, size in sizes.items() if _LIKELY[0] <= size <= top}
        return votes

    def _votes_by_step(self, content: bytes) -> _Votes:
        """In the right order it is the lowest bytes that change. A float's bits rise with it."""
        if self._content is None or self._leap is None:
            return {}
        own, votes = self._step(content, self._at.byte_order), {}
        for order in self._evidence:
            other = self._step(content, order)
            if own >= self._leap and own >= _SMOOTHER * other:
                votes[order] = int(self._could_be(content, order, own))
            elif other >= _SMOOTHER * own:
                votes[order] = -1
        return votes

    def _could_be(self, content: bytes, order: ByteOrder, step: int) -> bool:
        """A round step can be true, so the reading's size must not speak against the order."""
        other = decode(content, self._at.type, order)
        if self._is_float:
            return _LIKELY[0] <= other <= _LIKELY[1]
        own = decode(content, self._at.type, self._at.byte_order)
        undecided = self._evidence[order] >= 0
        return step >= 2**16 or (undecided and abs(other) < _FAR_LARGER * abs(own))

    def _step(self, content: bytes, order: ByteOrder) -> int:
        assert self._content is not None
        old, new = (int.from_bytes(highest_byte_first(c, order)) for c in (self._content, content))
        span = 1 << 8 * len(content)
        up = (new - old) % span
        return up if self._is_counter else min(up, span - up)


def _is_absurd(size: float) -> bool:
    return not _CONCEIVABLE[0] <= size <= _CONCEIVABLE[1]


def _smallest_leap(kind: ValueType, tag: Tag) -> int | None:
    """The smallest step that can speak against an order; None if steps say nothing.

    A counter is doubted readily, since its next good reading brings the count in.
    """
    if kind in _SMALLEST_NORMAL:
        return 2**16 if tag.is_counter else None
    if tag.is_counter:
        return 2**8
    return None if tag.signal else 2**16  # a converter's counts may fill only the upper bytes
