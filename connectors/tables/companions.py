"""Columns that may change what the values beside them mean: a quality, a unit, a well's name."""

import re
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from typing import Literal, NamedTuple

from connectors.tables.layout import Layout
from connectors.tables.names import stated_unit, written_unit
from connectors.tables.statuses import is_process_state, is_quality_word, means_no_reading

_QUALITY = {
    "quality", "qual", "qlty", "qc", "q", "dq", "confidence", "reliability", "qualität",
    "qualitaet", "qualitat", "güte", "qualité", "qualite", "calidad", "qualidade", "qualità",
    "kvalitet", "kwaliteit", "качество",
}  # fmt: skip
_VALID = {
    "valid", "validity", "validation", "good", "ok", "healthy", "gültig", "gueltig", "gültigkeit",
    "gueltigkeit", "valide", "validité", "valido", "válido", "validez", "gyldig", "достоверность",
}  # fmt: skip
_INVALID = {
    "invalid",
    "bad",
    "error",
    "err",
    "fault",
    "fail",
    "failed",
    "stale",
    "rejected",
    "fehler",
}
_DOUBTED = {"questionable", "substituted", "estimated", "suspect"}
_STATUS = {
    "status", "state", "flag", "flags", "flg", "sts", "stat", "qualifier", "indicator", "health",
    "estado", "état", "statut", "zustand", "статус",
}  # fmt: skip
_PRODUCTS = {"oil", "gas", "water", "steam", "air"}
_OTHER_THINGS = {
    "power", "pump", "valve", "well", "alarm", "compressor", "generator", "motor", "heater", "esp",
    "vfd", "vsd", "battery", "weather", "packer", "flare",
}  # fmt: skip
_INSTRUMENTS = {"meter", "flow", "transmitter", "gauge"}
_UNIT = {"unit", "units", "uom", "eu", "engunits", "einheit"}
_OF_THE_DATA = {
    "data", "value", "val", "record", "row", "sample", "signal", "sensor", "comm", "comms", "opc",
    "code", "is", "detail", "eng", "engineering", "of", "measure", "reading", "tag", "point", "var",
    "percent", "pct",
}  # fmt: skip
_WELLS = {
    "well",    "wellbore", "wellname", "wellid", "uwi", "pozo", "poço", "poco", "pozzo", "puits",
    "brønn", "bohrung", "sumur", "скважина",
}  # fmt: skip
_PLACES = {
    "meter", "station", "lease", "site", "asset", "device", "location", "facility", "pad", "rtu",
    "separator", "completion", "field", "entity", "stream", "gauge",
}  # fmt: skip
_IDENTIFIERS = {"id", "no", "nr", "num", "number", "code", "name", "serial", "api", "alias"}
_ADDRESSES = {"run", "unit", "slot", "node", "address", "slave", "channel", "source", "port", "api"}
_NO_SUBJECT = re.compile(r"shift|operator|^by$|author|day|crew|user|dst")
_MEASURED = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*|\d{4,9}")

_MARKERS = {"marker", "markers", "mark", "alarm", "alarms", "alm"}

QualityForm = Literal[
    "strict", "quality", "status", "valid", "invalid", "doubted", "marker", "unclear"
]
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
    """`strict` is a long file's own status, or the one that the settings name.

    An `unclear` column is one of text that nothing calls a quality. It is watched for faults.
    A `marker` is watched for a vendor's letters too.
    """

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
        self._layout, self._values = layout, values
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
            name = layout.words(at)
            is_code = names_a_subject(name) or (
                bool(set(name) & (_ADDRESSES | {"id"}))
                and all(map(str.isdecimal, layout.cells(at)))
            )
            harmless = _NO_SUBJECT.search(layout.bare(at))
            if _is_subject(layout, at) or ((is_text or is_code) and not harmless):
                found[at] = _is_subject(layout, at)
        return found

    def unclear(self) -> list[int]:
        """Columns of text, or empty so far, that are not named for something else."""
        layout = self._layout
        products = _PRODUCTS.difference(*map(layout.words, self._values))
        other_things = _OTHER_THINGS | products | _PLACES | {"event", "events"}
        return [
            at
            for at in self._others
            if not (layout.holds_numbers(at) or _is_dead_channel(layout, at))
            and not other_things.intersection(layout.words(at))
        ]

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
        if kind.form == "marker" and not self._own_words(at) <= _INSTRUMENTS:
            return []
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
        is_named = self.kinds[at].form in ("quality", "unit", "valid")
        is_coded = any(re.search(r"\d", word) for word in self.kinds[at].rest)  # as FT101 is
        is_graded = is_coded and any(cell.lower() == "ok" for cell in cells)
        return is_named or is_graded or "192" in cells or any(map(is_quality_word, cells))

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
    if _is_measured(layout, at):
        return None
    rest = [word for word in name if word not in _EVERY_MARK]
    for form in (form for form, marks in _MARKS.items() if marks & set(name)):
        if form == "unit":
            are_units = any(stated_unit(cell) or re.search(r"(?i)/[a-z]", cell) for cell in cells)
            return Kind(form, rest) if are_units or not cells else None
        is_plain = form in ("quality", "status") and not rest
        if is_plain or not any(map(_MEASURED.fullmatch, cells)):
            return Kind(form, rest)
    is_marker = _MARKERS & set(name) and not layout.holds_numbers(at)
    if is_marker and ("alarm" in name or not cells or not all(map(is_quality_word, cells))):
        return Kind("marker", [word for word in rest if word not in _MARKERS])
    if not cells or _is_dead_channel(layout, at):
        return None
    units = (written_unit(cell) if len(cell) > 2 else None for cell in cells)
    if not layout.holds_numbers(at) and all(unit and unit.dimension != "time" for unit in units):
        return Kind("unit", rest)
    is_prose = layout.is_remark(at) and any(" " in cell for cell in cells)
    are_words = all(map(is_quality_word, cells)) and not is_prose
    is_other = bool(set(name) & _OTHER_THINGS)
    return Kind("status", rest) if are_words and not is_other else None


def _is_measured(layout: Layout, at: int) -> bool:
    """Error (%), Estimated Oil and a modem's Signal Quality are numbers, and grade nothing."""
    name, cells = set(layout.words(at)), layout.cells(at)
    marks = name & _EVERY_MARK
    if not marks or not cells or not all(re.fullmatch(r"-?\d{1,9}", cell) for cell in cells):
        return False
    numbers = set(map(int, cells))
    if marks == {"error"}:
        return bool(stated_unit(layout.headings[at].unit))
    if name == {"signal", "quality"}:
        return min(numbers) > 1 and max(numbers) <= 100
    is_amount = marks <= {"estimated", "good", "indicator"} and name - marks - _OF_THE_DATA
    return bool(is_amount) and max(numbers) > 1 and 192 not in numbers


def _is_dead_channel(layout: Layout, at: int) -> bool:
    """A historian writes Bad in place of each value of a tag that has failed."""
    if stated_unit(layout.headings[at].unit):
        return True
    cells = (row[at].strip() for row in layout.sample)
    return bool(layout.names[at]) and all(cell and means_no_reading(cell) for cell in cells)


def names_a_subject(name_words: list[str]) -> bool:
    """Whether a column or a title is called like Well, Meter ID or NPD_WELL_BORE_NAME."""
    rest = set(name_words) - _IDENTIFIERS - {"npd", "bore", "run"}
    rest -= {"on", "in", "under", "test", "tested", "selected"} if rest & _WELLS else set()
    return (bool(rest) and rest <= _WELLS | _PLACES) or name_words[:2] in (
        ["api", "no"],
        ["api", "number"],
    )


def _is_subject(layout: Layout, at: int) -> bool:
    name, cells = layout.words(at), layout.cells(at)
    if name in (["api"], ["name"]) and cells:
        shape = r"[\d-]{10,}" if name == ["api"] else r"(?=.*\d)(?=.*[A-Za-z]).+"
        return all(re.fullmatch(shape, cell) for cell in cells)
    if "gauge" in name or (cells and all(map(is_process_state, cells))):
        return False  # a gauge may be swapped, and a well opened
    if not names_a_subject(name) or not layout.holds_numbers(at):
        return names_a_subject(name)
    counts_tests = "test" in name and ("on" not in name or set(cells) <= {"0", "1"})
    return (
        not counts_tests
        and bool(set(name) & (_WELLS | _IDENTIFIERS))
        and all(map(str.isdecimal, layout.cells(at)))
    )
