"""Following site files and folders of them, while people and programs write there."""

import os
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from connectors.site_files import read_site_file, sheets_of, with_sheets
from metering.errors import InputError
from metering.site.site_file import SiteFile, parse_site_file

SETTLING_S = 1.0
GONE_AFTER_S = 5.0
"""Some editors move a file away before they write it anew."""
SHRUNK_AFTER_S = 10.0
"""The first half of a file can be a valid site, so one that has lost something waits longer."""


def goes_on_despite(problem: str) -> str:
    return f"{problem.rstrip('.')}. The site goes on with the file as it was before"


@dataclass
class _File:
    signature: object = None
    changed_at: float | None = None
    """While a change waits to be taken."""
    content: bytes | None = None
    site_file: SiteFile | None = None
    """The last good one."""
    problem: str | None = None
    parsed: tuple[bytes, SiteFile] | None = None
    """So that a file which waits is not parsed at every look."""
    written: tuple[bytes, SiteFile] | None = None
    """The file alone, without the analyses that it names."""


class SiteWatch:
    """A file that cannot be used leaves its site as it was. Times are monotonic seconds.

    Files are looked at through their links, so it is seen when Kubernetes swaps a folder.
    """

    def __init__(self, paths: Sequence[Path], *, only_sheets: bool = False) -> None:
        """Raises InputError if only files are named, and none of them can be used.

        With `only_sheets`, a site file is read once, and only its analyses are followed.
        """
        self._only_sheets = only_sheets
        self._folders = [path for path in paths if path.is_dir()]
        self._named = [path for path in paths if path not in self._folders]
        self.one_file = len(paths) == len(self._named) == 1
        self.sites: dict[str, SiteFile] = {}
        """By id. The object stays the same until the file's content changes."""
        self.problems: dict[Path, str] = {}
        self._files: dict[Path, _File] = {}
        self._owners: dict[str, Path] = {}
        self.look(0.0, at_once=True)
        if not self.sites and not self._folders:
            raise InputError("\n".join(self.problems.values()))

    @property
    def unsettled(self) -> bool:
        return any(file.changed_at is not None for file in self._files.values())

    def problem_of(self, site: str) -> str | None:
        """Why the newest version of its file cannot be used."""
        return self._files[self._owners[site]].problem

    def look(self, now: float, *, at_once: bool = False) -> None:
        problems: dict[Path, str] = {}
        for path in [*self._named, *self._in_folders(problems)]:
            self._files.setdefault(path, _File())
        for path, file in list(self._files.items()):
            if path.parent not in problems:
                self._follow(path, file, now, at_once=at_once)
        problems |= {path: file.problem for path, file in self._files.items() if file.problem}
        self._choose_owners(problems)
        if not self._files and not problems:
            problems[self._folders[0]] = f"{self._folders[0]}: there is no .toml file in it"
        self.problems = problems

    def _in_folders(self, problems: dict[Path, str]) -> Iterator[Path]:
        for folder in self._folders:
            try:
                paths = sorted(folder.iterdir())
            except OSError as error:
                problems[folder] = f"{folder}: {error.strerror}. Its sites go on as they were"
                continue
            for path in paths:
                if path.name.lower().endswith(".toml") and path.name[0] not in ".~#":
                    yield path

    def _follow(self, path: Path, file: _File, now: float, *, at_once: bool) -> None:
        try:
            found = path.stat()
            signature: object = _signature(found), _sheet_signatures(file)
            if not stat.S_ISREG(found.st_mode) and (file.signature or path not in self._named):
                file.signature = signature
                return  # A pipe can be read only once, and may never end.
        except FileNotFoundError:
            signature = None
        except OSError as error:
            signature = error.strerror
        if signature != file.signature or at_once:
            file.signature, file.changed_at = signature, now
        if file.changed_at is None:
            if signature is None and path not in self._named:
                del self._files[path]  # a link to nothing
            return
        age = float("inf") if at_once else now - file.changed_at
        if age < (SETTLING_S if signature else GONE_AFTER_S):
            return
        if signature is None and not self.one_file:
            file.content = file.site_file = None
            if path not in self._named:
                del self._files[path]
                return
        self._take(path, file, age)

    def _take(self, path: Path, file: _File, age: float) -> None:
        try:
            kept = file.written if self._only_sheets else None
            content = kept[0] if kept else read_site_file(path)
            if not file.written or file.written[0] != content:
                file.written = content, parse_site_file(content, path)
            content += b"".join(sheet.read_bytes() for sheet in sheets_of(file.written[1]))
            if content != file.content:
                if not file.parsed or file.parsed[0] != content:
                    file.parsed = content, with_sheets(file.written[1])
                    if age < float("inf") and file.site_file:
                        return  # The next look shows whether it was written to while we read.
                if age < SHRUNK_AFTER_S and _has_shrunk(file, *file.parsed):
                    return
                file.content, file.site_file = file.parsed
            file.problem = None
        except Exception as error:  # No file may end the other sites.
            text = str(error) if isinstance(error, InputError) else f"{path}: {error!r}"
            file.problem = goes_on_despite(text) if file.site_file else text
        file.changed_at = file.parsed = None

    def _choose_owners(self, problems: dict[Path, str]) -> None:
        """Of two files with one id, that in use keeps it, or else that named after it.

        Beyond that, a copy tends to have the longer name.
        """
        in_use = set(self._owners.items())

        def rank(site: str, path: Path) -> tuple[bool, bool, int]:
            return (site, path) not in in_use, path.stem.lower() != site.lower(), len(path.name)

        usable = [(file.site_file, path) for path, file in self._files.items() if file.site_file]
        usable.sort(key=lambda each: rank(each[0].site.id, each[1]))
        self._owners, self.sites = {}, {}
        for site_file, path in usable:
            owner = self._owners.setdefault(site := site_file.site.id, path)
            if owner == path:
                self.sites[site] = site_file
            elif self._files[owner].signature and not _is_same(owner, path):
                problems[path] = f"{path}: {owner} has the id {site!r} too; change or remove one"


def _signature(found: os.stat_result) -> tuple[int, ...]:
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _sheet_signatures(file: _File) -> object:
    try:
        return (
            [_signature(path.stat()) for path in sheets_of(file.written[1])] if file.written else []
        )
    except (InputError, OSError) as error:
        return str(error)


def _has_shrunk(file: _File, content: bytes, new: SiteFile) -> bool:
    if file.content is None or file.site_file is None:
        return False
    return file.content.startswith(content) or not _keys(file.site_file) <= _keys(new)


def _keys(site_file: SiteFile) -> set[tuple[str, ...]]:
    keys: set[tuple[str, ...]] = {("sources", name) for name in site_file.sources}
    keys |= {("entries",)} if site_file.entries else set()
    if site_file.analyses:
        keys |= {(run, str(at)) for run, line in site_file.site.runs.items() for at in line.starts}
    for table, entries in site_file.site.document.items():
        for name, entry in entries.items():
            keys.add((table, name))
            keys.update((table, name, key) for key in (entry if isinstance(entry, dict) else ()))
    return keys


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False
