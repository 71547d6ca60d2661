"""Reading a column that grades values."""

import re
from functools import cached_property

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.tables.companions import QualityColumn
from connectors.tables.findings import Finding, NeedsKey, Notes, quoted
from connectors.tables.layout import Layout
from connectors.tables.names import key
from connectors.tables.numbers import simplify
from connectors.tables.statuses import (
    NO,
    YES,
    is_fault,
    is_process_state,
    is_quality_word,
    marks_a_fault,
    quality_of,
)
from connectors.tables.table import distinct
from metering.frames import Quality

_MANY_MARKS = 200  # a column with more different cells is free text
_OPC_FAULTS = {"8", "12", "16", "20", "24", "28"}  # 0 is bad in OPC DA, but good in OPC UA
_LETTERS = re.compile(r"[a-z]{1,2}|[io]op[-+]?|[*?!<>]+")
_OF_THE_PROCESS = re.compile(r"hh?|ll?|hi|lo|[ah][hl]|[hl]a|ok|nr|no?|y|on|si")
"""Such an alarm says that a value is high or low, and not that it is wrong."""
_YES_MEANS = {"valid": Quality.GOOD, "invalid": Quality.BAD, "doubted": Quality.UNCERTAIN}
_NO_MEANS = {"valid": Quality.BAD, "invalid": Quality.GOOD, "doubted": Quality.GOOD}


class QualityReader:
    """A column called Status may be the well's and not the value's, so it is judged with care.

    `good` are the statuses that the settings call good, if they apply to this column.
    """

    def __init__(
        self, layout: Layout, column: QualityColumn, good: tuple[str, ...], notes: Notes
    ) -> None:
        self._layout, self._notes, self._good = layout, notes, good
        self.column = column
        self._seen: set[str] = set()
        self._has_good = self._has_known = False
        self._unknown: dict[str, str] = {}

    def grades(self, cells: pa.Array, lines: NDArray[np.int64]) -> NDArray[np.uint8]:
        texts, which = distinct(cells)
        if self.column.form == "unclear":
            self._refuse_faults(texts, which, lines)
            return np.full(len(lines), Quality.GOOD, np.uint8)
        grades = [self._grade(text) for text in texts]
        self._seen |= {key(text) for text in texts[:3]} if len(self._seen) < 3 else set()
        for at, (text, grade) in enumerate(zip(texts, grades, strict=True)):
            if grade is not None:
                says = bool(key(text)) and not is_process_state(text)
                self._has_known |= says
                self._has_good |= says and grade == Quality.GOOD
            elif len(self._unknown) < 10 and text not in self._unknown:
                self._unknown[text] = self._layout.place(lines[(which == at).argmax()])
        is_bad = self.column.form == "strict" or self._shows_its_good
        unknown = np.array([grade is None for grade in grades])[which]
        if is_bad and unknown.any():
            row = int(unknown.argmax())
            example = f"{self._layout.place(lines[row])}: {texts[which[row]][:40]!r}"
            self._notes.add(Finding.UNKNOWN_STATUS, int(unknown.sum()), example)
        otherwise = Quality.BAD if is_bad else Quality.GOOD
        return np.array([otherwise if at is None else at for at in grades], np.uint8)[which]

    def finish(self) -> None:
        if not self._unknown:
            return
        layout, form = self._layout, self.column.form
        text, place = next(iter(self._unknown.items()))
        label = layout.label(self.column.at)
        if self._has_good if form == "strict" else self._shows_its_good:
            return
        are_words = all(
            len(key(word)) > 2 and not key(word)[-1].isdigit() for word in self._unknown
        )
        is_prose = form == "status" and are_words and not self._has_known
        if form != "strict" and (is_prose or len(self._seen) == 1):
            self._notes.add(Finding.IDLE_STATUS, 1, f"{place}: {text[:40]!r} in {label}")
            return
        cells = [row[self.column.at].strip() for row in layout.head]
        good = [cell for cell in dict.fromkeys(cells) if self._grade(cell) == Quality.GOOD]
        usual = f"[{', '.join(map(quoted, good[:10] or [max(cells, key=cells.count)]))}]"
        address = layout.address(self.column.at)
        raise NeedsKey(
            f"{place}: {text[:40]!r} in {label} is not a known status; list those that mean good, "
            f"such as {layout.source}.good_status = {usual}. If it says nothing of the values, set "
            f"{layout.source}.ignore_columns = [{quoted(address)}]",
            "good_status",
            usual,
        )

    def _refuse_faults(
        self, texts: list[str], which: NDArray[np.intp], lines: NDArray[np.int64]
    ) -> None:
        layout, column = self._layout, self.column.at
        if any(map(simplify, texts[:_MANY_MARKS])):  # a channel that began late
            return
        for at, text in enumerate(text.strip() for text in texts[:_MANY_MARKS]):
            # A remark such as "Failed" may be about anything.
            if marks_a_fault(text) and (is_quality_word(text) or not layout.is_remark(column)):
                address = quoted(layout.address(column))
                raise NeedsKey(
                    f"{layout.place(lines[(which == at).argmax()])}: {text[:40]!r} in "
                    f"{layout.label(column)} may mark the row's values as bad; if it does, set "
                    f"{layout.source}.status_column = {address}. If it says nothing of them, set "
                    f"{layout.source}.ignore_columns = [{address}]",
                    "status_column",
                    address,
                )

    @cached_property
    def _shows_its_good(self) -> bool:
        """Whether the first rows show what stands for good, so that all else is bad."""
        cells = {key(row[self.column.at]).removesuffix(".0") for row in self._layout.head} - {""}
        if self.column.form == "marker":
            return False
        if self.column.form == "status":
            return "192" in cells  # OPC's codes
        return any(self._grade(cell) == Quality.GOOD for cell in cells)

    def _grade(self, text: str) -> Quality | None:
        form, word = self.column.form, key(text).removesuffix(".0")
        if self._good or form == "strict":
            return quality_of(word, self._good)
        if form == "marker":
            is_code = _LETTERS.fullmatch(word) and not _OF_THE_PROCESS.fullmatch(word)
            return None if is_code or marks_a_fault(text.strip()) else Quality.GOOD
        if form in _YES_MEANS and word in YES | NO:
            return (_YES_MEANS if word in YES else _NO_MEANS)[form]
        if form == "quality" and word in _OPC_FAULTS:
            return Quality.BAD
        if form == "status" and is_process_state(word):
            return Quality.GOOD
        grade = quality_of(word, ())
        return None if form == "status" and grade == Quality.BAD and not is_fault(word) else grade
