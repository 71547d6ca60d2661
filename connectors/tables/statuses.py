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
_QUALITY_WORD = re.compile(r"(good|bad|uncertain).*|questionable|substituted|suspect|(in)?valid")
_FAULT = re.compile(
    r"bad.*|.*(timeout|fail|failed|failure|error|fault|range|loss|lost)|nodata|invalid|missing|err"
    r"|offline|stale|frozen|notconnect.*|scanoff|nok|notok|notvalid|[*?]+"
)
_PROCESS_STATE = re.compile(
    r"flow(ing)?|shut(-?in|down)?|si|open(ed)?|closed?|run(ning)?|stop(ped)?|on|off|on-?line|idle"
    r"|auto(matic)?|manual|prod(ucing|uction)?|inject(ing|ion)|test(ing)?|active|standby|up|down|-+"
)
YES = {"1", "-1", "true", "yes", "y", "t"}
NO = {"0", "false", "no", "n", "f"}


def is_quality_word(text: str) -> bool:
    """Whether the word can only be a quality."""
    return bool(_QUALITY_WORD.fullmatch(key(text)))


def is_fault(text: str) -> bool:
    """Whether the word says that a measurement failed, and not that a well is shut in."""
    return bool(_FAULT.fullmatch(key(text)))


def is_process_state(text: str) -> bool:
    return bool(_PROCESS_STATE.fullmatch(key(text)))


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
    return Quality.BAD if means_no_reading(word) or is_fault(word) else None
