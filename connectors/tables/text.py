"""Delimited text, plain or gzipped, in whatever encoding and with whatever line ends."""

import codecs
import csv
import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from io import StringIO
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.csv

from connectors.tables.findings import Notes
from connectors.tables.table import HEAD_ROWS, Batch, Row, Table, batches_of
from metering.errors import InputError

if TYPE_CHECKING:
    from _csv import Reader

CHUNK_BYTES = 2**21
MAX_LINE_BYTES = 1_000_000
MAX_PACKING = 500
"""A gzip file may unpack to this many times its size, once past `FREE_UNPACKED_BYTES`."""
FREE_UNPACKED_BYTES = 20_000_000
_SEPARATORS = ("\t", ";", ",", "|")
# Columns lined up with spaces: cut at each gap, at each but the one inside a time, or at wide ones.
_GAPS = (r"\s+", r"\s+(?!\s|\d\d?:\d\d|[AP]M\b)", r"\s{2,}")
_STRAY_BYTES = "welltally-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_windows_1252)


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str | None
    growing: bool
    """A last line without a line end may be half written, and is left."""

    def tables(self) -> Iterator[Table]:
        """The file cut at each separator that it might use."""
        start = next(self.chunks(), (1, b""))[1]
        text = b"\n".join(start.split(b"\n", 4 * HEAD_ROWS)[: 4 * HEAD_ROWS]).decode()
        for separator in (*(mark for mark in _SEPARATORS if mark in text), *_GAPS):
            yield _TextTable(self, separator, text)

    def chunks(self) -> Iterator[tuple[int, bytes]]:
        """Whole lines in UTF-8, with the number of the first."""
        line, rest = 1, b""
        for block in self._utf8():
            data = rest + block
            held = b"\r" if data.endswith(b"\r") else b""  # it may be half of a line end
            if b"\r" in data:
                data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            self._refuse_long_line(data, line)
            cut = _end_of_rows(data)
            whole, rest = data[:cut], data[cut:] + held
            if whole:
                yield line, whole
                line += _count_lines(whole)
        rest = rest.replace(b"\r", b"\n")
        if rest and not self.growing:
            yield line, rest

    def _refuse_long_line(self, data: bytes, line: int) -> None:
        start = 0
        while len(data) - start > MAX_LINE_BYTES:
            end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
            if end < 0:
                raise InputError(
                    f"{self.path}, line {line + _count_lines(data[:start])}: longer than "
                    f"{MAX_LINE_BYTES:,} bytes; is it the right file?"
                )
            start = end + 1

    def _utf8(self) -> Iterator[bytes]:
        blocks = self._unpacked()
        first = next(blocks, b"")
        encoding = _marked_encoding(first) or self.encoding or "utf-8"
        errors = _STRAY_BYTES if encoding.startswith("utf-8") else "replace"
        decoder = codecs.getincrementaldecoder(encoding)(errors)
        for block in chain([first], blocks):
            if encoding != "utf-8" or not block.isascii() or decoder.getstate()[0]:
                block = decoder.decode(block).replace("\ufeff", "").encode(errors="replace")
            # Loggers pad with NUL after a power cut, and DOS ended a file with Ctrl-Z.
            yield block.replace(b"\0", b"").replace(b"\x1a", b"")

    def _unpacked(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            if not file.peek(2).startswith(b"\x1f\x8b"):
                yield from iter(partial(file.read, CHUNK_BYTES), b"")
                return
            try:
                unpacked = gzip.GzipFile(fileobj=file)
                while block := unpacked.read(CHUNK_BYTES):
                    if unpacked.tell() > max(FREE_UNPACKED_BYTES, MAX_PACKING * file.tell()):
                        raise InputError(
                            f"{self.path}: unpacks to over {MAX_PACKING} times its size; "
                            "if it is the right file, unpack it first"
                        )
                    yield block
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise InputError(f"{self.path}: damaged gzip ({error}); copy it again") from None


def _marked_encoding(start: bytes) -> str | None:
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if start.startswith(codecs.BOM_UTF32_LE):
        return "utf-32-le"
    if start.startswith(codecs.BOM_UTF16_LE) or (start[1:4:2] == b"\0\0" and start[0]):
        return "utf-16-le"
    if start.startswith(codecs.BOM_UTF16_BE) or (start[0:3:2] == b"\0\0" and start[1]):
        return "utf-16-be"
    return None


def _count_lines(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _end_of_rows(data: bytes) -> int:
    """After the last line end, stepping back over a few that lie inside quotes."""
    last = cut = data.rfind(b"\n") + 1
    if b'"' in data:
        for _ in range(20):
            if data.count(b'"', 0, cut) % 2 == 0:
                return cut if len(data) - cut < 2000 and cut else last
            cut = data.rfind(b"\n", 0, cut - 1) + 1
    return last


class _TextTable(Table):
    def __init__(self, file: TextFile, separator: str, start: str) -> None:
        self._file, self.separator = file, separator
        self.head = list(islice(self._lines(start, 1), HEAD_ROWS))

    def batches(
        self, first_line: int, width: int, columns: Sequence[int], notes: Notes
    ) -> Iterator[Batch]:
        for line, data in self._file.chunks():
            if line < first_line:
                *above, data = data.split(b"\n", first_line - line)
                line += len(above)
            if line < first_line or not data:
                continue
            if batch := self._regular_batch(data, line, width, columns):
                yield batch
            else:
                yield from batches_of(self._irregular_rows(data, line, width, notes), columns)

    def _regular_batch(
        self, data: bytes, line: int, width: int, columns: Sequence[int]
    ) -> Batch | None:
        """By Arrow's reader, if every line is one row of the header's width."""
        if self.separator in _GAPS or (b' "' in data):
            return None
        wanted = [str(at) for at in columns]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=[str(at) for at in range(width)],
                    use_threads=False,
                    block_size=len(data) + 1,
                ),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.string()),
                    include_columns=wanted,
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if table.num_rows != _count_lines(data) + (not data.endswith(b"\n")):
            return None
        arrays = {at: table.column(str(at)).combine_chunks() for at in columns}
        return Batch(np.arange(line, line + table.num_rows), arrays)

    def _irregular_rows(self, data: bytes, first: int, width: int, notes: Notes) -> Iterator[Row]:
        for line, cells in self._rows(data.decode(), first):
            if len(cells) == width:
                yield line, cells
                continue
            place = f"{self._file.path}, line {line}"
            if "".join(cells[width:]).strip() and any(cell.strip()[:1].isdigit() for cell in cells):
                raise InputError(
                    f"{place}: {len(cells)} cells under {width} names; "
                    "a cell that holds the separator, as 12,5 may, needs quote marks"
                )
            if len(cells) > width:
                yield line, cells
            elif self.separator in _GAPS or not data.endswith(b"\n"):
                notes.add("rows set aside, cut short", 1, place)
            else:
                notes.add("rows with too few cells, taken as empty at the end", 1, place)
                yield line, cells

    def _lines(self, text: str, first: int) -> Iterator[Row]:
        """Each line by itself, since a job header may hold a lone quote mark."""
        lines, resume = text.split("\n"), 0
        for at, content in enumerate(lines):
            if at < resume:
                continue
            if self.separator in _GAPS:
                cells = re.split(self.separator, content.strip())
            elif content.count('"') % 2 and (wrapped := self._wrapped_row(lines[at : at + 50])):
                cells, resume = wrapped, at + 1 + "".join(wrapped).count("\n")
            else:
                cells = next(self._reader(content[: csv.field_size_limit()]), [])
            if any(cell.strip() for cell in cells):
                yield first + at, cells

    def _wrapped_row(self, lines: list[str]) -> list[str] | None:
        """A row with line breaks inside its quoted cells, as names in a spreadsheet have."""
        try:
            cells = next(
                csv.reader(StringIO("\n".join(lines)), delimiter=self.separator, strict=True)
            )
        except csv.Error:
            return None
        return None if self._swallows_rows(cells) else cells

    def _rows(self, text: str, first: int) -> Iterator[Row]:
        if self.separator in _GAPS:
            yield from self._lines(text, first)
            return
        reader, line = self._reader(text), first
        try:
            for cells in reader:
                if first + reader.line_num > line + 1 and self._swallows_rows(cells):
                    raise csv.Error
                if any(cell.strip() for cell in cells):
                    yield line, cells
                line = first + reader.line_num
        except csv.Error:
            raise InputError(
                f"{self._file.path}, line {line}: a quote mark is not closed, or a cell is far "
                "too long; correct that line"
            ) from None

    def _swallows_rows(self, cells: list[str]) -> bool:
        row_like = rf"\n.*\d{re.escape(self.separator)}"
        return any(re.search(row_like, cell) for cell in cells)

    def _reader(self, text: str) -> "Reader":
        return csv.reader(StringIO(text), delimiter=self.separator, skipinitialspace=True)
