"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, time, timedelta
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from connectors.tables.findings import Notes
from connectors.tables.numbers import beyond_doubt
from connectors.tables.table import HEAD_ROWS, Batch, Row, Table, batches_of
from metering.errors import InputError

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_HELD_BYTES = 100_000_000
"""For all but the worksheets, since openpyxl holds that in memory."""
_LAST_ROW = 2**20


@contextmanager
def open_workbook(path: Path) -> Iterator[list[Table]]:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
        with _as_input_error(path):
            _refuse_oversize(zipfile.ZipFile(file), path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield [_Worksheet(path, sheet) for sheet in book.worksheets]


def _refuse_oversize(archive: zipfile.ZipFile, path: Path) -> None:
    parts = archive.infolist()
    held = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES or held > MAX_HELD_BYTES:
        raise InputError(f"{path}: too large a workbook once unpacked; save the sheet as CSV")


@contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip, XML or number error it meets
        raise InputError(
            f"{path}: not a readable xlsx workbook ({str(error)[:100]}); save it as xlsx or CSV"
        ) from None


class _Worksheet(Table):
    def __init__(self, path: Path, sheet: Any) -> None:
        self._path, self._sheet, self.sheet = path, sheet, sheet.title
        sheet.reset_dimensions()  # some programs state too small a range

    @cached_property
    def head(self) -> list[Row]:  # type: ignore[override]
        return list(islice(self._rows(), HEAD_ROWS))

    def batches(
        self, first_line: int, width: int, columns: Sequence[int], notes: Notes
    ) -> Iterator[Batch]:
        return batches_of((row for row in self._rows() if row[0] >= first_line), columns)

    def _rows(self) -> Iterator[Row]:
        with _as_input_error(self._path):
            for line, row in enumerate(islice(self._sheet.iter_rows(), _LAST_ROW), 1):
                cells = [_text(cell) for cell in row]
                if any(cells):
                    yield line, cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        hours, seconds = divmod(value.total_seconds(), 3600)
        return f"{hours:02.0f}:{seconds // 60:02.0f}:{seconds % 60:06.3f}"
    if isinstance(value, bool | str):
        return str(value).strip()
    if "%" in cell.number_format and not any(mark in cell.number_format for mark in '"\\'):
        return beyond_doubt(f"{value * 100:.15g}") + "%"
    return beyond_doubt(repr(value))
