"""The `[entries]` and `[analyses]` tables."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from metering.documents import Section
from metering.site.sources.file import Texts, text_encoding


class EntrySheets(Section):
    """Where run tickets, well tests, hours on stream and stock readings are kept."""

    folder: str = Field(
        min_length=1, description="Holds CSV files and workbooks; relative to the site file."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Needed only where a sheet leaves it open."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="Needed only where a sheet leaves it open."
    )
    encoding: Annotated[str, AfterValidator(text_encoding)] | None = Field(
        default=None, description="The code page of CSV sheets that are not in UTF-8 or UTF-16."
    )
    ignore_columns: Texts = Field(
        default=(), description="Extra columns to pass over, whatever they hold."
    )


class AnalysisSheets(Section):
    """Where dated gas analyses are kept. See [gas.md](gas.md#analyses-in-a-sheet)."""

    path: Texts = Field(
        min_length=1, description="CSV files and workbooks: a name, a folder, or a pattern."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Needed only where a sheet leaves it open."
    )
    encoding: Annotated[str, AfterValidator(text_encoding)] | None = Field(
        default=None, description="The code page of CSV sheets that are not in UTF-8 or UTF-16."
    )
    ignore_columns: Texts = Field(
        default=(), description="Columns to pass over, and rows of a report."
    )
    runs: dict[str, str] = Field(
        default={},
        description='The run for each name that the laboratory uses: `{ "Smith 1H" = "inlet" }`.',
    )
    by: str | None = Field(default=None, description="Who made the analyses that name nobody.")
