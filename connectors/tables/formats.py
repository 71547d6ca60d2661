"""Opening a file of any format. Its content decides, not its name."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from connectors.tables.aligned import AlignedTable
from connectors.tables.delimited import SEPARATORS, DelimitedTable
from connectors.tables.las import LasTable, is_las
from connectors.tables.table import HEAD_ROWS, Table
from connectors.tables.text import TextFile
from connectors.tables.workbook import open_workbook
from metering.errors import InputError

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextmanager
def open_tables(
    path: Path,
    encoding: str | None = None,
    growing: bool = False,
    first_line: int = 1,
    *,
    whole_head: bool = False,
) -> Iterator[Iterable[Table]]:
    """A workbook's sheets, or each way to cut a text into cells. Heads start at `first_line`.

    With `whole_head`, the head of a short text holds every row, even one without a line end.
    """
    try:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic in _WORKBOOKS:
            with open_workbook(path, first_line) as sheets:
                yield sheets
        elif magic == b"PAR1":
            from connectors.tables.parquet import ParquetTable

            yield [ParquetTable(path)]
        else:
            yield _text_tables(TextFile(path, encoding, growing), first_line, whole_head)
    except OSError as error:
        if error.filename != str(path):
            raise
        raise InputError(f"{path}: {error.strerror}") from None


def _text_tables(file: TextFile, first_line: int, whole_head: bool) -> Iterator[Table]:
    line, start = file.start(first_line, 4 * HEAD_ROWS, whole=whole_head)
    if is_las(start):
        yield LasTable(file, start)
        return
    for separator in (mark for mark in SEPARATORS if mark in start):
        yield DelimitedTable(file, separator, line, start)
    wide = AlignedTable(file, line, start, wide_gaps=True)
    narrow = AlignedTable(file, line, start, wide_gaps=False)
    yield from (wide, narrow) if wide.has_phrases else (narrow, wide)  # of equals, the first counts
