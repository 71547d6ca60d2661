"""Settings of a source that reads files."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from metering.errors import InputError
from metering.site.fields import of, quantity
from metering.site.header import parse_zone
from metering.site.sources.base import Address, SourceSettings


def _zone_or_offset(name: object) -> tzinfo:
    if found := re.fullmatch(r"(?:UTC)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", str(name)):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    return parse_zone(name)


def _text_encoding(name: str) -> str:
    try:
        b"\n\0\0\0".decode(name)
    except (LookupError, ValueError):
        raise InputError(f'{name!r} is not an encoding; write it like "cp1251" or "gbk"') from None
    return name


_Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class Column(Address):
    """Where a file holds a tag."""

    column: str | None = Field(None, description="Its name in the file; by default the tag's.")


class TableSettings(SourceSettings):
    """How to read a table. Each is needed only where the file leaves it open."""

    ADDRESS = Column

    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in a date such as 01/02/2026."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark in a number such as 1,234."
    )
    timezone: Annotated[tzinfo, PlainValidator(_zone_or_offset)] | None = Field(
        None,
        description="Zone of times without an offset, if not the site's: an IANA name or `+01:00`.",
    )
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = Field(
        None, description="A code page other than UTF-8, UTF-16 or Windows-1252, such as `cp1251`."
    )
    sheet: str | None = Field(None, description="The worksheet, where several hold the columns.")
    time_column: _Names = Field(
        (), description="The column of times, or a list of those that make up a time together."
    )
    tag_column: str | None = Field(None, description="With a row a sample: the tags' names.")
    value_column: str | None = Field(None, description="With a row a sample: the values.")
    status_column: str | None = Field(None, description="With a row a sample: their quality.")
    good_status: _Names = Field((), description="The statuses that mean good; all others are bad.")
    where: dict[str, str] = Field(
        {}, description='Read only the rows with these cells, such as `{ well = "F-12" }`.'
    )
    check_units: bool = Field(True, description="Stop if the file's units are not the tags'.")


class FileSettings(TableSettings):
    """Files from a logger or a historian."""

    path: str = Field(
        min_length=1, description="A file, a folder or a pattern, relative to the site file."
    )
    watch: bool = Field(False, description="Keep looking for new files and new lines.")
    backfill: bool = Field(
        False, description="Archive and show the samples but meter nothing, as for a memory gauge."
    )
    clock_offset: Annotated[float, quantity(of("time"))] = Field(
        0.0, ge=-3e9, le=3e9, description="Added to every time: `-90 s` for a clock 90 s fast."
    )

    @model_validator(mode="after")
    def _check_path(self) -> Self:
        if not self.path.isprintable():
            raise InputError("`path` holds a control character; write it with / between folders")
        return self
