"""A form: its fields, what was typed into them, and where a refusal belongs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, Self

from dashboards.console.words import for_the_page
from metering.calendar import Calendar
from metering.times import MINUTE, to_datetime

_LONGEST = 500
_BARE_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d\.?([eE][-+]?\d+)?")
_THOUSANDS_OR_DECIMAL = re.compile(r"([1-9][0-9]{0,2}),([0-9]{3})(?![0-9.,])")
_POINT_BEFORE_THREE = re.compile(r"[1-9][0-9]{0,2}\.[0-9]{3}(?![0-9.,])")
_CLOCK = re.compile(
    r"([01]?[0-9]|2[0-3]):([0-5][0-9](?::[0-5][0-9](?:\.[0-9]{1,6})?)?)([-+][0-9]{2}:[0-9]{2})?"
)


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    kind: Literal["text", "amount", "count", "date", "clock", "choice", "menu", "file"] = "text"
    value: str = ""
    unit: str = ""
    """What a number is in, unless a unit is typed with it."""
    hint: str = ""
    needed: bool = True
    choices: Sequence[tuple[str, str]] = ()
    exact: str = ""
    """Stands for `value` while that is not changed, so that rounding moves no figure."""
    method: str = ""
    """It counts only while the form's field `method` has this value."""
    known_as: str = ""
    """A pattern for the words by which a refusal points to it, if not by its name."""
    error: str = ""

    @property
    def cell(self) -> str:
        """The value as the commands take it."""
        if self.exact:
            return self.exact
        if self.kind == "clock" and (found := _CLOCK.fullmatch(self.value)):
            return f"{int(found[1]):02}:{found[2]}{found[3] or ''}"
        is_bare = self.unit and _BARE_NUMBER.fullmatch(self.value)
        return f"{self.value} {self.unit}" if is_bare else self.value

    @property
    def may_mean_thousands(self) -> bool:
        """As 480.000 does in much of Europe."""
        is_typed = self.kind == "amount" and not self.exact
        return is_typed and self.unit != "%" and bool(_POINT_BEFORE_THREE.match(self.value))

    def typed(self, text: str) -> Self:
        text = " ".join(text.split())
        field = self if text == self.value else replace(self, value=text[: 4 * _LONGEST], exact="")
        return replace(field, error=field._fault())

    def _fault(self) -> str:
        text = self.value
        if self.kind == "file":
            return ""
        if not text:
            is_choice = self.kind in ("choice", "menu")
            return ("Choose one." if is_choice else "Fill this in.") if self.needed else ""
        if len(text) > _LONGEST or not text.isprintable():
            return f"Write up to {_LONGEST} characters of plain text."
        if self.kind in ("choice", "menu") and text not in dict(self.choices):
            return "Choose one of these."
        if self.kind == "clock" and not _CLOCK.fullmatch(text):
            return "Write the time like 16:20, on the 24-hour clock."
        if self.kind == "amount" and (found := _THOUSANDS_OR_DECIMAL.match(text)):
            return f"Write {found[1]}{found[2]} or {found[1]}.{found[2]}, whichever is meant."
        if self.kind == "count" and not re.fullmatch("[0-9]{1,3}", text):
            return "Write a whole number, like 30."
        if self.kind == "date" and not _is_date(text):
            return "Write a date from 1980 to 2199, like 2026-03-02."
        return ""


@dataclass(frozen=True)
class Form:
    action: str
    """Its address. The query says what it is about, so that it can be made again."""
    title: str
    button: str
    fields: Sequence[Field] = ()
    intro: str = ""
    other_button: tuple[str, str] | None = None
    """Its name and its label."""
    is_correction: bool = False
    carried: tuple[tuple[str, str], ...] = ()
    """Names and values that are sent with it, unseen."""
    error: str = ""

    def __getitem__(self, name: str) -> str:
        return next((field.cell for field in self.fields if field.name == name), "")

    @property
    def has_errors(self) -> bool:
        return bool(self.error) or any(field.error for field in self.fields)

    def moment(self, name: str) -> str:
        """Of the two fields that `moment_fields` makes."""
        return f"{self[name]} {self[f'{name}_clock']}".strip()

    def as_typed(self) -> Iterator[tuple[str, str]]:
        """Each label with its value, to be checked before confirming."""
        for field in (one for one in self.fields if one.value and one.kind != "clock"):
            if field.method not in ("", self["method"]):
                continue
            text = dict(field.choices).get(field.value) or replace(field, exact="").cell
            yield field.label, self.moment(field.name) if field.kind == "date" else text

    def filled(self, typed: Mapping[str, str]) -> Self:
        fields = (one.typed(typed.get(one.name, "")) for one in self.fields)
        counted = "", typed.get("method")
        return replace(
            self,
            fields=[one if one.method in counted else replace(one, error="") for one in fields],
        )

    def refused(self, text: str, name: str | None = None) -> Self:
        """The message goes beside the field `name`, or the first that it speaks of, or on top."""
        text, places = text.removeprefix("the entry: "), {}
        for field in self.fields:
            words = field.known_as or field.name
            if found := re.search(rf"(?<![\w'])(?:{words})(?![\w'])", text):
                places[field.name] = found.start()
        if name != "" and not any(field.name == name for field in self.fields):
            name = min(places, key=places.__getitem__, default="")
        text = for_the_page(text)
        fields = [replace(one, error=text) if one.name == name else one for one in self.fields]
        return replace(self, fields=fields, error="" if name else text)


def moment_fields(
    name: str, label: str, time: int | None, calendar: Calendar, *, needs_clock: bool, known_as: str
) -> list[Field]:
    """A date alone is the start of that contract day."""
    day = clock = ""
    if time is not None:
        local = to_datetime(time, calendar.zone)
        day, text = local.date().isoformat(), local.isoformat()
        is_repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
        clock = (text[11:-6] if time % MINUTE else text[11:16]) + text[-6:] * is_repeated
    hint = f"Without it, {calendar.contract_hour:02}:00."
    return [
        Field(name, label, "date", day, known_as=known_as),
        Field(
            f"{name}_clock",
            "Time",
            "clock",
            clock,
            hint="" if needs_clock else hint,
            needed=needs_clock,
            known_as="clocks",
        ),
    ]


def reason_field(hint: str = "It is kept in the ledger, with your name.") -> Field:
    return Field("reason", "Reason", hint=hint)


def _is_date(text: str) -> bool:
    try:
        return date.fromisoformat(text).isoformat() == text and "1980" <= text < "2200"
    except ValueError:
        return False
