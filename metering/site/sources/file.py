"""Settings of a source that reads files."""

from typing import Literal

from pydantic import Field

from metering.site.sources.base import Address, SourceSettings


class Column(Address):
    """Where a file holds a tag."""

    column: str | None = Field(None, description="Its name in the file; by default the tag's.")


class FileSettings(SourceSettings):
    """Files from a logger or a historian."""

    ADDRESS = Column

    path: str = Field(description="A file or a pattern, relative to the site file.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Needed only where the file leaves it open."
    )
