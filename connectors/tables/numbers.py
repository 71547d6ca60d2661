"""Numbers as people and programs write them."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from connectors.tables.findings import Convention, NeedsKey
from connectors.tables.table import distinct, flags, flags_to_arrow, shown
from metering.errors import InputError

_SIMPLE = r"^[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?$"
_DOUBTFUL = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
"""1,234 is a little over one, or over a thousand."""
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?")
_INCHES = re.compile(
    r'(?:(\d\d?)[ -])?(\d{1,3}) ?[/\u2044] ?(2|4|8|16|32|64)(?:ths?)? ?(?:"|\u201d|in|inch)?'
    r"(?i: ?\(?(?:adj(?:ustable)?|fix(?:ed)?|pos(?:itive)?)\.?\)?)?",
    re.A,
)
_MAX_LENGTH = 60
_OTHER_MARK = {".": ",", ",": "."}


@dataclass
class DecimalMark(Convention):
    """A point is presumed, except between semicolons.

    One cell typed the other way must not make all the rest a thousand times larger, so a mark
    means thousands only where that is also the custom with the file's separator.
    """

    separator: str = ""
    doubts: dict[str, InputError] = field(default_factory=dict)
    """For each mark that was met in a doubtful cell, the error if nothing settles it."""

    @property
    def is_point(self) -> bool:
        return self.choice == "." and bool(self.setting or self.proofs or self.separator != ";")

    def require_settled(self) -> None:
        for mark, doubt in self.doubts.items():
            decimal = self.is_point if mark == "." else self.proofs == {","}
            customary = self.separator == (";" if mark == "." else ",")
            thousands = customary and self.proofs == {_OTHER_MARK[mark]}
            if not (self.setting or decimal or thousands):
                raise doubt


def beyond_doubt(number: str) -> str:
    """A number whose decimal point is known, written so that it cannot be read as thousands."""
    return f"{number}0" if re.match(_DOUBTFUL, number) else number


def simplify(text: str, unit: str = "") -> str | None:
    """The number without grouping, odd minus signs or its `unit`; None if it is no number.

    >>> simplify("1.234,5"), simplify("(12.5)"), simplify("0.5 %", "%"), simplify("Bad")
    ('1234,50', '-12.5', '0.5', None)
    """
    if len(text) > _MAX_LENGTH:
        return None
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").strip(" \t\"'")
    if unit:
        text = text.removesuffix(unicodedata.normalize("NFKC", unit)).strip()
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):
        text = f"-{negative[1] or negative[2]}"
    if not text.isascii() and "\u2019" not in text:
        return None
    if re.match(_SIMPLE, text):
        return text
    if grouped := _GROUPED.fullmatch(text):
        whole, mark = grouped[1].replace(grouped[2], ""), grouped[3] or _OTHER_MARK.get(grouped[2])
        return f"{whole}{mark}{grouped[4] or ''}0" if mark else whole
    return None


def inches(text: str) -> float | None:
    """A size that is written as a fraction of an inch.

    >>> inches("24/64"), inches('1 1/4"'), inches("3/14")
    (0.375, 1.25, None)
    """
    found = _INCHES.fullmatch(unicodedata.normalize("NFKC", text[:_MAX_LENGTH]).strip(" '"))
    return int(found[1] or 0) + int(found[2]) / int(found[3]) if found else None


def proved_mark(text: str) -> str | None:
    """The decimal mark, if this cell shows it."""
    number = simplify(text)
    if number is None or re.match(_DOUBTFUL, number):
        return None
    return next((mark for mark in ".," if mark in number), None)


def read_numbers(
    cells: pa.Array, decimal: DecimalMark, place: Callable[[int], str], setting: str, unit: str = ""
) -> NDArray[np.float64]:
    """The cells' values; NaN where there is no number. `setting` is the key to name in doubt."""
    if not pa.types.is_string(cells.type):
        return _floats(cells) if pa.types.is_floating(cells.type) else np.full(len(cells), np.nan)
    if decimal.is_point:
        try:
            values = _floats(cells)
        except pa.ArrowInvalid:
            pass
        else:
            decimal.relied_on = True
            return values

    numbers = _simplified(cells, unit)
    doubtful = flags(pc.match_substring_regex(numbers, _DOUBTFUL))
    has = {mark: flags(pc.match_substring(numbers, mark)) for mark in ".,"}
    for mark in has:
        if (has[mark] & ~doubtful).any():
            decimal.prove(mark)
    values = _floats(pc.replace_substring(numbers, ",", "."))
    for mark in has:
        if (rows := doubtful & has[mark]).any():
            first = int(rows.argmax())
            doubt = NeedsKey(
                f"{place(first)}: the mark in {shown(cells, first)} may be decimal or for "
                f'thousands; set {setting} to "." or ","',
                "decimal",
                f'"{mark}"',
            )
            if decimal.decide(decimal.doubts.setdefault(mark, doubt)) != mark:
                values[rows] = np.round(values[rows] * 1000)
    return values


def _simplified(cells: pa.Array, unit: str) -> pa.Array:
    cells = pc.utf8_trim_whitespace(cells)
    odd = flags(pc.invert(pc.match_substring_regex(cells, _SIMPLE)))
    if not odd.any():
        return cells
    mask = flags_to_arrow(odd)
    texts, which = distinct(cells.filter(mask))
    simple = pa.array([simplify(text, unit) for text in texts], pa.string())
    return pc.replace_with_mask(cells, mask, simple.take(which))


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)
