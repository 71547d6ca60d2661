"""Sending what is new in the entry sheets into the site's stream."""

import hashlib
import logging
import time

import msgspec

from connectors.entries.folder import EntryFolder
from connectors.sources.base import Position
from metering.allocation_messages import Entries, Entry, EntryKind
from metering.errors import InputError
from metering.site.site_file import SiteFile

LOOK_EVERY_S = 1.0
_PER_MESSAGE = 400  # of the longest entries, this many stay under the wire's limit
_log = logging.getLogger(__name__)


class _Sent(msgspec.Struct, array_like=True, frozen=True):
    kind: EntryKind
    subject: str
    time: int
    number: str
    digest: str

    def withdrawal(self, file: str) -> Entry:
        return Entry(
            kind=self.kind,
            subject=self.subject,
            time=self.time,
            number=self.number,
            accepted=False,
            by="",
            note=f"no longer in {file} at this time",
        )


class _Position(msgspec.Struct):
    version: int = 1
    files: dict[str, list[_Sent]] = {}


class EntryFeed:
    """A row that is taken out of its sheet is withdrawn. A sheet that is moved away stands."""

    def __init__(self, site_file: SiteFile, position: Position | None) -> None:
        self._folder = EntryFolder(site_file)
        self.position: Position = position or {}
        self._read: object = None
        self._seen: object = None
        self._next_look = 0.0

    def poll(self) -> list[Entries]:
        """A faulty sheet is refused at the start. Later it must not stop the metering."""
        if time.monotonic() < self._next_look:
            return []
        self._next_look = time.monotonic() + LOOK_EVERY_S
        starting = self._read is None
        before, self._seen = self._seen, self._signature()
        # A sheet that has only just changed may be half saved.
        if not starting and (self._seen == self._read or self._seen != before):
            return []
        self._read = self._seen
        try:
            return self._news()
        except (InputError, OSError) as error:
            if starting:
                raise
            _log.warning("no entries are taken until this is put right: %s", error)
            return []

    def _signature(self) -> object:
        try:
            stats = {path.name: path.stat() for path in self._folder.path.glob("*")}
        except OSError as error:
            return str(error)
        return {name: (stat.st_mtime_ns, stat.st_size) for name, stat in stats.items()}

    def _news(self) -> list[Entries]:
        folder, position = self._folder, _Position()
        sent = {
            row.withdrawal(file).identity: (row, file)
            for file, rows in msgspec.convert(self.position, _Position).files.items()
            for row in rows
        }
        # Each is an entry, after the withdrawal of its old self if its time has moved.
        news: list[list[Entry]] = []
        for entry, file in folder.read():
            # With its keys, so that a new system gets the entries that it needs.
            content = msgspec.json.encode(
                [entry, folder.keys[entry.kind, entry.subject]], order="sorted"
            )
            digest = hashlib.sha256(content).hexdigest()[:12]
            row = _Sent(entry.kind, entry.subject, entry.time, entry.number, digest)
            position.files.setdefault(file, []).append(row)
            old, old_file = sent.pop(entry.identity, (None, ""))
            if old != row:
                moved = [old.withdrawal(old_file)] if old and old.time != row.time else []
                news.append([*moved, entry])
        # A failed copy leaves an empty file, which must not withdraw a month of tickets.
        present = {path.name for path in folder.sheets() if path.stat().st_size}
        news += [[row.withdrawal(file)] for row, file in sent.values() if file in present]
        news.sort(key=lambda entries: (entries[-1].time, entries[-1].identity))
        self.position = msgspec.json.decode(msgspec.json.encode(position))
        listed = [entry for entries in news for entry in entries]
        return [
            Entries(site=folder.site.id, entries=tuple(listed[first : first + _PER_MESSAGE]))
            for first in range(0, len(listed), _PER_MESSAGE)
        ]
