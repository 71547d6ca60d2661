"""Booking entries straight into the ledger, without the edge's folder."""

from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from connectors.entries.reading import entries_from_sheet, entry_from_cells
from connectors.exports.selection import choose_site
from connectors.ledger import Ledger
from connectors.site_files import load_site_file
from metering.allocation_messages import Entered, Entry
from metering.errors import InputError
from metering.site.model import parse_site
from metering.site.systems import former_names
from processors.books.changes import Journal
from processors.books.paperwork import check_site
from processors.books.posting import post


class Booking:
    """`pairs` are the entries that are news, each after the one that it replaces."""

    def __init__(self, ledger: Ledger, site: Path, paper: Path | Mapping[str, str]) -> None:
        """`site` is a site file or an id, and `paper` a sheet or one entry's cells."""
        self._ledger, settings = ledger, None
        if site.is_file() or site.suffix == ".toml":
            site_file = load_site_file(site)
            self.site, settings = site_file.site, site_file.entries
            if self.site.id not in ledger.sites():
                raise InputError(
                    f"the ledger has no site {self.site.id!r}; check --data, or run it once"
                )
            check_site(ledger, self.site)
        else:
            self.site = parse_site(ledger.sites()[choose_site(ledger, str(site))[0]])
        if isinstance(paper, Path) and not paper.is_file():
            raise InputError(f"{paper}: no such sheet")
        self._entries = (
            entries_from_sheet(paper, self.site, settings)
            if isinstance(paper, Path)
            else [entry_from_cells(paper, self.site, settings)]
        )
        self._check_volumes()
        self.pairs = self._news()

    def post(self) -> Journal:
        ledger, entries = self._ledger, [new for _, new in self.pairs]
        with ledger.transaction(write=True):
            if self._news() != self.pairs:
                raise InputError("the ledger's entries changed meanwhile; run the command again")
            number = ledger.head().number
            batch = Entered(
                site=self.site.id, sequence=number, id="direct", entries=tuple(entries), direct=True
            )
            return post(ledger, [batch] if entries else [])

    def _check_volumes(self) -> None:
        """A run's volume becomes records and a well's does not, so the books must know which."""
        loaded = self._ledger.sites()[self.site.id]
        known = {*loaded.get("runs", ()), *loaded.get("wells", ()), *former_names(self.site)}
        for entry in self._entries:
            if entry.kind == "volume" and entry.subject not in known:
                raise InputError(
                    f"the ledger does not know {entry.subject!r} yet; start `run` or `edge` with "
                    "this site file first"
                )

    def _news(self) -> list[tuple[Entry | None, Entry]]:
        former = former_names(self.site)

        def spellings(entry: Entry) -> list[Entry]:
            now = former.get(entry.subject, entry.subject)
            names = {now, *(old for old, new in former.items() if new == now)}
            return [replace(entry, subject=name) for name in sorted(names)]

        every = (one for entry in self._entries for one in spellings(entry))
        known, pairs = self._ledger.entries.versions(self.site.id, every), []
        for entry in self._entries:
            found = (known[one.identity][0] for one in spellings(entry) if one.identity in known)
            old = next((one for one in found if one.accepted), None)
            if not (old or entry.accepted or entry.figures):
                raise InputError(
                    f"no {entry.kind} entry of {entry.subject} stands that this would withdraw; "
                    "check its time or number in `welltally export entries`"
                )
            if old and not entry.accepted:
                entry = replace(entry, subject=old.subject, party=entry.party or old.party)
            if entry != old:
                pairs.append((old, entry))
        return pairs
