"""What has been sent from the sheets. It is stored as the feed's position."""

import hashlib
from typing import Self

import msgspec

from metering.allocation_messages import Entry, EntryKind


class SentRow(msgspec.Struct, array_like=True, frozen=True):
    """Version 1 ends with `digest`."""

    kind: EntryKind
    subject: str
    time: int
    number: str
    digest: str
    until: int | None = None
    party: str = ""
    accepted: bool = True
    figures: dict[str, float] = {}

    @classmethod
    def of(cls, entry: Entry) -> Self:
        digest = hashlib.sha256(msgspec.json.encode(entry, order="sorted")).hexdigest()[:12]
        return cls(
            kind=entry.kind,
            subject=entry.subject,
            time=entry.time,
            number=entry.number,
            digest=digest,
            until=entry.until,
            party=entry.party,
            accepted=entry.accepted,
            figures=entry.figures,
        )

    @property
    def identity(self) -> tuple[str, str, str]:
        """That of its entry."""
        when = f"{self.time}-{self.until}" if self.until else str(self.time)
        return self.kind, self.subject, self.number or when

    def entry(self) -> Entry:
        """Without its author and note."""
        return Entry(
            kind=self.kind,
            subject=self.subject,
            time=self.time,
            until=self.until,
            number=self.number,
            party=self.party,
            accepted=self.accepted,
            figures=self.figures,
            by="",
        )

    def withdrawal(self, sheet: str) -> Entry:
        note = f"no longer in {sheet} at this time"
        return msgspec.structs.replace(self.entry(), accepted=False, figures={}, note=note)


class Sent(msgspec.Struct):
    version: int = 2
    files: dict[str, list[SentRow]] = {}
    """The rows of each sheet, in their order. Version 1 has a whole workbook as one sheet."""
    kept: list[tuple[str, list[SentRow]]] = []
    """Rows that left a sheet together and still stand, the latest last."""
    digests: dict[str, str] = {}
    """By file: of the bytes and the settings from which its rows were read."""
