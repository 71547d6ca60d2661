"""Ending `run` early when no file is new, before the ledger's library and the engine are loaded.

A run that has read its files to their end leaves its totals in a checkpoint, with a digest of the
ledger, the site and the installed program. They are shown again only while that digest holds and
every file is known. Whatever else is the case, the whole run decides.
"""

import hashlib
import os
from pathlib import Path

import msgspec

from connectors.archive import Archive
from connectors.ledger_state import ledger_state
from connectors.sources.base import Position
from metering.errors import InputError
from metering.site.site_file import SiteFile
from metering.site.sources.file import FileSettings
from pipeline.moving.folder import SiteFolder

_KEY = "last-run/"
_PACKAGES = ("metering", "processors", "connectors", "pipeline")


class _LastRun(msgspec.Struct):
    positions: dict[str, Position]
    totals: list[str]


def last_run_checkpoint(
    site_file: SiteFile, data: Path, positions: dict[str, Position], totals: list[str]
) -> dict[str, bytes]:
    """Call it in the writing transaction that read the totals, before that has written."""
    if not _has_only_files(site_file) or not (
        ledger := ledger_state(data, site_file.site.id, _KEY)
    ):
        return {}
    last_run = msgspec.json.encode(_LastRun(positions, totals))
    return {_KEY + site_file.site.id: _digest(site_file, ledger.digest) + last_run}


def summary_if_nothing_new(site_file: SiteFile, data: Path) -> list[str] | None:
    folder = SiteFolder(data, site_file.site.id)
    if not _has_only_files(site_file) or not folder.was_run:
        return None
    try:
        with folder.for_run():
            last_run = _last_run(site_file, data)
            lines = last_run and _unchanged_sources(site_file, last_run.positions)
            Archive(data)  # it refuses a newer format
    except (InputError, OSError, msgspec.DecodeError):
        return None
    return [*lines, *last_run.totals] if last_run and lines else None


def _has_only_files(site_file: SiteFile) -> bool:
    settings = (plan.settings for plan in site_file.sources.values())
    read_once = all(isinstance(one, FileSettings) and not one.watch for one in settings)
    return read_once and not site_file.entries


def _last_run(site_file: SiteFile, data: Path) -> _LastRun | None:
    if not (ledger := ledger_state(data, site_file.site.id, _KEY)):
        return None
    saved = ledger.left_out.get(_KEY + site_file.site.id, b"")
    if not saved.startswith(digest := _digest(site_file, ledger.digest)):
        return None
    return msgspec.json.decode(saved.removeprefix(digest), type=_LastRun)


def _unchanged_sources(site_file: SiteFile, positions: dict[str, Position]) -> list[str] | None:
    """Their lines of the summary, if none has a new file."""
    from connectors.sources.files.source import FileSource

    sources = [FileSource(plan, positions.get(name)) for name, plan in site_file.sources.items()]
    if any(source.has_new_files() for source in sources):
        return None
    return [line for source in sources for line in source.summary()]


def _digest(site_file: SiteFile, ledger: str) -> bytes:
    """The site's document has its analyses in it."""
    sources = [(name, plan.settings, plan.addresses) for name, plan in site_file.sources.items()]
    everything = (ledger, site_file.site.document, sources, _program_files())
    return hashlib.sha256(repr(everything).encode()).digest()


def _program_files() -> list[tuple[str, int, int]]:
    """Any other release has its own digest, so none reads what another has left.

    Sizes count too, because some installers give every file the same time.
    """
    root = Path(__file__).parents[2]
    paths = [
        f"{folder}/{name}"
        for package in _PACKAGES
        for folder, _, names in os.walk(root / package)
        for name in names
        if name.endswith(".py")
    ]
    statuses = zip(paths, map(os.stat, paths), strict=True)
    return sorted((path, status.st_size, status.st_mtime_ns) for path, status in statuses)
