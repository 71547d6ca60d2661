"""The folder of entry sheets: reading all of it, and adding to it."""

import csv
import io
import os
from collections.abc import Mapping
from pathlib import Path

from connectors.durable import make_folder
from connectors.entries.rows import entry_of
from connectors.entries.sheets import COLUMNS, SheetRow, parse_cells, read_sheet
from metering.allocation_messages import Entry
from metering.errors import InputError
from metering.site.entry_sheets import EntrySheets
from metering.site.site_file import SiteFile
from metering.site.systems import entry_keys
from metering.times import iso

BOOKED = "booked.csv"
"""Written by `welltally book`. Its rows replace those of other sheets, and its own earlier ones."""
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_OTHER_WORKBOOKS = (".xls", ".xlsm", ".ods", ".numbers")
_AS_BOOKED = EntrySheets(folder=".", date_order=None, decimal=".")
_FORMULA_MARKS = ("=", "+", "-", "@", "'")


class EntryFolder:
    def __init__(self, site_file: SiteFile) -> None:
        if site_file.entries is None:
            raise InputError(
                'the site file has no [entries] table; add one, with folder = "entries"'
            )
        self._settings, self.site = site_file.entries, site_file.site
        self.path = site_file.folder / self._settings.folder
        self.keys = entry_keys(self.site)

    def sheets(self) -> list[Path]:
        paths = [path for path in self.path.glob("*") if not path.name.startswith(("~$", "."))]
        for path in paths:
            if path.suffix.lower() in _OTHER_WORKBOOKS:
                raise InputError(f"{path}: cannot be read; save it as xlsx or CSV, and remove it")
        sheets = [path for path in paths if path.suffix.lower() in _SUFFIXES and path.is_file()]
        return sorted(sheets, key=lambda path: (path.name == BOOKED, path.name))

    def read(self) -> list[tuple[Entry, str]]:
        """The entries that stand, each with the name of its file."""
        found: dict[tuple[str, str, str], tuple[Entry, str, str]] = {}
        for path in self.sheets():
            booked = path.name == BOOKED
            for row in read_sheet(path, _AS_BOOKED if booked else self._settings):
                entry = entry_of(row, self.site, self.keys)
                other, _, place = found.get(entry.identity, (entry, "", ""))
                if not booked and _substance(other) != _substance(entry):
                    raise InputError(
                        f"{row.place}: the same {entry.kind} entry as {place}, "
                        "but it says otherwise; keep one of them"
                    )
                found[entry.identity] = entry, path.name, row.place
        return [(entry, file) for entry, file, _ in found.values()]

    def book(self, cells: Mapping[str, str]) -> tuple[Entry, Entry | None]:
        """Add a row, given by column. Returns its entry, and the one that it replaces."""
        row = SheetRow("the entry", {name: text.strip() for name, text in cells.items() if text})
        parse_cells([row], {}, self._settings)
        entry = entry_of(row, self.site, self.keys)
        replaced = next((old for old, _ in self.read() if old.identity == entry.identity), None)
        written = row.cells | {"time": iso(entry.time, self.site.header.timezone)}
        for name, (value, unit) in row.quantities.items():
            written[name] = f"{value!r} {unit.text if unit else 'h'}"
        self._append([written.get(name, "") for name in COLUMNS])
        return entry, replaced

    def _append(self, cells: list[str]) -> None:
        make_folder(self.path)
        heading, line = ",".join(COLUMNS).encode(), io.StringIO()
        csv.writer(line).writerow(f"'{c}" if c.startswith(_FORMULA_MARKS) else c for c in cells)
        with (self.path / BOOKED).open("a+b") as file:
            file.seek(0)
            before = file.read()
            if before and not before.splitlines()[0].endswith(heading):
                raise InputError(f"{file.name}: its columns were changed; give it another name")
            lead = b"" if before.endswith(b"\n") else b"\r\n" if before else heading + b"\r\n"
            file.write(lead + line.getvalue().encode())
            file.flush()
            os.fsync(file.fileno())


def _substance(entry: Entry) -> object:
    return entry.time, entry.figures, entry.accepted
