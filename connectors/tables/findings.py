"""What reading a file turns up: things to report, and conventions that it proves or leaves open."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from metering.errors import InputError


class Finding(Enum):
    """Something odd that does not stop a run. Its value is how the summary words it."""

    NO_TIME = "rows set aside, without a readable time"
    ABSURD_TIME = "rows set aside, dated before 1980 or over ten years ahead"
    STRAY_TIME = "rows set aside, far in time from the rest"
    CUT_SHORT = "rows set aside, cut short"
    SHIFTED = "warning: rows set aside, that seem to have lost or gained a cell"
    UNKNOWN_TAG = "readings set aside, of tags that this source lacks"
    FEW_CELLS = "rows with too few cells, taken as empty at the end"
    OTHER_TAGS = "rows of other tags, passed over"
    UNNAMED_ROWS = "warning: rows with an empty {}, passed over"
    ABOVE_HEADER = "rows of data above header_row, passed over"
    OTHER_NAMES = "warning: second headers with other names, read by position"
    TOTALS = "rows of totals, passed over"
    OTHER_COLUMNS = "columns passed over"
    OTHER_SHEET = "worksheets passed over"
    OTHER_FILE = "warning: files passed over"
    NO_ROWS = "files without rows"
    NO_VALUES = "files without a value of {}"
    STATUS_WORD = "status words, taken as bad"
    NOT_A_NUMBER = "cells that hold neither a number nor a known status, taken as bad"
    MARKED_BAD = "values that a quality column marks bad"
    UNKNOWN_STATUS = "unknown statuses, taken as bad"
    IDLE_STATUS = "status columns of unknown meaning, not used"
    UNKNOWN_UNIT = "unknown units, not checked"
    UNSURE_HOUR = "rows in a repeated hour that occurs once in the file, taken as its first pass"
    SECOND_PASS = "rows in a repeated hour, taken as its second pass"
    NEXT_DAY = "warning: rows past midnight under the date before, taken as the next day"
    DATE_FROM_ABOVE = "tables with times of day only, dated by their title"
    HOURS_ENDING = "tables of hours 1 to 24, with 1 taken as 00:00 to 01:00 (see hour_ending)"
    HOURS_BEGINNING = "tables of hours, with 7 taken as 07:00 to 08:00 (see hour_ending)"
    REPEATED = "repeated samples, dropped"
    CONFLICTING = "warning: repeated samples with another value, dropped"
    EDITED = "warning: edited, so read again"

    @property
    def sets_aside(self) -> bool:
        return self in _SET_ASIDE


_SET_ASIDE = {
    Finding.NO_TIME,
    Finding.ABSURD_TIME,
    Finding.STRAY_TIME,
    Finding.CUT_SHORT,
    Finding.SHIFTED,
    Finding.UNKNOWN_TAG,
}


class Note(NamedTuple):
    finding: Finding
    total: int
    example: str
    subject: str = ""

    def line(self) -> str:
        return f"{self.finding.value.format(self.subject)}: {self.total:,} ({self.example})"


class Notes:
    """A count of each finding, with its first example."""

    def __init__(self) -> None:
        self._notes: dict[tuple[Finding, str], Note] = {}

    def __iter__(self) -> Iterator[Note]:
        return iter(self._notes.values())

    def add(self, finding: Finding, count: int, example: str, subject: str = "") -> None:
        before = self._notes.get((finding, subject), Note(finding, 0, example, subject))
        self._notes[finding, subject] = before._replace(total=before.total + count)

    def pop(self, finding: Finding) -> Note | None:
        return self._notes.pop((finding, ""), None)

    def update(self, other: Iterable[Note]) -> None:
        for note in other:
            self.add(*note)

    @property
    def set_aside(self) -> int:
        return sum(note.total for note in self if note.finding.sets_aside)

    def lines(self) -> list[str]:
        return [note.line() for note in self]


class NeedsKey(InputError):
    """A refusal that a key of the source settles. `value` is a proposal, in TOML.

    It is `sure` if the file itself supports it, so that a draft may take it without asking.
    """

    def __init__(self, message: str, key: str, value: str, *, sure: bool = False) -> None:
        super().__init__(message)
        self.key, self.value, self.sure = key, value, sure


class NoSuchTable(InputError):
    """The file is no table, or lacks a column."""


class ReadAgain(Exception):
    """The file has just disproved a convention that its earlier rows were read by."""


@dataclass
class Convention:
    """Day or month first, or decimal point or comma: set by the user, or proved by the file.

    The proof may come late, so doubtful cells are read by `usual` until then.
    """

    setting: str | None
    usual: str
    proofs: set[str] = field(default_factory=set)
    relied_on: bool = False
    doubt: InputError | None = None

    @property
    def choice(self) -> str | None:
        """None if the file uses both ways."""
        if self.setting or len(self.proofs) > 1:
            return self.setting
        return next(iter(self.proofs), self.usual)

    def prove(self, way: str) -> None:
        before = self.choice
        self.proofs.add(way)
        if self.relied_on and self.choice != before:
            self.relied_on = False
            raise ReadAgain

    def decide(self, doubt: InputError) -> str:
        """The way to read a doubtful cell. `doubt` is the error if nothing settles it."""
        if self.choice is None:
            raise doubt
        self.relied_on, self.doubt = True, self.doubt or doubt
        return self.choice

    def require_settled(self) -> None:
        if self.doubt and not self.setting and not self.proofs:
            raise self.doubt


def quoted(text: str | int) -> str:
    """As a TOML value. JSON's escapes are also TOML's, which wants DEL escaped too."""
    escaped = json.dumps(text, ensure_ascii=False)
    return re.sub("[\x7f\xa0]", lambda found: f"\\u{ord(found[0]):04x}", escaped)
