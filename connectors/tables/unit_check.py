"""Holding the units that a file states against those of its tags."""

import re
from collections.abc import Collection, Mapping
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.tables.findings import Finding, Notes, quoted
from connectors.tables.layout import Layout
from connectors.tables.names import (
    contradicts,
    is_current,
    nearly_another,
    same_quantity,
    split_bare_unit,
    stated_unit,
    units_in_title,
    words,
)
from connectors.tables.numbers import inches
from connectors.tables.table import distinct
from metering.errors import InputError
from metering.site.site_file import SourcePlan
from metering.site.sources.file import ColumnName
from metering.units import Unit

_OF_COLUMNS = {
    "unit",
    "units",
    "uom",
    "einheit",
    "einheiten",
    "all",
    "rates",
    "values",
    "pressures",
}
_SUBJECTS = {"oil", "gas", "water", "depth", "depths", "base", "atmospheric", "range"}


class UnitCheck:
    def __init__(
        self,
        layout: Layout,
        plan: SourcePlan,
        wanted: Mapping[str, ColumnName],
        unit_columns: Collection[int],
        notes: Notes,
    ) -> None:
        """`unit_columns` are the columns of values that have their unit in another."""
        self._unit_columns = unit_columns
        self._untold: dict[str, int] = {}
        self._layout, self._wanted, self._notes = layout, wanted, notes
        self._versions = {t: [v.settings for v in plan.site.tags[t].versions] for t in wanted}
        self._checked: set[tuple[str, str]] = set()
        self._escape = f"{layout.source}.check_units = false"

    def check_heading(self, tag: str, column: int) -> None:
        layout, own = self._layout, self._versions[tag][-1]
        text = layout.headings[column].unit
        if own.unit.dimension == "length" and any(map(inches, layout.cells(column))):
            return  # such cells say what they are in
        if not stated_unit(text) and (
            bare := stated_unit(split_bare_unit(layout.names[column])[1])
        ):
            # The end of a name is weaker evidence: Oil_bbl may well hold barrels per day.
            text = bare.text if same_quantity(bare, own.unit) and not own.signal else text
        self._check(tag, text, layout.place())
        if not text and column not in self._unit_columns:
            self._untold[tag] = column
            for line, title, units in self._titles:
                self._check_title(tag, line, title, units)

    def check_line(self, line: int, cells: list[str]) -> None:
        """A line among the rows that is no data, and may announce another unit."""
        title = " ".join(cells[:40])
        if re.search(r"(?i)\bunits?\b", title) and (units := units_in_title(title)):
            for tag in self._untold:
                self._check_title(tag, line, title, units)

    @cached_property
    def _titles(self) -> list[tuple[int, str, list[Unit]]]:
        titles = ((line, " ".join(cells[:40])) for line, cells in self._layout.above)
        return [(line, title, units) for line, title in titles if (units := units_in_title(title))]

    def _check_title(self, tag: str, line: int, title: str, units: list[Unit]) -> None:
        """A title speaks of the columns that it names; or else of any that has no unit."""
        layout, own, said = self._layout, self._versions[tag][-1], set(words(title))
        units = [unit for unit in units if same_quantity(unit, own.unit)]
        if not units or own.signal or not all(contradicts(unit.text, own) for unit in units):
            return
        name = set(layout.words(self._untold[tag]))
        if not name or not name <= said:
            others = {word for at in range(len(layout.names)) for word in layout.words(at)}
            tags = (versions[-1] for versions in self._versions.values())
            fits_another = any(not contradicts(u.text, other) for other in tags for u in units)
            if fits_another or not said & _OF_COLUMNS or said & ((others | _SUBJECTS) - name):
                return
        self._check(tag, units[0].text, layout.place(line))

    def check_cells(self, tag: str, cells: pa.Array, lines: NDArray[np.int64]) -> None:
        texts, which = distinct(cells)
        for at, text in enumerate(texts):
            if (tag, text) not in self._checked:
                self._check(tag, text, self._layout.place(lines[(which == at).argmax()]))

    def check_largest(self, tag: str, largest: float) -> None:
        layout, unit = self._layout, self._versions[tag][-1].unit
        in_percent = unit.dimension == "fraction" and unit.scale == 0.01
        if (
            layout.table.hides_percent
            and layout.settings.check_units
            and in_percent
            and 0 < largest <= 1
        ):
            raise InputError(
                f"{layout.place()}: no value of {self._wanted[tag]!r} is over 1, and in this kind "
                "of workbook a cell that shows 50 % holds 0.5. Save it as xlsx or CSV; or, if the "
                f"cells show no % sign, set {self._escape}"
            )

    def _check(self, tag: str, text: str, place: str) -> None:
        if (tag, text) in self._checked or not self._layout.settings.check_units:
            return
        self._checked.add((tag, text))
        versions, name, unit = self._versions[tag], self._wanted[tag], stated_unit(text)
        expected = versions[-1].signal or versions[-1].unit.text
        if all(contradicts(text, version) for version in versions):
            fix = f"correct tags.{tag}.signal"
            if unit and not versions[-1].signal:
                fix = f"set tags.{tag}.unit = {quoted(unit.text)}"
            raise InputError(
                f"{place}: {name!r} is in {text!r}, but the site file expects {expected!r}; "
                f"{fix}, or if the file is wrong set {self._escape}"
            )
        if unit or is_current(text) or not text.strip("-()[] "):
            return
        if all(nearly_another(text, version) for version in versions):
            raise InputError(
                f"{place}: {name!r} is in {text[:40]!r}, which is no known unit and may not be "
                f"{expected!r}; make sure of tags.{tag}.unit, then set {self._escape}"
            )
        self._notes.add(Finding.UNKNOWN_UNIT, 1, f"{place}: {text[:40]!r}")
