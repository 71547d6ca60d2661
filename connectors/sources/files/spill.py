"""Parsed rows wait in a temporary file, so that memory does not grow with what is read."""

import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from connectors.disk_space import writing_temporary_files
from connectors.tables.rows import Records, Rows, record_type, select

MARK_EVERY = 512


@dataclass(frozen=True, slots=True)
class Block:
    """Where some rows lie, in order of time. `marks` holds every `MARK_EVERY`th time."""

    tags: tuple[str, ...]
    offset: int
    count: int
    marks: NDArray[np.int64]
    last: int


def in_time_order(rows: Rows) -> Rows:
    times = rows.records["time"]
    if (times[1:] >= times[:-1]).all():
        return rows
    return Rows(rows.tags, select(rows.records, np.argsort(times, kind="stable")))


class Spill:
    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `close`)
        self._tag_sets: dict[tuple[str, ...], tuple[str, ...]] = {}

    def add(self, rows: Rows) -> Block:
        offset = self._file.seek(0, os.SEEK_END)
        with writing_temporary_files():
            self._file.write(rows.records.view(np.uint8).data)
            self._file.flush()
        times, tags = rows.records["time"], self._tag_sets.setdefault(rows.tags, rows.tags)
        return Block(tags, offset, len(times), times[::MARK_EVERY].copy(), int(times[-1]))

    def read(self, block: Block, start: int, end: int) -> Records:
        """The block's rows from `start` to just before `end`."""
        first_mark, end_mark = block.marks.searchsorted([start, end]).tolist()
        first = max(first_mark - 1, 0) * MARK_EVERY
        stop = min(end_mark * MARK_EVERY, block.count)
        kind = record_type(len(block.tags))
        self._file.seek(block.offset + first * kind.itemsize)
        records = np.frombuffer(self._file.read(max(stop - first, 0) * kind.itemsize), kind)
        first, stop = records["time"].searchsorted([start, end]).tolist()
        return records[first:stop]

    def close(self) -> None:
        with suppress(OSError):  # it would try once more what `add` could not write
            self._file.close()
