"""Sending what is new in the entry sheets into the site's stream."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator

import msgspec

from connectors.entries.changes import Notice, compare
from connectors.entries.folder import EntryFolder
from connectors.entries.sent import Sent
from connectors.sources.base import Position
from metering.allocation_messages import Entries, Entry, SheetNotice
from metering.calendar import Calendar
from metering.errors import InputError
from metering.site.site_file import SiteFile

LOOK_EVERY_S = 1.0
_PER_MESSAGE = 300  # of the longest entries, this many stay under the wire's limit
_log = logging.getLogger(__name__)


class EntryFeed:
    """Watches the folder. `changes.py` decides what a changed sheet means."""

    def __init__(self, site_file: SiteFile, position: Position | None) -> None:
        self._folder = EntryFolder(site_file)
        self.position: Position = position or {}
        self.notices: list[Notice] = []
        """What the latest `poll` had to say. Each is given once, and logged."""
        self._read: object = None
        self._seen: object = None
        self._next_look = 0.0

    def poll(self) -> list[Entries]:
        """A faulty sheet is refused at the start. Later it must not stop the metering."""
        self.notices = []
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
        site, folder = self._folder.site, self._folder.path
        changes = compare(msgspec.convert(self.position, Sent), self._folder.read_sheets(), site)
        self.position = msgspec.json.decode(msgspec.json.encode(changes.sent))
        self.notices = changes.notices
        for notice in self.notices:
            _log.warning("%s", notice.text)
        return [
            Entries(site=site.id, entries=tuple(changes.entries[first : first + _PER_MESSAGE]))
            for first in range(0, len(changes.entries), _PER_MESSAGE)
        ] + [
            Entries(
                site=site.id,
                entries=(),
                notices=tuple(
                    _by_month(
                        notice, site.header.calendar, moved_away=not (folder / notice.file).exists()
                    )
                ),
            )
            for notice in changes.notices
        ]


def _by_month(notice: Notice, calendar: Calendar, *, moved_away: bool) -> Iterator[SheetNotice]:
    """Moving an old sheet away is normal, and leaves no doubt."""
    in_doubt = notice.outcome == "kept" and not moved_away
    months: dict[tuple[int, int], list[Entry]] = defaultdict(list)
    for entry in sorted(notice.entries, key=lambda entry: entry.time):
        months[calendar.span("month", entry.time)].append(entry)
    for entries in months.values():
        numbered = [entry for entry in entries if entry.number and in_doubt]
        yield SheetNotice(
            outcome=notice.outcome,
            file=notice.file,
            text=notice.text,
            time=(numbered or entries)[0].time,
            until=numbered[-1].time + 1 if numbered else None,
        )
