"""Columns that may change what the values beside them mean: a quality, a unit, a well's name."""

import re
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal, NamedTuple

from connectors.tables.layout import Layout
from connectors.tables.names import stated_unit
from connectors.tables.statuses import is_quality_word

_QUALITY = {"quality", "qual", "qlty", "qc", "q", "qualitat", "qualität", "calidad", "qualidade"}
_VALID = {"valid", "validity", "good", "ok"}
_INVALID = {"invalid", "bad", "error", "err", "fault", "fail", "failed"}
_DOUBTED = {"questionable", "substituted", "estimated", "suspect"}
_STATUS = {"status", "state", "flag", "flags", "sts", "stat", "qualifier", "indicator"}
_PRODUCTS = {"oil", "gas", "water", "steam", "air"}
_OTHER_THINGS = {"power", "pump", "valve", "well", "alarm"}
_INSTRUMENTS = {"meter", "flow", "transmitter", "gauge"}
_UNIT = {"unit", "units", "uom", "eu", "engunits", "einheit"}
_OF_THE_DATA = {
    "data", "value", "val", "record", "row", "sample", "signal", "sensor", "comm", "comms", "opc",
    "code", "is", "detail", "eng", "engineering", "of", "measure", "reading", "tag", "point", "var",
}  # fmt: skip
_WELLS = {
    "well",
    "wellbore",
    "wellname",
    "wellid",
    "uwi",
    "pozo",
    "poço",
    "puits",
    "brønn",
    "скважина",
}
_PLACES = {
    "meter", "station", "lease", "site", "asset", "device", "location", "facility", "pad", "rtu",
    "separator", "completion", "field", "entity", "stream", "gauge",
}  # fmt: skip
_IDENTIFIERS = {"id", "no", "nr", "num", "number", "code", "name", "serial", "api"}
_NO_SUBJECT = re.compile(r"shift|operator|^by$|author|day|crew|user|dst")
_MEASURED = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*|\d{4,9}")

QualityForm = Literal["strict", "quality", "status", "valid", "invalid", "doubted"]
_MARKS: dict[QualityForm | Literal["unit"], set[str]] = {
    "quality": _QUALITY,
    "valid": _VALID,
    "invalid": _INVALID,
    "doubted": _DOUBTED,
    "status": _STATUS,
    "unit": _UNIT,
}
_EVERY_MARK = {word for marks in _MARKS.values() for word in marks}


@dataclass(frozen=True)
class QualityColumn:
    """`strict` is a long file's own status, or the one that the settings name."""

    at: int
    form: QualityForm
    of: frozenset[int]
    """The columns of values that it grades."""


class Kind(NamedTuple):
    form: QualityForm | Literal["unit"]
    rest: list[str]
    """The other words of its name, which may say what it belongs to."""


class Companions:
    """`values` are the columns that tags read, and `others` those without a role so far."""

    def __init__(self, layout: Layout, values: set[int], others: set[int]) -> None:
        self._layout = layout
        self.kinds = {at: kind for at in sorted(others) if (kind := _kind_of(layout, at))}
        self._others = sorted(others - self.kinds.keys())
        unread = filter(layout.holds_numbers, self._others if self.kinds else ())
        self._numeric = sorted({*values, *unread})
        self._by_name: dict[str, list[int]] = defaultdict(list)
        for at in self._numeric:
            self._by_name["".join(layout.words(at))].append(at)
        self._named = {at: self._called(kind.rest) for at, kind in self.kinds.items()}
        self._unnamed: dict[str, list[int]] = defaultdict(list)
        for at in (at for at, named in self._named.items() if not named):
            self._unnamed[self.kinds[at].form] += [at] if self.is_of_the_row(at) else []

    def subjects(self) -> dict[int, bool]:
        """Columns that may tell wells apart, and whether their name says so."""
        layout, found = self._layout, {}
        for at in self._others:
            is_text = bool(layout.cells(at)) and not layout.holds_numbers(at)
            is_code = layout.bare(at) in ("id", "run", "unit") or names_a_subject(layout.words(at))
            harmless = layout.is_remark(at) or _NO_SUBJECT.search(layout.bare(at))
            if _is_subject(layout, at) or ((is_text or is_code) and not harmless):
                found[at] = _is_subject(layout, at)
        return found

    def is_of_the_row(self, at: int) -> bool:
        """Whether its name points to nothing but the data, as Status or Comm Status do."""
        is_unmarked = not _EVERY_MARK & set(self._layout.words(at))
        return is_unmarked or self._own_words(at) <= _INSTRUMENTS

    def served_by(self, at: int) -> list[int]:
        """The columns of values that a quality or a unit belongs to."""
        layout, kind = self._layout, self.kinds[at]
        if named := self._named[at]:
            are_twins = len(set(map(layout.bare, named))) == 1
            return ([of for of in named if of < at][-1:] or named[:1]) if are_twins else named
        place = bisect_left(self._numeric, at)
        before, after = self._numeric[:place][-1:], self._numeric[place:][:1]
        if not self.is_of_the_row(at):
            return before if before and self._may_grade(at, before[0]) else []
        peers = self._unnamed[kind.form]
        first, last = (bisect_left(self._numeric, peer) for peer in (peers[0], peers[-1]))
        if kind.form == "unit" or first < last:  # with values between them, each has its own
            return before if first else after
        return self._numeric

    def _own_words(self, at: int) -> set[str]:
        return {word for word in self.kinds[at].rest if not word.isdigit()} - _OF_THE_DATA

    def _may_grade(self, at: int, value: int) -> bool:
        """FT101 Quality may grade the Oil before it. Water Quality and Pump Status do not."""
        own, cells = self._own_words(at), {row[at].strip() for row in self._layout.head}
        products = set(self._layout.words(value)) & _PRODUCTS
        if own & _OTHER_THINGS or (products and own & _PRODUCTS - products):
            return False
        is_named = self.kinds[at].form in ("quality", "unit")
        return is_named or "192" in cells or any(map(is_quality_word, cells))

    def _called(self, rest: list[str]) -> list[int]:
        """The columns of values whose name is, or begins with, these words."""
        if rest and "".join(rest) in self._by_name:
            return self._by_name["".join(rest)]
        core = "".join(word for word in rest if word not in _OF_THE_DATA)
        names = (name for name in self._by_name if core and name.startswith(core))
        # Oil 1 does not begin Oil 12.
        names = (
            name
            for name in names
            if not name[len(core) - 1 : len(core) + 1].isdigit() or name == core
        )
        return sorted(at for name in names for at in self._by_name[name])


def is_companion(layout: Layout, at: int) -> bool:
    return bool(_kind_of(layout, at)) or _is_subject(layout, at)


def _kind_of(layout: Layout, at: int) -> Kind | None:
    name, cells = layout.words(at), layout.cells(at)
    name = ["status"] if name == ["statuscode"] else name
    if name[:1] == ["q"] and not all(is_quality_word(c) or c in ("0", "192") for c in cells):
        return None  # the symbol of a flow rate
    rest = [word for word in name if word not in _EVERY_MARK]
    for form in (form for form, marks in _MARKS.items() if marks & set(name)):
        if form == "unit":
            return Kind(form, rest) if not cells or any(map(stated_unit, cells)) else None
        is_plain = form in ("quality", "status") and not rest
        if is_plain or not any(map(_MEASURED.fullmatch, cells)):
            return Kind(form, rest)
    is_prose = layout.is_remark(at) and any(" " in cell for cell in cells)
    return (
        Kind("status", rest)
        if cells and all(map(is_quality_word, cells)) and not is_prose
        else None
    )


def names_a_subject(name_words: list[str]) -> bool:
    """Whether a column or a title is called like Well, Meter ID or NPD_WELL_BORE_NAME."""
    rest = set(name_words) - _IDENTIFIERS - {"npd", "bore", "run"}
    return (bool(rest) and rest <= _WELLS | _PLACES) or name_words[:2] in (
        ["api", "no"],
        ["api", "number"],
    )


def _is_subject(layout: Layout, at: int) -> bool:
    name, cells = layout.words(at), layout.cells(at)
    if name in (["api"], ["name"]) and cells:
        shape = r"[\d-]{10,}" if name == ["api"] else r"(?=.*\d)(?=.*[A-Za-z]).+"
        return all(re.fullmatch(shape, cell) for cell in cells)
    if not names_a_subject(name) or not layout.holds_numbers(at):
        return names_a_subject(name)
    return bool(set(name) & (_WELLS | _IDENTIFIERS)) and all(map(str.isdecimal, layout.cells(at)))
