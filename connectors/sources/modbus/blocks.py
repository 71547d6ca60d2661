"""Merging tags into few reads, and taking their values out of the replies."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from metering.site.sources.modbus import BIT_TABLES, Location

_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "float32": ">f",
    "int64": ">q",
    "uint64": ">Q",
    "float64": ">d",
}


@dataclass
class Block:
    """One request. A value is never split between two, or its halves could differ in age."""

    tags: dict[str, Location]

    @property
    def first(self) -> Location:
        return next(iter(self.tags.values()))

    @property
    def count(self) -> int:
        return max(at.address + at.count for at in self.tags.values()) - self.first.address

    def values(self, reply: Sequence[int]) -> dict[str, float]:
        """Each tag's value, from the reply's 16-bit words or its bits."""
        start, words_each = self.first.address, self.first.register_bytes // 2
        is_bits = self.first.table in BIT_TABLES
        expected = -(-self.count // 8) * 8 if is_bits else self.count * words_each
        if len(reply) != expected:
            raise ValueError(
                f"the reply has length {len(reply)}, not {expected}; check `addressing`"
            )
        values = {}
        for tag, at in self.tags.items():
            offset = (at.address - start) * words_each
            words = reply[offset : offset + at.count * words_each]
            values[tag] = float(words[0]) if is_bits else _decode(words, at)
        return values


def _decode(words: Sequence[int], at: Location) -> float:
    ordered = words[::-1] if at.byte_order in ("CDAB", "DCBA") else words
    within_word = "<" if at.byte_order in ("BADC", "DCBA") else ">"
    packed = struct.pack(f"{within_word}{len(words)}H", *ordered)
    return float(struct.unpack(_FORMATS[at.type], packed)[0])


def plan_blocks(tags: Mapping[str, Location], max_words: int, merge_gap: int) -> list[Block]:
    def area(at: Location) -> tuple[int, str, int]:
        return at.device_id, at.table, at.register_bytes

    def fits(block: Block, at: Location) -> bool:
        start = block.first.address
        return (
            area(block.first) == area(at)
            and at.address <= start + block.count + merge_gap
            and (at.address + at.count - start) * at.register_bytes <= 2 * max_words
        )

    blocks: list[Block] = []
    for tag, at in sorted(tags.items(), key=lambda item: (area(item[1]), item[1].address)):
        if blocks and fits(blocks[-1], at):
            blocks[-1].tags[tag] = at
        else:
            blocks.append(Block({tag: at}))
    return blocks
