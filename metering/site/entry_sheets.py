"""The `[entries]` table."""

from typing import Literal

from pydantic import Field

from metering.documents import Section


class EntrySheets(Section):
    """Where run tickets, well tests, hours on stream and stock readings are kept."""

    folder: str = Field(
        min_length=1, description="Holds CSV and xlsx sheets; relative to the site file."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Needed only where a sheet leaves it open."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="Needed only where a sheet leaves it open."
    )
