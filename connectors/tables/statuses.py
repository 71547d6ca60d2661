"""What historians write in place of a number, or beside it."""

import re
from collections.abc import Collection

from connectors.tables.names import key
from metering.frames import Quality

_GOOD_WORDS = r"good.*|valid|reliable|gut|gültig|bon(ne)?|buen[oa]|bom|boa|god|goed|хорош.*"
_BAD_WORDS = (
    r"bad.*|invalid|unreliable|schlecht|ungültig|mauvaise?|mal[oa]|ruim|dårlig|slecht|плох.*"
)
_NO_FAULT = re.compile(
    r"(no|keine?)(error|err|fault|failure|fehler|störung)s?|(with)?inrange|default"
)
_GOOD = re.compile(rf"{_GOOD_WORDS}|{_NO_FAULT.pattern}|ok|normal|healthy|pass(ed)?|192|216|")
_UNCERTAIN = re.compile(
    r"uncertain.*|questionable|substituted|estimated|suspect|6[48]|8[048]"
    r"|calibrat(ion|ing)|simulat(ed|ion)|forced|unsicher|incertaine?|inciert[oa]"
)
_NO_READING = re.compile(
    r"bad.*|.*(timeout|fail|failed|failure|error|fault|range|offline|shutdown|shut)|nodata|nan"
    r"|n/?a|null|none|nil|[-+]?inf(inity)?|ptcreated|configure|scanoff|notconnect.*|invalid|missing"
    r"|err|div/0!|value!|ref!|num!|[-*?.\u2013\u2014]*"
)
_QUALITY_WORD = re.compile(
    rf"{_GOOD_WORDS}|{_BAD_WORDS}|uncertain.*|questionable|substituted|suspect"
)
_FAULT = re.compile(
    rf"{_BAD_WORDS}|.*(timeout|fail|failed|failure|error|fault|(over|under|of)range|loss|lost)|nodata|missing|err"
    r"|.*(fehler|störung|feil)|fall[ao]|falha|défaut|ошибка|отказ"
    r"|offline|stale|frozen|notconnect.*|scanoff|nok|notok|notvalid|[*?]+"
)
_PROCESS_STATE = re.compile(
    r"flow(ing)?|shut(-?in|down)?|si|open(ed)?|closed?|run(ning)?|stop(ped)?|on|off|on-?line|idle"
    r"|auto(matic)?|manual|prod(ucing|uction)?|inject(ing|ion)|test(ing)?|active|standby|up|down|-+"
    r"|bypass(ed)?|offen|auf|zu|geschlossen"
)
YES = {"1", "-1", "true", "yes", "y", "t", "ja", "si", "sí", "oui", "sim", "wahr"}
NO = {"0", "false", "no", "n", "f", "none", "-", "nein", "nei", "non", "não", "falsch"}


def is_quality_word(text: str) -> bool:
    """Whether the word can only be a quality."""
    return bool(_QUALITY_WORD.fullmatch(key(text)))


def is_fault(text: str) -> bool:
    """Whether the word says that a measurement failed, and not that a well is shut in."""
    return bool(_FAULT.fullmatch(key(text))) and not _NO_FAULT.fullmatch(key(text))


def marks_a_fault(text: str) -> bool:
    """As `is_fault`, for a column of any text: a mark, and no remark such as "bad weather"."""
    marked = re.fullmatch(
        r"(?i)bad|.*(comm|sensor|signal|device|input|config|quality|data).*", text
    )
    return is_fault(text) and text[:1].isalpha() and (len(text.split()) == 1 or bool(marked))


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
