"""The files that a source's `path` means, and those that it passes over."""

import glob
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from metering.errors import InputError

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".asc", ".gz", ".xlsx", ".parquet"}
_PERHAPS = {".xls", ".xlsm", ".xlsb", ".ods", ".las", ".prn"}


@dataclass
class Listing:
    files: list[Path] = field(default_factory=list)
    perhaps: set[Path] = field(default_factory=set)
    """Those of the files that may be other paperwork: they are read if they have the columns."""
    passed_over: dict[Path, str] = field(default_factory=dict)
    unmatched: list[Path] = field(default_factory=list)

    def require_files(self, setting: str) -> None:
        for pattern in self.unmatched:
            others = "".join(f"; {path}: {why}" for path, why in list(self.passed_over.items())[:3])
            raise InputError(
                f"{setting}: no file matches {pattern}; a path is relative to the site file{others}"
            )


def list_files(folder: Path, patterns: Iterable[str]) -> Listing:
    """Of each: the file of that name, the data files in that folder, or those that match."""
    listing, files = Listing(), set()
    for pattern in patterns:
        exact = folder / pattern
        if exact.is_file():
            found = [exact]
        elif exact.is_dir():
            found = _in_folder(exact, pattern.rstrip("/"), listing)
        else:
            found = [path for path in _matching(folder, pattern) if path.is_file() and _shows(path)]
        files |= set(found)
        listing.unmatched += [] if found else [exact]
    listing.files = sorted(files)
    listing.passed_over = {p: why for p, why in listing.passed_over.items() if p not in files}
    return listing


def _in_folder(folder: Path, pattern: str, listing: Listing) -> list[Path]:
    found = []
    for path in filter(_shows, folder.iterdir()):
        suffix = path.suffix.lower()
        if path.is_dir():
            listing.passed_over[path] = f'a folder; to read it, add "{pattern}/{path.name}" to path'
        elif suffix in _SUFFIXES | _PERHAPS:
            found += [path] if path.is_file() else []
        elif suffix != ".toml":
            more = f"{pattern}/*{path.suffix}" if suffix else f"{pattern}/{path.name}"
            listing.passed_over[path] = f'to read it, set path = ["{pattern}", "{more}"]'
    if len(found) > 1:
        listing.perhaps |= {path for path in found if path.suffix.lower() in _PERHAPS}
    return found


def _matching(folder: Path, pattern: str) -> list[Path]:
    """Windows writes LOG.CSV as readily as log.csv."""
    suffix = Path(pattern).suffix
    stem = pattern.removesuffix(suffix)
    if suffix[1:].isalpha():
        suffix = "." + "".join(f"[{c.lower()}{c.upper()}]" for c in suffix[1:])
    names = glob.glob(stem + suffix, root_dir=folder, recursive=True)  # noqa: PTH207 (absolute)
    return [folder / name for name in names]


def _shows(path: Path) -> bool:
    return not path.name.startswith((".", "~$"))
