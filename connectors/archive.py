"""The raw samples, as Parquet: `archive/v1/SITE/DAY/NUMBER-LEVEL-TOKEN.parquet`, days in UTC.

A file has a row a sample and never changes. Files are numbered as they are written, and of two
samples with one tag and time, the one written first counts, unless only it is a backfill.
"""

import hashlib
import os
import re
import secrets
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from connectors.durable import make_folder, replacing
from connectors.samples import Samples
from metering.errors import InputError
from metering.frames import Frame, Quality
from metering.times import BEGINNING, DAY, to_datetime

VERSION = 1
_FILES_PER_MERGE = 16
_MAX_MERGED_BYTES = 32_000_000
_MAX_PENDING_CELLS = 4_000_000
_WRITERS = 8
"""Each file waits for the disk twice, and a disk serves many such waits at once."""
_EPOCH_DAY = np.datetime64("1970-01-01")


class Archive:
    def __init__(self, data: Path) -> None:
        self._root = data / "archive" / f"v{VERSION}"
        self._pending: dict[tuple[str, int], list[Frame]] = defaultdict(list)
        self._pending_cells = 0
        for folder in self._root.parent.glob("v[0-9]*"):
            if folder.name[1:].isdecimal() and int(folder.name[1:]) > VERSION:
                raise InputError(f"{folder} is of a newer archive format; upgrade welltally")

    def add(self, frame: Frame) -> None:
        for day, part in _by_day(frame):
            self._pending[frame.site, day].append(part)
        self._pending_cells += frame.values.size
        if self._pending_cells > _MAX_PENDING_CELLS:
            self.flush()

    def flush(self) -> None:
        """When this returns, all that was added survives a power cut."""
        places = list(self._pending)
        for site, day in places:  # not in the threads: one might use a folder not yet synced
            make_folder(self._folder(site, day))
        with ThreadPoolExecutor(_WRITERS) as writers:
            for writing in [writers.submit(self._flush_day, *place) for place in places]:
                writing.result()
        self._pending_cells = 0

    def sites(self) -> list[str]:
        firsts = (next(folder.glob("*/*.parquet"), None) for folder in self._root.glob("*"))
        return sorted(pq.read_schema(path).metadata[b"site"].decode() for path in firsts if path)

    def frames(
        self, site: str, start: int | None = None, end: int | None = None
    ) -> Iterator[Frame]:
        """The samples from `start` and before `end`, each once, as their sources sent them.

        Each frame's clock is true of the frames before it, so that an engine can take them in turn.
        """
        for samples in self.days(site, start, end):
            yield from samples.frames(site)

    def days(
        self,
        site: str,
        start: int | None = None,
        end: int | None = None,
        tags: Collection[str] | None = None,
        *,
        backwards: bool = False,
    ) -> Iterator[Samples]:
        """The samples from `start` and before `end`, a day at a time, in order and each once."""
        start, end = BEGINNING if start is None else start, -BEGINNING if end is None else end
        stored = {
            int((np.datetime64(folder.name) - _EPOCH_DAY).astype(int))
            for folder in self._site_folder(site).glob("[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9]")
        }
        pending = {day for name, day in self._pending if name == site}
        for day in sorted(stored | pending, reverse=backwards):
            if start // DAY <= day <= (end - 1) // DAY:
                samples = self._day(site, day, start, end, tags)
                if len(samples):
                    yield samples

    def unseen(self, frame: Frame) -> Frame:
        """The frame without the samples that are archived already, and without emptied times."""
        if not len(frame.times):
            return frame
        quality = frame.quality.copy()
        rows = {tag: row for row, tag in enumerate(frame.tags)}
        for seen in self.days(frame.site, int(frame.times[0]), int(frame.times[-1]) + 1, rows):
            column = frame.times.searchsorted(seen.time)
            hit = frame.times[column] == seen.time
            row = np.array([rows.get(tag, 0) for tag in seen.tags])[seen.tag]
            quality[row[hit], column[hit]] = Quality.ABSENT
        left = (quality != Quality.ABSENT).any(axis=0)
        return replace(
            frame, times=frame.times[left], values=frame.values[:, left], quality=quality[:, left]
        )

    def copy_to(self, other: "Archive") -> int:
        """Copy every file, even while a writer is at work; gives their number."""
        count = 0
        for folder in self._root.glob("*/*/"):
            target = other._root / folder.relative_to(self._root)
            make_folder(target)
            for path, content in _contents(folder).items():
                _parse(path, content)
                with replacing(target / path.name) as file:
                    file.write(content)
                count += 1
        return count

    def _flush_day(self, site: str, day: int) -> None:
        samples = Samples.of(self._pending[site, day])
        if len(samples):
            folder = self._folder(site, day)
            files = _files(folder)
            number = int(files[-1].name.split("-")[0]) + 1 if files else 0
            _write(folder, number, 0, site, samples)
            _compact(folder, site)
        del self._pending[site, day]

    def _day(
        self, site: str, day: int, start: int, end: int, tags: Collection[str] | None
    ) -> Samples:
        parts = [_parse(*file) for file in _contents(self._folder(site, day)).items()]
        parts.append(Samples.of(self._pending.get((site, day), [])))
        return Samples.joined([part.within(start, end, tags) for part in parts]).distinct()

    def _site_folder(self, site: str) -> Path:
        """The digest keeps apart names that differ only in case or in what a path cannot hold."""
        digest = hashlib.sha256(site.encode()).hexdigest()[:12]
        return self._root / f"{re.sub(r'[^A-Za-z0-9-]', '_', site)[:40]}-{digest}"

    def _folder(self, site: str, day: int) -> Path:
        return self._site_folder(site) / to_datetime(day * DAY).date().isoformat()


def _by_day(frame: Frame) -> Iterator[tuple[int, Frame]]:
    if len(frame.times):
        last = int(frame.times[-1]) // DAY
        while (day := int(frame.times[0]) // DAY) < last:
            part, frame = frame.split((day + 1) * DAY)
            yield day, part
        yield last, frame


def _files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[0-9]*-[0-9]*-*.parquet"))


def _contents(folder: Path) -> dict[Path, bytes]:
    while True:
        files = _files(folder)
        try:
            return {path: path.read_bytes() for path in files}
        except FileNotFoundError:
            if files == _files(folder):
                raise  # otherwise, a writer has merged them meanwhile


def _compact(folder: Path, site: str) -> None:
    """Merge the newest files once enough are of one level, so that a sample is rarely rewritten."""
    while len(files := _files(folder)[-_FILES_PER_MERGE:]) == _FILES_PER_MERGE:
        levels = {int(path.name.split("-")[1]) for path in files}
        try:
            if len(levels) > 1 or sum(map(os.path.getsize, files)) > _MAX_MERGED_BYTES:
                return
            merged = Samples.joined([_parse(path, path.read_bytes()) for path in files]).distinct()
        except FileNotFoundError:
            return  # another writer is merging them
        _write(folder, int(files[0].name.split("-")[0]), levels.pop() + 1, site, merged)
        for path in files:
            path.unlink(missing_ok=True)


def _write(folder: Path, number: int, level: int, site: str, samples: Samples) -> None:
    def named(codes: NDArray[np.int32], names: Sequence[str]) -> pa.Array:
        return pa.DictionaryArray.from_arrays(codes, pa.array(names, pa.string()), safe=False)

    sources, backfills, authors = zip(*samples.origins, strict=True)
    table = pa.table(
        {
            "tag": named(samples.tag, samples.tags),
            "time": pa.array(samples.time, pa.timestamp("us", "UTC")),
            "value": samples.value,
            "quality": samples.quality,
            "source": named(*_recoded(samples.origin, sources)),
            "backfill": np.array(backfills)[samples.origin],
            "by": named(*_recoded(samples.origin, authors)),
        },
        metadata={"site": site},
    )
    # In memory first: pyarrow can crash the process when a Python file fails, as on a full disk.
    content = pa.BufferOutputStream()
    pq.write_table(
        table,
        content,
        compression="zstd",
        use_dictionary=["tag", "quality", "source", "by"],
        column_encoding={"time": "DELTA_BINARY_PACKED"},
        write_statistics=["time"],
        write_page_checksum=True,
    )
    with replacing(folder / f"{number:08}-{level}-{secrets.token_hex(4)}.parquet") as file:
        file.write(content.getvalue())


def _recoded(
    origin: NDArray[np.int32], names: Sequence[str]
) -> tuple[NDArray[np.int32], list[str]]:
    distinct = list(dict.fromkeys(names))
    return np.array([distinct.index(name) for name in names], np.int32)[origin], distinct


def _parse(path: Path, content: bytes) -> Samples:
    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        table = file.read(use_threads=False).unify_dictionaries()
    except (pa.ArrowException, OSError):
        raise InputError(f"{path} is damaged; restore it from a backup") from None
    tag, source, by = (table[name].combine_chunks() for name in ("tag", "source", "by"))
    sources, authors = source.dictionary.to_pylist(), by.dictionary.to_pylist()
    origin = (source.indices.to_numpy() * len(authors) + by.indices.to_numpy()) * 2
    return Samples(
        tags=tag.dictionary.to_pylist(),
        origins=[
            (name, late, who) for name in sources for who in authors for late in (False, True)
        ],
        tag=tag.indices.to_numpy(),
        origin=origin + table["backfill"].to_numpy(),
        time=table["time"].to_numpy().view(np.int64),
        value=table["value"].to_numpy(),
        quality=table["quality"].to_numpy(),
    )
