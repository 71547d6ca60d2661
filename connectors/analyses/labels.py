"""What a laboratory's headings and row labels mean."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from metering.site.entry_sheets import AnalysisSheets
from metering.standards.analysis import short_name

FIELDS = {
    "name": ("name", "run", "meter", "meter name", "station", "station name", "sample point"),
    "time": (
        *("time", "effective", "effective date", "effective from", "valid from"),
        *("sample date", "date sampled", "sampling date", "sampled", "date"),
    ),
    "by": ("by", "analysed by", "analyzed by", "analyst", "laboratory", "lab"),
    "number": ("number", "report number", "report no", "sample number", "sample no", "sample id"),
    "note": ("note", "notes", "remarks", "comments"),
    "accepted": ("accepted",),
    "total": ("total", "totals", "sum"),
}
"""The labels of each field. Where a sheet fills in several, the first of them counts."""
_FIELD_LABELS = {label for labels in FIELDS.values() for label in labels}

_MOLAR = r"(?:mol(?:e|ar)?)[\s.-]*(?:%|percent|pct|frac(?:tion)?\.?)|%[\s.(]*mol(?:e|/mol)?\)?"
_UNIT = rf"{_MOLAR}|mol/mol|%|percent|ppm[\s-]*(?:v|mol)?"
_WITH_UNIT = re.compile(rf"(.*?)[\s,_]*[(\[]?\s*({_UNIT})?\s*[)\]]?", re.I)
_SAYS_MOLAR = re.compile(rf"{_MOLAR}|mol/mol", re.I)
_OTHER_BASIS = r"(?:wt|weight|mass|gew|vol|volume|lv)"
_SAYS_NOT_MOLAR = re.compile(
    rf"(?<![a-z]){_OTHER_BASIS}[\s.-]*(?:%|percent|pct|frac)|by {_OTHER_BASIS}\b"
    rf"|%[\s(]*(?:{_OTHER_BASIS}|m/m|w/w|v/v)\b",
    re.I,
)


class Label(NamedTuple):
    text: str
    """In small letters, without its unit."""
    unit: str

    @property
    def component(self) -> str | None:
        """Also where a name stands beside its formula, as in "Methane (C1)"."""
        if component := short_name(self.text):
            return component
        for gap in re.finditer(r"[\s,(]+", self.text):
            first = short_name(self.text[: gap.start()])
            if first and first == short_name(self.text[gap.end() :].rstrip(")")):
                return first
        return None

    @property
    def is_field(self) -> bool:
        return self.text in _FIELD_LABELS


def label_of(cell: str) -> Label:
    """
    >>> label_of("H2S (ppmv)"), label_of("Report No.:").is_field, label_of("CH4, methane").component
    (Label(text='h2s', unit='ppmv'), True, 'C1')
    """
    words = unicodedata.normalize("NFKC", cell[:100]).split()
    found = _WITH_UNIT.fullmatch(" ".join(words).rstrip(":.* "))
    assert found  # all but the first group may be empty
    return Label(found[1].lower().replace("_", " "), found[2] or "")


def is_ignored(cell: str, settings: AnalysisSheets) -> bool:
    names = {name.strip().lower() for name in settings.ignore_columns}
    return bool(names & {cell.strip().lower(), label_of(cell).text})


def says_molar(cells: Iterable[str]) -> bool:
    return any(_SAYS_MOLAR.search(cell[:200]) for cell in cells)


def other_basis(cells: Iterable[str]) -> str | None:
    """The cell which says that shares are by weight or by volume."""
    return next((cell[:40] for cell in cells if _SAYS_NOT_MOLAR.search(cell[:200])), None)
