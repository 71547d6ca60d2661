"""Noticing that a file holds the rows of several wells or meters."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.tables.findings import NeedsKey, quoted
from connectors.tables.layout import Layout
from connectors.tables.names import key
from connectors.tables.rows import Records
from connectors.tables.table import distinct

_ROWS_TO_JUDGE = 600
_LIKE_A_NAME = re.compile(r"[^\W\d][^:]*\d[^:]*")


class SubjectWatch:
    """Watches one column over the rows of one set of tags.

    A column that is `named` like a well may hold only one name. Any other is judged by the rows:
    its labels take turns and the values with them, or time starts again with each new label.
    """

    def __init__(self, layout: Layout, column: int, named: bool) -> None:
        self._layout, self._column, self._named = layout, column, named
        self._codes: dict[str, int] = {}
        self._firsts: list[tuple[str, int]] = []
        self._labels = np.empty(0, np.int64)
        self._records: Records | None = None
        self._last: tuple[int, int] | None = None
        self._rows = self._rises = self._falls = self._changes = 0
        self._changes_falling = self._changes_rising = 0

    def add(self, cells: pa.Array, records: Records) -> None:
        if len(self._codes) > 10_000:  # no list of wells, but free text or a row's number
            return
        texts, which = distinct(cells)
        for at, text in enumerate(texts):
            if key(text) and key(text) not in self._codes:
                self._codes[key(text)] = len(self._codes)
                if len(self._firsts) < 2:
                    self._firsts.append(
                        (text.strip(), int(records["line"][(which == at).argmax()]))
                    )
        if self._named:
            if len(self._codes) > 1:
                raise self._refusal()
            return
        labels = np.array([self._codes.get(key(text), -1) for text in texts], np.int64)[which]
        if self._records is None:
            self._labels, self._records = labels[:_ROWS_TO_JUDGE], records[:_ROWS_TO_JUDGE].copy()
        before = self._last or (int(labels[0]), int(records["time"][0]))
        self._count(
            np.diff(labels, prepend=before[0]) != 0, np.diff(records["time"], prepend=before[1])
        )
        self._last = int(labels[-1]), int(records["time"][-1])

    def _count(self, changes: NDArray[np.bool_], steps: NDArray[np.int64]) -> None:
        self._rows += len(steps)
        self._rises += int((steps > 0).sum())
        self._falls += int((steps < 0).sum())
        self._changes += int(changes.sum())
        self._changes_falling += int((changes & (steps < 0)).sum())
        self._changes_rising += int((changes & (steps > 0)).sum())

    def finish(self) -> None:
        if 1 < len(self._codes) <= self._rows / 2 and (self._in_blocks() or self._take_turns()):
            raise self._refusal()

    def _in_blocks(self) -> bool:
        newest_first = self._falls > self._rises
        restarts = self._changes_rising if newest_first else self._changes_falling
        return restarts == min(self._rises, self._falls) == self._changes > 0

    def _take_turns(self) -> bool:
        """Whether a value is much nearer the last one of its label than the row just above."""
        assert self._records is not None
        labels, values = self._labels, self._records["values"]
        if (labels < 0).any() or (labels[1:] != labels[:-1]).mean() < 0.6:
            return False
        if self._are_polled_in_turn():
            return True
        order = np.argsort(labels, kind="stable")
        within = abs(np.diff(values[order], axis=0))[np.diff(labels[order]) == 0]
        across = abs(np.diff(values, axis=0))[np.diff(labels) != 0]
        if not len(within):
            return False
        return bool((np.nan_to_num(within).mean(0) < 0.6 * np.nan_to_num(across).mean(0)).any())

    def _are_polled_in_turn(self) -> bool:
        """Names such as A-1 and B-2 in a fixed round, or any whose rows come close together."""
        assert self._records is not None
        labels, count = self._labels, len(self._codes)
        if len(labels) < 2 * count or (labels[count:] != labels[:-count]).any():
            return False
        steps = abs(np.diff(self._records["time"]))
        are_names = all(_LIKE_A_NAME.fullmatch(text) for text, _ in self._firsts)
        return are_names or bool(
            np.quantile(steps, 0.25) * 4 < steps.max() < 4 * steps[:count].max()
        )

    def _refusal(self) -> NeedsKey:
        layout, ((first, _), (second, line)) = self._layout, self._firsts
        address = layout.address(self._column)
        value = f"{{ {quoted(str(address))} = {quoted(first)} }}"
        return NeedsKey(
            f"{layout.place(line)}: {layout.label(self._column)} holds both {first[:40]!r} and "
            f"{second[:40]!r}, which may be different wells or meters. Give each a source, with "
            f"{layout.source}.where = {value}. If the rows are all one meter's, set "
            f"{layout.source}.ignore_columns = [{quoted(address)}]",
            "where",
            value,
        )
