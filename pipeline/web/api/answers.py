"""What the actions answer."""

from pydantic import BaseModel, ConfigDict, Field

from connectors.exports.formats import Row


class _Answer(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class Failure(_Answer):
    error: str
    field: str | None = Field(description="The input to correct, if it is one of them.")


class Difference(_Answer):
    subject: str = Field(description="The run, or the allocation system.")
    month: str
    source: str
    owner: str = Field(description="Empty on a source's whole figure.")
    figure: str
    before: float
    after: float


class EntryChange(_Answer):
    old: str | None
    new: str


class Change(_Answer):
    written: bool
    changes: bool = Field(description="False if the ledger had all of it already.")
    fingerprint: str
    notes: list[str]
    entries: list[EntryChange]
    records: list[Difference]
    allocation: list[Difference]
    adjustments: list[str]


class Done(_Answer):
    id: str
    written: bool = Field(description="False if it had been done already.")


class Shelved(Done):
    until: str


class Reopened(_Answer):
    site: str
    month: str
    written: bool


class Closed(Reopened):
    closed: bool
    closing: int = Field(description="How many times the month has been closed.")
    exceptions: list[Row] = Field(description="Those left open, as the export gives them.")
    refusal: str | None = Field(description="Why a confirmation would be refused.")
    fingerprint: str
