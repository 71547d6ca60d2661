"""What a request may hold. A name that is not known is refused, since it may be a typing error."""

from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

from metering.calendar import Period
from metering.documents import MAX_DOCUMENT_BYTES
from metering.quantities import UnitSystem

Text = Annotated[str, StringConstraints(max_length=1000, pattern=r"^[^\x00]*$")]
Names = Annotated[list[Text], Field(max_length=10_000)]
Site = Annotated[Text | None, Field(description="Needed if the ledger has several.")]
Month = Annotated[Text, Field(examples=["2026-03"])]
Fingerprint = Annotated[
    Text | None, Field(description="From a preview of the same request, to confirm it.")
]
_TIME = "A date, which is the start of that contract day, or an ISO 8601 time."
_END = "The first moment left out."


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, values: object) -> object:
        if not isinstance(values, dict):
            return values
        return {name: value for name, value in values.items() if value is not None}


class _Query(_Request):
    @model_validator(mode="before")
    @classmethod
    def _without_empty_filters(cls, values: dict[str, Any]) -> dict[str, Any]:
        """An empty switch stays, to be refused: `?preview` must not pass for no preview."""
        filters = {
            field.alias or name
            for name, field in cls.model_fields.items()
            if field.annotation is not bool and name != "fingerprint"
        }
        return {name: one for name, one in values.items() if one != "" or name not in filters}


class NoQuery(_Request):
    """For a route that takes its fields in the body."""


class ExportQuery(_Query):
    period: Period | None = None
    units: UnitSystem = "metric"
    format: Literal["json", "csv", "xlsx"] = "json"
    site: Text | None = None
    run: Text | None = Field(None, description="Only this run, system, tag or subject.")
    start: Text | None = Field(None, alias="from", description=_TIME)
    end: Text | None = Field(None, alias="to", description=_END)
    since: Text | None = Field(None, description="Only what became final after this cursor, or 0.")
    restated: bool = Field(False, description="Closed months with their later corrections.")
    all_revisions: bool = False


class _MonthQuery(_Query):
    month: Month
    site: Site = None
    units: UnitSystem = "metric"


class NameQuery(_MonthQuery):
    name: Text = Field(description="A well, run or system.")


class StatementQuery(_MonthQuery):
    owner: Text
    format: Literal["html", "xlsx"] = "html"
    restated: bool = False


class AlarmQuery(_Query):
    site: Text | None = None
    subject: Text | None = None
    kind: Text | None = None
    all: bool = Field(False, description="Also those that are over and acknowledged.")


class Booking(_Request):
    site: Site = None
    replace: bool = Field(False, description="Let a number move to another month.")
    preview: bool = Field(False, description="Show what would change, and write nothing.")
    fingerprint: Fingerprint = None
    units: UnitSystem = "metric"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None


class SheetQuery(Booking, _Query):
    pass


class EntryRequest(Booking):
    """The columns of an entry sheet. A quantity has its unit, as in "28.5 m3"."""

    kind: Text = Field(examples=["ticket"])
    name: Text
    time: Text = Field(examples=["2026-03-02T14:30"])
    through: Text = ""
    number: Text = ""
    party: Text = ""
    volume: Text = Field("", examples=["28.5 m3"])
    energy: Text = ""
    level: Text = ""
    temperature: Text = ""
    oil: Text = ""
    gas: Text = ""
    water: Text = ""
    hours: Text = ""
    note: Text = ""
    by: Text = Field("", description="Kept in the note. The author is whoever is signed in.")
    accepted: bool = Field(True, description="False rejects a test, or withdraws an entry.")

    @field_validator("number", mode="before")
    @classmethod
    def _whole(cls, number: object) -> object:
        """In JSON, 41.0 is 41. As text, it would be another ticket."""
        return int(number) if isinstance(number, float) and number.is_integer() else number


class _Correction(_Request):
    site: Site = None
    end: Text = Field(alias="to", description=_END)
    reason: Text
    fingerprint: Fingerprint = None
    units: UnitSystem = "metric"


class EstimateRequest(_Correction):
    """Give `from` or `last_test`, and one of `check`, `error` and `days`."""

    run: Text
    start: Text | None = Field(None, alias="from", description=_TIME)
    last_test: Text | None = Field(None, description="Start half way from here to `to`.")
    check: Text | None = Field(None, description="Take this check meter's figures.")
    error: Text | None = Field(None, description="The meter read 1.5% high, or -1.5% low.")
    days: int | None = Field(None, description="The mean of so many days before.")
    days_after: int = 0


class StepRequest(_Correction):
    run: Text
    start: Text = Field(alias="from", description=_TIME)
    accept: bool = Field(description="Whether the counter's step was flow.")


class RecalcRequest(_Correction):
    start: Text = Field(alias="from", description=_TIME)
    site_file: str | None = Field(
        None,
        max_length=MAX_DOCUMENT_BYTES,
        description="The text of the corrected site file. By default, the ledger's settings.",
    )
    runs: Names = Field([], alias="run", description="Only these, and no system, well or tank.")
    replace_estimates: bool = False
    resent: bool = False


class AcceptRequest(_Request):
    ids: Names
    reason: Text
    site: Text | None = None


class CloseRequest(_Request):
    month: Month
    site: Site = None
    strict: bool = Field(False, description="Refuse while any exception is open.")
    fingerprint: Fingerprint = None
    units: UnitSystem = "metric"


class ReopenRequest(_Request):
    month: Month
    reason: Text
    site: Site = None
    closing: int = Field(1, description="Which of the month's closings, as `close` gave it.")


class AlarmChoice(_Request):
    ids: Names = []
    site: Text | None = None
    subject: Text | None = None
    kind: Text | None = None


class AckRequest(AlarmChoice):
    reason: Text = ""


class ShelveRequest(AlarmChoice):
    until: Text = Field(description="A time, a length such as 8h, or `now` to end it.")
    reason: Text
