"""TOML files that people type: decoding them, and errors that name the key and the fix."""

import codecs
import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from metering.errors import InputError
from metering.versions import refuse_newer

MAX_DOCUMENT_BYTES = 2_000_000
_Model = TypeVar("_Model", bound=BaseModel)


class Section(BaseModel):
    """A table of a TOML file. An unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
    )
    ONLY_STORED: ClassVar[tuple[str, ...]] = ()
    """Keys that nobody types, so that they are never suggested."""

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            typed = [key for key in data if key not in cls.ONLY_STORED]
            refuse_unknown_keys(typed, (key for key in known if key not in cls.ONLY_STORED))
        return data


def refuse_unknown_keys(table: Iterable[str], known: Iterable[str]) -> None:
    names = list(known)
    for key in table:
        if key not in names:
            raise InputError(f"unknown key {key!r}; {suggest(key, names)}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """The nearest choice to a mistyped word, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"did you mean {by_lower_case[close[0]]!r}?"
    listed = ", ".join(list(by_lower_case.values())[:40])
    return f"choose from {listed}" if listed else "none is defined"


def parse_toml(content: bytes, name: str) -> dict[str, Any]:
    """Parse TOML as editors save it: with a byte-order mark, in UTF-16 or in Windows-1252."""
    if len(content) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{name}: larger than {MAX_DOCUMENT_BYTES:,} bytes; is it the right file?")
    text = _decode(content, name).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text.replace("\xa0", " ").rstrip("\x1a"))
    except RecursionError:
        raise InputError(f"{name}: brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{name}: not valid TOML: {error}. {_syntax_hint(text, error)}") from None


def looks_garbled(text: str) -> bool:
    """As text of another code page looks when it is read as Windows-1252."""
    short_word = r"(?<![A-Za-z\xa1-\xff])[\xa1-\xff]{1,2}[\xe0-\xff](?![A-Za-z\xa1-\xff])"
    return bool(re.search(rf"[\xc0-\xff]{{3}}|[\xa1-\xff]{{4}}|\ufffd|{short_word}", text))


def parse_sheet(content: bytes, name: str) -> dict[str, Any]:
    """A field sheet, whose names are printed on a report that someone signs."""
    document, text = parse_toml(content, name), _decode(content, name)
    if isinstance(found := document.get("format"), int):
        refuse_newer("the sheet", name, found, 1)
    is_guessed = (
        not content.startswith(codecs.BOM_UTF8) and text.encode("cp1252", "replace") == content
    )
    for number, line in enumerate(text.splitlines() if is_guessed else (), 1):
        if looks_garbled(line) and looks_garbled(str(document)) and line.lstrip()[:1] != "#":
            raise InputError(
                f"{name}, line {number}: {line.strip()[:60]!r} looks garbled, as text in another "
                "code page does; save the sheet as UTF-8"
            )
    return document


def _decode(content: bytes, name: str) -> str:
    encodings = ["utf-8-sig", "cp1252"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(f"{name}: cannot be read as text; save it as UTF-8")


def _syntax_hint(text: str, error: ValueError) -> str:
    if "immutable namespace" in str(error):
        return "Nothing can be added to a table in {braces}; give it a heading, such as [tags.dp]."
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return 'Replace curly quote marks with straight ones (").'
    if "\\" in text:
        return "Write a Windows path with / or in single quotes."
    return 'Text and quantities go in quotes, as in bore = "3.5 in"; decimals take a point.'


def validate(
    model: type[_Model], data: object, place: str, context: Mapping[str, Any] | None = None
) -> _Model:
    """Build `model`, or raise an InputError with a line for each fault.

    `place` is a file's name, or that and a table's key, as in ``site.toml: runs.gas``.
    """
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        raise InputError("\n".join(_describe(fault, place) for fault in error.errors())) from None


def _describe(fault: ErrorDetails, place: str) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    if ": " not in place and key:
        key = f": {key.removeprefix('.')}"
    if fault["type"] == "missing":
        return f"{place}{key}: missing; add this key"
    if fault["type"] == "value_error":
        return f"{place}{key}: {fault['ctx']['error']}"
    wanted = fault["msg"].replace("Input should", "should")
    if fault["type"] in ("model_type", "dict_type"):
        wanted = "should be a table"
    return f"{place}{key}: {wanted}, not {str(fault['input'])[:60]!r}"
