"""What historians write in place of a number, or beside it."""

import re
from collections.abc import Collection

from connectors.tables.names import key
from metering.frames import Quality

_GOOD = re.compile(r"good.*|ok|normal|valid|192|216|")
_UNCERTAIN = re.compile(r"uncertain.*|questionable|substituted|estimated|suspect|6[48]|8[048]")
_NO_READING = re.compile(
    r"bad.*|.*(timeout|fail|failed|failure|error|fault|range|offline|shutdown|shut)|nodata|nan"
    r"|n/?a|null|none|nil|[-+]?inf(inity)?|ptcreated|configure|scanoff|notconnect.*|invalid|missing"
    r"|err|div/0!|value!|ref!|num!|[-*?.\u2013\u2014]*"
)


def means_no_reading(text: str) -> bool:
    """Whether this is a known way to say that there is no value."""
    return bool(_NO_READING.fullmatch(key(text)))


def quality_of(status: str, good: Collection[str]) -> Quality | None:
    """None for a status of unknown meaning: 0 is good in OPC UA and bad in OPC DA."""
    word = key(status).rstrip(".")
    if good:
        return Quality.GOOD if word in map(key, good) else Quality.BAD
    if _GOOD.fullmatch(word):
        return Quality.GOOD
    if _UNCERTAIN.fullmatch(word):
        return Quality.UNCERTAIN
    return Quality.BAD if means_no_reading(word) else None
