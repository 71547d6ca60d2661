"""InfluxDB's line protocol, written by hand: the client's `Point` is slow, and keeps integers."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

import msgspec

NS = 1000
"""Nanoseconds in a microsecond, the unit of all other times."""
NO_NUMBER = "null"
MAX_TEXT_LENGTH = 4000
# The versions of InfluxDB disagree about a backslash in a name, and none takes a line break.
_UNWRITABLE = re.compile(r"[\\\x00-\x1f]|%(?=[0-9A-F]{2})")
_NAME_ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})
_TEXT_ESCAPES = str.maketrans({"\\": "\\\\", '"': r"\"", "\n": " ", "\r": " "})


@lru_cache(maxsize=1 << 17)
def name(text: str) -> str:
    r"""A tag value or field key. What cannot be escaped is percent-encoded: `\` is `%5C`."""
    return stored_name(text).translate(_NAME_ESCAPES)


def stored_name(text: str) -> str:
    """A tag value as a query gives it."""
    return _UNWRITABLE.sub(lambda found: f"%{ord(found[0]):02X}", text)


def original_name(stored: str) -> str:
    """Of a tag value as a query gives it."""
    return re.sub("%([0-9A-F]{2})", lambda found: chr(int(found[1], 16)), stored)


@lru_cache(maxsize=1 << 17)
def series(measurement: str, **tags: str) -> str:
    """The start of a line. InfluxDB has no empty tags, so they are left out."""
    return measurement + "".join([f",{key}={name(value)}" for key, value in tags.items() if value])


def numerals(values: list[float | None]) -> list[str]:
    """Each value as text, or NO_NUMBER. JSON's encoder does this ten times as fast as `str`."""
    return msgspec.json.encode(values).decode()[1:-1].split(",") if values else []


@lru_cache(maxsize=1 << 12)
def _field_starts(*keys: str) -> list[str]:
    return [f"{name(key)}=" for key in keys]


def line(
    series_key: str,
    time_ns: int,
    numbers: Iterable[tuple[str, float]],
    texts: Mapping[str, str] = {},
) -> str:
    """One point. A number without a suffix is a float to InfluxDB, which takes no NaN."""
    by_key = dict(numbers)
    values = zip(_field_starts(*by_key), numerals(list(by_key.values())), strict=True)
    fields = [start + value for start, value in values if value != NO_NUMBER]
    fields += [
        f'{key}="{text[:MAX_TEXT_LENGTH].translate(_TEXT_ESCAPES)}"' for key, text in texts.items()
    ]
    return f"{series_key} {','.join(fields)} {time_ns}"
