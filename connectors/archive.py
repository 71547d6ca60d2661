"""The raw samples, as Parquet: `archive/v1/SITE/DAY/NUMBER-LEVEL-TOKEN.parquet`, days in UTC.

A file has a row a sample and never changes. Files are numbered as they are written, and of two
samples with one tag and time, the one written first counts, unless only it is a backfill.

Values that came again and differ lie beside them, in `resent-ARRIVAL-TOKEN.parquet`. They count
once a recalculation has copied them to `taken-ARRIVAL-TOKEN.parquet`. Neither kind is merged.
"""

import copy
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from glob import glob
from pathlib import Path
from typing import Self

import numpy as np

from connectors.archive_offsets import ArchiveOffsets
from connectors.durable import make_folder, replacing
from connectors.sample_files import newest_time, parse_samples, site_of, write_samples
from connectors.wall_clock import wall_clock
from metering.frames import Frame, Quality
from metering.progress import tracked
from metering.samples import Resent, Samples
from metering.times import BEGINNING, DAY, to_datetime
from metering.versions import refuse_newer

VERSION = 1
_FILES_PER_MERGE = 16
_MAX_MERGED_BYTES = 32_000_000
_MAX_PENDING_CELLS = 4_000_000
_WRITERS = 8
"""One for each site, up to this many: a disk serves many waits for small files at once.

One site's files are whole days of history, and several of those at once only take more memory.
"""
_RESENT, _TAKEN = "resent", "taken"


class Archive:
    def __init__(self, data: Path) -> None:
        self._root = data / "archive" / f"v{VERSION}"
        self.offsets = ArchiveOffsets(self._root)
        self._pending: dict[tuple[str, int], list[Frame]] = defaultdict(list)
        self._pending_cells = 0
        self._on_trial: dict[str, Sequence[Resent]] = {}
        for folder in self._root.parent.glob("v[0-9]*"):
            if folder.name[1:].isdecimal():
                refuse_newer("the archive", folder, int(folder.name[1:]), VERSION)

    def add(self, frame: Frame) -> None:
        for day, part in _by_day(frame):
            self._pending[frame.site, day].append(part)
        self._pending_cells += frame.values.size
        if self._pending_cells > _MAX_PENDING_CELLS:
            self.flush()

    def flush(self) -> None:
        """When this returns, all that was added survives a power cut."""
        with self.flushing() as wait:
            wait()

    @contextmanager
    def flushing(self) -> Iterator[Callable[[], object]]:
        """Flush beside other work, which must not use the archive, and must end with the wait."""
        places = list(self._pending)
        for site, day in places:  # not in the threads: one might use a folder not yet synced
            make_folder(self._folder(site, day))
        if places:  # nor this: pyarrow has crashed after the end of the thread that loaded it
            import pyarrow.parquet  # noqa: F401
        sites = len({site for site, _ in places})
        with ThreadPoolExecutor(min(max(sites, 1), _WRITERS)) as writers:
            writings = [writers.submit(self._flush_day, *place) for place in places]
            yield lambda: [writing.result() for writing in writings]
        self._pending_cells = 0

    def sites(self) -> list[str]:
        firsts = (next(folder.glob("*/*.parquet"), None) for folder in self._root.glob("*"))
        return sorted(site_of(path) for path in firsts if path)

    def has_site(self, site: str) -> bool:
        return bool(self._days_of(site))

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
        days = (day for day in self._days_of(site) if start // DAY <= day <= (end - 1) // DAY)
        for day in tracked("Reading the archive", sorted(days, reverse=backwards)):
            if len(samples := self._day(site, day, start, end, tags)):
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

    def newest(self, site: str) -> int:
        """The time of the site's newest flushed sample. Quick, since it reads no samples."""
        for day in sorted(self._days_of(site), reverse=True):
            while files := _files(self._folder(site, day)):
                with suppress(FileNotFoundError):  # a writer has merged them meanwhile
                    return max(map(newest_time, files))
        return BEGINNING

    def keep_resent(
        self, site: str, frames: Sequence[tuple[int | None, Frame]]
    ) -> list[tuple[Samples, Resent]]:
        """Keep the values of these frames that differ from the last ones of their tag and time.

        Gives the samples in force that they contradict, each part with its new values.
        A frame comes with its arrival, or None for now. It is compared with what arrived before
        it, so a frame that is delivered twice changes no order and contradicts nothing newer.
        """
        self.flush()
        by_day = defaultdict(list)
        for arrival, frame in frames:
            for day, part in _by_day(frame):
                if len(sent := Samples.of([part])):
                    by_day[day].append((arrival, sent))
        found = []
        for day, parts in by_day.items():
            folder, first = self._folder(site, day), self._first(site, day).distinct().metered()
            resent, taken = _versions(folder, _RESENT), _versions(folder, _TAKEN)
            for given, sent in parts:
                arrival = given or max([wall_clock(), *(r.arrival + 1 for r in resent)])
                earliest = first.around(sent)
                _, changed = _over(earliest, resent, arrival).differences(sent)
                if len(changed) and not _has(resent, arrival, changed):
                    write_samples(folder, f"{_RESENT}-{arrival}", site, changed)
                    resent.append(Resent(arrival, changed))
                old, new = _over(earliest, taken, arrival).differences(sent)
                found += [(old, Resent(arrival, new))] if len(new) else []
        return found

    def resent(
        self, site: str, start: int, end: int, tags: Collection[str] | None = None
    ) -> list[Resent]:
        """The latest values that came again for this time, where others are in force.

        A part is empty if its values are all in force, or were replaced in their turn.
        """
        found = []
        for day in sorted(self._days_of(site)):
            if start // DAY <= day <= (end - 1) // DAY and (
                versions := _versions(self._folder(site, day), _RESENT)
            ):
                in_force = self._day(site, day, start, end, tags)
                later = Samples.of([])
                for arrival, samples in sorted(versions, key=lambda one: -one.arrival):
                    if len(samples := samples.within(start, end, tags)):
                        _, waiting = in_force.differences(samples.without(later))
                        found.append(Resent(arrival, waiting))
                        later = Samples.joined([later, samples])
        return found

    def as_if_taken(self, site: str, resent: Sequence[Resent]) -> Self:
        """For reading: the archive as `take` would leave it."""
        trial = copy.copy(self)
        trial._on_trial = {site: [part for part in resent if len(part.samples)]}
        return trial

    def take(self, site: str, resent: Sequence[Resent]) -> None:
        """From now on these values count, for every reader."""
        for part in resent:
            if len(part.samples):
                name = f"{_TAKEN}-{part.arrival}"
                write_samples(self._folder(site, part.day), name, site, part.samples)

    def copy_to(self, other: "Archive") -> int:
        """Copy every file, even while a writer is at work; gives their number."""
        count, offsets = 0, self.offsets.all()  # first, so that they claim no more than is copied
        for folder in tracked("Copying the archive", list(self._root.glob("*/*/"))):
            target = other._root / folder.relative_to(self._root)
            make_folder(target)
            versions = [*_version_files(folder, _TAKEN), *_version_files(folder, _RESENT)]
            contents = {path: path.read_bytes() for path in versions} | _contents(folder)
            for path, content in contents.items():
                parse_samples(path, content)
                with replacing(target / path.name) as file:
                    file.write(content)
                count += 1
        other.offsets.save(offsets.items())
        return count

    def _flush_day(self, site: str, day: int) -> None:
        samples = Samples.of(self._pending[site, day])
        if len(samples):
            folder = self._folder(site, day)
            files = _files(folder)
            number = int(files[-1].name.split("-")[0]) + 1 if files else 0
            write_samples(folder, f"{number:08}-0", site, samples)
            if len(files) + 1 >= _FILES_PER_MERGE:
                _compact(folder, site)
        del self._pending[site, day]

    def _day(
        self, site: str, day: int, start: int, end: int, tags: Collection[str] | None
    ) -> Samples:
        taken = _versions(self._folder(site, day), _TAKEN)
        taken += [part for part in self._on_trial.get(site, ()) if part.day == day]
        parts = [*_latest_first(taken), self._first(site, day)]
        return Samples.joined([part.within(start, end, tags) for part in parts]).distinct()

    def _first(self, site: str, day: int) -> Samples:
        """The day's samples in the order that they came, repeats included."""
        parts = [parse_samples(*file) for file in _contents(self._folder(site, day)).items()]
        return Samples.joined([*parts, Samples.of(self._pending.get((site, day), []))])

    def _days_of(self, site: str) -> set[int]:
        names = glob("[0-9][0-9][0-9][0-9]-[01][0-9]-[0-3][0-9]", root_dir=self._site_folder(site))  # noqa: PTH207
        stored: set[int] = set(np.array(names, "datetime64[D]").astype(int).tolist())
        return stored | {day for name, day in self._pending if name == site}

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


def _version_files(folder: Path, kind: str) -> list[Path]:
    return sorted(folder.glob(f"{kind}-[0-9]*-*.parquet"))


def _versions(folder: Path, kind: str) -> list[Resent]:
    return [
        Resent(int(path.name.split("-")[1]), parse_samples(path, path.read_bytes()))
        for path in _version_files(folder, kind)
    ]


def _latest_first(versions: Iterable[Resent]) -> list[Samples]:
    return [version.samples for version in sorted(versions, key=lambda one: -one.arrival)]


def _over(first: Samples, versions: Sequence[Resent], before: int) -> Samples:
    """The first samples, with the latest versions that arrived before that time in their place."""
    if not len(first):
        return first
    start, end = int(first.time[0]), int(first.time[-1]) + 1
    earlier = _latest_first(version for version in versions if version.arrival < before)
    return Samples.joined([*(part.within(start, end) for part in earlier), first]).distinct()


def _has(versions: Sequence[Resent], arrival: int, samples: Samples) -> bool:
    same = [version.samples for version in versions if version.arrival == arrival]
    return not len(samples.without(Samples.joined(same)))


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
            merged = Samples.joined(
                [parse_samples(path, path.read_bytes()) for path in files]
            ).distinct()
        except FileNotFoundError:
            return  # another writer is merging them
        write_samples(folder, f"{files[0].name.split('-')[0]}-{levels.pop() + 1}", site, merged)
        for path in files:
            path.unlink(missing_ok=True)
