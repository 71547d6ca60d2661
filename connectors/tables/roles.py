"""What each column of a table is for."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from connectors.tables.header import TAG_NAMES, VALUE_NAMES
from connectors.tables.layout import Layout
from connectors.tables.names import Names, key, stated_unit
from connectors.tables.statuses import is_quality_word
from connectors.tables.timing import TimeFinder, Timing
from metering.errors import InputError
from metering.site.sources.file import ColumnName

_QUALITY = {"quality", "qual", "qlty", "qc", "q", "qualitat", "qualität", "calidad", "qualidade"}
_VALID = {"valid", "validity", "good", "ok"}
_INVALID = {"invalid", "bad", "error", "err", "fault", "fail", "failed"}
_DOUBTED = {"questionable", "substituted", "estimated", "suspect"}
_STATUS = {"status", "state", "flag", "flags", "sts", "stat", "qualifier", "indicator"}
_OTHER_THINGS = {"oil", "gas", "water", "steam", "air", "power", "pump", "valve", "well", "alarm"}
_QUALITY_OR_STATUS = _QUALITY | _STATUS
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
_AUTHORS = {"by", "author", "operator", "takenby", "enteredby", "sampledby"}

QualityForm = Literal["strict", "quality", "status", "valid", "invalid", "doubted"]


@dataclass(frozen=True)
class QualityColumn:
    """`strict` is a long file's own status, or the one that the settings name."""

    at: int
    form: QualityForm
    of: frozenset[int]
    """The columns of values that it grades."""


@dataclass
class Roles:
    values: dict[str, int] = field(default_factory=dict)
    """Each tag's column, in a wide file."""
    twins: dict[str, list[int]] = field(default_factory=dict)
    """Other columns of the same name, which must hold the same."""
    long: tuple[int, int] | None = None
    """In a long file: the columns of the tags' names and of their values."""
    timings: list[Timing] = field(default_factory=list)
    qualities: list[QualityColumn] = field(default_factory=list)
    units: dict[int, int] = field(default_factory=dict)
    """For a column of values, the column that gives its unit."""
    where: dict[int, str] = field(default_factory=dict)
    subjects: dict[int, bool] = field(default_factory=dict)
    """Columns that may tell wells apart, and whether their name says so."""

    @property
    def value_columns(self) -> set[int]:
        return {self.long[1]} if self.long else set(self.values.values())

    def timing_of(self, column: int) -> Timing:
        return next(timing for timing in self.timings if column < timing.until)

    def described(self) -> dict[int, str]:
        """Each column that is read, with its role in words."""
        roles = dict.fromkeys(self.subjects, "text, watched for a second well")
        roles |= dict.fromkeys(self.where, "chooses the rows (where)")
        roles |= {at: f"unit of column {of + 1}" for of, at in self.units.items()}
        for column in self.qualities:
            graded = "the row" if len(column.of) > 1 else f"column {min(column.of) + 1}"
            roles[column.at] = f"quality of {graded}"
        for timing in self.timings:
            roles |= timing.roles
        roles |= {at: f"copy of {tag}" for tag, columns in self.twins.items() for at in columns}
        roles |= {at: f"tag {tag}" for tag, at in self.values.items()}
        return roles | ({self.long[0]: "tag names", self.long[1]: "values"} if self.long else {})


def find_roles(layout: Layout, wanted: Mapping[str, ColumnName]) -> Roles:
    roles = Roles(long=long_columns(layout, wanted))
    for tag, name in wanted.items():
        if roles.long and isinstance(name, int):
            raise InputError(f"{layout.place()}: a long file names its tags; see tags.{tag}.column")
        if not roles.long:
            found = layout.columns(name, f"tags.{tag}.column", values=True)
            roles.values[tag] = found[0]
            roles.twins |= {tag: found[1:]} if found[1:] else {}
    layout.refuse_misfit([at for tag, at in roles.values.items() if isinstance(wanted[tag], str)])
    for name, text in layout.settings.where.items():
        by_position = name.isdecimal() and not layout.has(name) and int(name) > 0
        at = layout.column(int(name) if by_position else name, f"{layout.source}.where")
        roles.where[at] = key(text)
    if layout.sample:
        roles.timings = TimeFinder(layout, {*roles.value_columns, *(roles.long or ())}).timings()
        _Companions(layout, roles).assign()
    return roles


def long_columns(layout: Layout, wanted: Mapping[str, ColumnName]) -> tuple[int, int] | None:
    """The columns of the tags' names and their values, if the file has a row per sample."""
    settings, columns = layout.settings, range(len(layout.names))
    tags = [at for at in columns if layout.bare(at) in TAG_NAMES]
    values = [at for at in columns if layout.bare(at) in VALUE_NAMES]
    if settings.tag_column:
        tags = [layout.column(settings.tag_column, f"{layout.source}.tag_column")]
    if settings.value_column:
        values = [layout.column(settings.value_column, f"{layout.source}.value_column")]
    if (
        not tags
        or not values
        or (not settings.tag_column and any(map(layout.has, wanted.values())))
    ):
        return None
    names = Names([str(name) for name in wanted.values()])
    are_numbers = bool(wanted) and all(str(name).isdigit() for name in wanted.values())

    def rank(at: int) -> tuple[bool, ...]:
        has_wanted = any(map(names.find, {row[at] for row in layout.head}))
        return (
            has_wanted,
            layout.holds_numbers(at) == are_numbers,
            layout.bare(at).startswith("tag"),
        )

    return max(tags, key=rank), values[0]


def author_column(layout: Layout) -> int | None:
    return next((at for at in range(len(layout.names)) if layout.bare(at) in _AUTHORS), None)


def names_a_subject(name_words: list[str]) -> bool:
    """Whether a column or a title is called like Well, Meter ID or NPD_WELL_BORE_NAME."""
    rest = set(name_words) - _IDENTIFIERS - {"npd", "bore", "run"}
    return (bool(rest) and rest <= _WELLS | _PLACES) or name_words[:2] in (
        ["api", "no"],
        ["api", "number"],
    )


def is_companion(layout: Layout, at: int) -> bool:
    """Whether the column is called like the quality or unit of others, or a well's number."""
    return bool(_Companions(layout, Roles()).kind_of(at)) or _is_subject(layout, at)


def _is_subject(layout: Layout, at: int) -> bool:
    name, cells = layout.words(at), layout.cells(at)
    if name in (["api"], ["name"]) and cells:
        shape = r"[\d-]{10,}" if name == ["api"] else r"(?=.*\d)(?=.*[A-Za-z]).+"
        return all(re.fullmatch(shape, cell) for cell in cells)
    if not names_a_subject(name) or not layout.holds_numbers(at):
        return names_a_subject(name)
    return bool(set(name) & (_WELLS | _IDENTIFIERS)) and all(map(str.isdecimal, layout.cells(at)))


class _Companions:
    """The columns beside the values that may change what those mean."""

    def __init__(self, layout: Layout, roles: Roles) -> None:
        self._layout, self._roles = layout, roles

    def assign(self) -> None:
        layout, roles = self._layout, self._roles
        taken = {*roles.described(), *layout.ignored}
        free = [at for at in range(len(layout.names)) if at not in taken]
        kinds = {at: found for at in free if (found := self.kind_of(at))}
        self._numeric = [
            at
            for at in range(len(layout.names))
            if at in roles.value_columns
            or (at in free and at not in kinds and layout.holds_numbers(at))
        ]
        for at, (kind, _) in kinds.items():
            graded = frozenset(self._targets(at, kinds)) & roles.value_columns
            if kind == "unit":
                roles.units |= dict.fromkeys(graded, at)
            elif graded:
                roles.qualities.append(QualityColumn(at, kind, graded))
        self._choose_strict()
        for at in (at for at in free if at not in kinds):
            is_text = bool(layout.cells(at)) and not layout.holds_numbers(at)
            is_code = layout.bare(at) in ("id", "run", "unit") or names_a_subject(layout.words(at))
            harmless = layout.is_remark(at) or _NO_SUBJECT.search(layout.bare(at))
            if _is_subject(layout, at) or ((is_text or is_code) and not harmless):
                roles.subjects[at] = _is_subject(layout, at)

    def kind_of(self, at: int) -> tuple[QualityForm | Literal["unit"], list[str]] | None:
        """What the column tells, and the rest of its name, which may say of which column."""
        layout = self._layout
        name = layout.words(at)
        name = ["status"] if name == ["statuscode"] else name
        cells = layout.cells(at)
        if name[:1] == ["q"] and not all(is_quality_word(c) or c in ("0", "192") for c in cells):
            return None  # the symbol of a flow rate
        by_content = bool(cells) and all(map(is_quality_word, cells))
        by_content &= not layout.is_remark(at) or not any(" " in cell for cell in cells)
        kinds: dict[QualityForm | Literal["unit"], set[str]] = {
            "quality": _QUALITY,
            "valid": _VALID,
            "invalid": _INVALID,
            "doubted": _DOUBTED,
            "status": _STATUS,
            "unit": _UNIT,
        }
        every = {word for marks in kinds.values() for word in marks}
        rest = [word for word in name if word not in every]
        for kind, marks in kinds.items():
            if not marks & set(name):
                continue
            if kind == "unit":
                return (kind, rest) if not cells or any(map(stated_unit, cells)) else None
            is_measured = any(
                re.fullmatch(r"[-+]?\d*[.,]\d*[1-9]\d*|\d{4,9}", cell) for cell in cells
            )
            if not is_measured or (kind in ("quality", "status") and "q" not in name and not rest):
                return kind, rest
        return ("status", rest) if by_content else None

    def _targets(self, at: int, kinds: Mapping[int, tuple[str, list[str]]]) -> list[int]:
        layout, (kind, rest) = self._layout, kinds[at]
        if named := self._called(rest):
            before = [column for column in named if column < at]
            return named if len(set(map(layout.bare, named))) > 1 else before[-1:] or named[:1]
        own = [word for word in rest if word not in _OF_THE_DATA and not word.isdigit()]
        before = [column for column in self._numeric if column < at]
        if own and not set(own) <= {"meter", "flow", "transmitter", "gauge"}:
            cells = {row[at].strip() for row in layout.head}
            is_grade = kind == "quality" or "192" in cells or any(map(is_quality_word, cells))
            if not is_grade or set(own) & _OTHER_THINGS:
                return []
            if _QUALITY_OR_STATUS & set(layout.words(at)):  # FT101 Quality, after Oil
                return before[-1:]
        after = [column for column in self._numeric if column > at]
        peers = [other for other in kinds if layout.bare(other) == layout.bare(at)]
        peers = peers if len(peers) > 1 else [o for o in kinds if kinds[o][0] == kind]
        bare_peers = [other for other in peers if not self._called(kinds[other][1])]
        if self._roles.long:
            return list(self._roles.value_columns)
        if kind == "unit" or (len(bare_peers) > 1 and self._parted(bare_peers)):
            leads = not any(column < min(bare_peers) for column in self._numeric)
            return after[:1] if leads else before[-1:]
        return self._numeric

    def _parted(self, columns: list[int]) -> bool:
        """Whether values stand between these columns, so that each has values of its own."""
        return any(min(columns) < at < max(columns) for at in self._numeric)

    def _called(self, rest: list[str]) -> list[int]:
        """The columns of values whose name is, or begins with, these words."""
        layout = self._layout
        if not rest:
            return []
        same = [at for at in self._numeric if layout.words(at) == rest]
        core = [word for word in rest if word not in _OF_THE_DATA]
        begins = (at for at in self._numeric if core and layout.words(at)[: len(core)] == core)
        return same or list(begins)

    def _choose_strict(self) -> None:
        layout, roles = self._layout, self._roles
        if name := layout.settings.status_column:
            at = layout.column(name, f"{layout.source}.status_column")
            roles.qualities = [QualityColumn(at, "strict", frozenset(roles.value_columns))]
            return
        for n, column in enumerate(roles.qualities if roles.long else ()):
            if layout.bare(column.at) in ("status", "quality", "statuscode"):
                roles.qualities[n] = QualityColumn(column.at, "strict", column.of)
                return
