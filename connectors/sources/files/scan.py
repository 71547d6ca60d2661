"""Reading a whole file into the spill, and judging it, before any of it is used."""

import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from connectors.sources.files.spill import Block, Spill, in_time_order
from connectors.tables.cells import column_names
from connectors.tables.findings import Notes
from connectors.tables.layout import open_layout
from connectors.tables.reader import UNSURE_HOUR_NOTE, FileReader, read_file
from connectors.tables.rows import Records, Rows, select
from metering.errors import InputError
from metering.site.site_file import SourcePlan
from metering.site.sources.file import FileSettings
from metering.times import DAY, HOUR, from_seconds, iso

_SECOND_PASS_NOTE = "rows in a repeated hour, taken as its second pass"
_EDGE_ROWS = 24
_LONE_GAP = 7 * DAY
_SHORT_GAP = HOUR
_USUAL_STEPS = 50
_FEW_REPEATS = 5
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass
class Scan:
    """A file's rows. Those before `first` or after `last` are set aside."""

    path: Path
    digest: str
    blocks: list[Block] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    row_count: int = 0
    other_tags: set[str] = field(default_factory=set)
    first: int = 0
    last: int = -1
    first_line: int = 0
    last_line: int = 0
    checksum: int = 0
    repeats_after: int = 0
    """If the file could be either pass of a repeated hour: how much later the second is."""

    def rows(self, spill: Spill) -> Iterator[Rows]:
        for block in self.blocks:
            yield Rows(block.tags, spill.read(block, self.first, self.last + 1))


def checksum(tags: tuple[str, ...], records: Records) -> int:
    """Of the samples alone, so it adds up over blocks, modulo 2**64, in any order and format."""
    total = 0
    times = records["time"].astype(np.uint64) * _MIXER
    for at, tag in enumerate(tags):
        mixed = (records["values"][:, at].view(np.uint64) ^ times) + zlib.crc32(tag.encode())
        mixed ^= mixed >> 32
        mixed *= _MIXER
        total += int((mixed ^ (mixed >> 29)).sum())
    return total % 2**64


def scan_file(path: Path, digest: str, plan: SourcePlan, spill: Spill, later: int = 0) -> Scan:
    """With `later`, the file is read as the second pass of a repeated hour."""
    settings = plan.settings
    assert isinstance(settings, FileSettings)
    offset = from_seconds(settings.clock_offset) + later

    def take(reader: FileReader) -> Scan:
        scan, edges, clashes = Scan(path, digest, notes=reader.notes), _Edges(), _Clashes()
        for unsorted in reader.rows():
            unsorted.records["time"] += offset
            edges.note_end_rows(unsorted.records)
            rows = in_time_order(unsorted)
            edges.add(rows.records["time"])
            clashes.add(rows.records)
            scan.blocks.append(spill.add(rows))
        clashes.refuse_many(reader)
        scan.row_count, scan.other_tags = reader.row_count, reader.cells.other_tags
        scan.repeats_after = reader.repeats_after
        if later and (unsure := scan.notes.kinds.pop(UNSURE_HOUR_NOTE, None)):
            scan.notes.add(_SECOND_PASS_NOTE, *unsure)
        if scan.blocks:
            scan.first, scan.last = edges.believable(in_order=not reader.cells.row_a_sample)
            _sum_up(scan, spill, reader)
        elif not scan.row_count:
            scan.notes.add("files without rows", 1, str(path))
        return scan

    names = column_names(plan).values()
    with open_layout(path, settings, f"sources.{plan.name}", names, settings.watch) as layout:
        if layout is not None:
            return read_file(layout, plan, take)
    empty = Scan(path, digest)
    empty.notes.add("files without rows", 1, str(path))
    return empty


def _sum_up(scan: Scan, spill: Spill, reader: FileReader) -> None:
    lines = []
    for block in scan.blocks:
        records = spill.read(block, int(block.marks[0]), block.last + 1)
        kept = (records["time"] >= scan.first) & (records["time"] <= scan.last)
        if not kept.all():
            stray = records[kept.argmin()]
            example = f"{reader.layout.place(stray['line'])}: {iso(int(stray['time']))}"
            scan.notes.add("rows set aside, far in time from the rest", int((~kept).sum()), example)
        if kept.any():
            records = select(records, kept)
            scan.checksum = (scan.checksum + checksum(block.tags, records)) % 2**64
            lines += [int(records["line"].min()), int(records["line"].max())]
    scan.first_line, scan.last_line = min(lines), max(lines)


class _Edges:
    """A file's earliest and latest times, and those around now: only they can move the clock."""

    def __init__(self) -> None:
        self._now = from_seconds(time.time())
        self._earliest = self._latest = self._past = self._future = np.empty(0, np.int64)
        self._end_rows: list[tuple[int, int]] = []

    def note_end_rows(self, records: Records) -> None:
        """Keep the line and time of the file's first and last row."""
        rows = self._end_rows + [(int(row["line"]), int(row["time"])) for row in records[[0, -1]]]
        self._end_rows = [min(rows), max(rows)]

    def add(self, times: NDArray[np.int64]) -> None:
        times = times[np.diff(times, prepend=times[0] - 1) > 0]
        now = times.searchsorted(self._now)
        self._earliest = np.union1d(self._earliest, times[:_EDGE_ROWS])[:_EDGE_ROWS]
        self._past = np.union1d(self._past, times[:now][-_EDGE_ROWS:])[-_EDGE_ROWS:]
        self._future = np.union1d(self._future, times[now:][:1])[:1]
        self._latest = np.union1d(self._latest, times[-_EDGE_ROWS:])[-_EDGE_ROWS:]

    def believable(self, in_order: bool) -> tuple[int, int]:
        """`in_order` is whether the latest time should be at one end of the file."""
        latest = self._latest
        amid_others = in_order and all(time != latest[-1] for _, time in self._end_rows)
        if amid_others and _stands_apart(latest, _SHORT_GAP):
            latest = latest[:-1]
        if len(self._future) and _stands_apart(np.append(self._past, self._future), _SHORT_GAP):
            latest = self._past
        earliest = self._earliest[self._earliest <= latest[-1]]
        first = -_without_strays(-earliest[::-1])
        return first, _without_strays(latest[latest >= first])


def _without_strays(times: NDArray[np.int64]) -> int:
    """The last of rising times that is not alone."""
    while _stands_apart(times, _LONE_GAP):
        times = times[:-1]
    return int(times[-1])


def _stands_apart(times: NDArray[np.int64], gap: int) -> bool:
    """Whether the last of rising times is far from the others, for how close they are."""
    steps = np.diff(times)
    if len(steps) < 2:
        return False
    usual = np.sort(steps[:-1])[(len(steps) - 2) // 2]
    return bool(steps[-1] > max(gap, _USUAL_STEPS * usual))


class _Clashes:
    """Many rows with one time and different values mean that the file is misunderstood."""

    def __init__(self) -> None:
        self._rows = self._clashes = self._line = 0

    def add(self, records: Records) -> None:
        self._rows += len(records)
        repeats = np.flatnonzero(np.diff(records["time"]) == 0)
        values = records["values"]
        clashes = repeats[(abs(values[repeats] - values[repeats + 1]) > 0).any(axis=1)]
        if len(clashes):
            self._clashes += len(clashes)
            self._line = self._line or int(records["line"][clashes[0] + 1])

    def refuse_many(self, reader: FileReader) -> None:
        if self._clashes > max(_FEW_REPEATS, self._rows / 4):
            source = reader.layout.source
            raise InputError(
                f"{reader.layout.place(self._line)}: this row and {self._clashes - 1:,} more "
                "repeat a time with other values. If the file holds several wells, pick one with "
                f"{source}.where; if the times lack their seconds or time of day, export them "
                f"in full or set {source}.time_column"
            )
