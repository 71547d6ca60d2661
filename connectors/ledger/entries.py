"""An entry of the chain: its key, its text and its hash."""

import hashlib
from typing import NamedTuple

import msgspec

from metering.alarm_handling import Acknowledgement, Notification, Shelving
from metering.allocation_messages import Allocation, Entered, SiteDay
from metering.definitions import Definitions
from metering.ledger_messages import Acceptance, Adjustment, Closure, Recalculation
from metering.ledger_messages import Stored as Stored
from metering.messages import Alarm, Event, Message, Record, RunSettings, Settings
from metering.site.model import fingerprint

FIRST_LINK = "0" * 64
_MAX_SUBJECT = 200

_decoder: msgspec.json.Decoder[Stored] = msgspec.json.Decoder(Stored)
_encoder = msgspec.json.Encoder()


class Key(NamedTuple):
    """What the revisions of one thing share."""

    kind: str
    site: str
    period: str
    start: int
    subject: str
    variant: str = ""


class Head(NamedTuple):
    """The newest entry. Its hash depends on every entry before it."""

    number: int = 0
    hash: str = FIRST_LINK

    def __str__(self) -> str:
        return f"{self.number}-{self.hash}"


def kind_of(message_type: type[Message]) -> str:
    return str(message_type.__struct_config__.tag)


def key_of(message: Stored) -> tuple[Key, int]:
    """The message's key and revision. A site's settings are numbered as they are stored."""
    if isinstance(message, Record):
        key = Key("record", message.site, message.period, message.start, message.run)
        return key, message.revision
    kind, site = kind_of(type(message)), message.site
    match message:
        case RunSettings():
            return Key(kind, site, "", message.start, message.run, message.id), 0
        case Settings():
            return Key(kind, site, "", 0, ""), 0
        case Event():
            subject = message.subject.replace("\0", "")[:_MAX_SUBJECT]
            digest = fingerprint(msgspec.to_builtins(message))
            return Key(kind, site.replace("\0", ""), "", message.time, subject, digest), 0
        case Alarm():
            key = Key(kind, site, "", message.start, message.subject, message.kind)
            return key, int(message.end is not None)
        case Acknowledgement() | Shelving() | Notification():
            digest = fingerprint(msgspec.to_builtins(message))
            return Key(kind, site, "", message.time, message.subject, digest), 0
        case Definitions():
            return Key(kind, site, "", 0, message.id), 0
        case SiteDay():
            return Key(kind, site, "", message.start, message.key), message.revision
        case Entered():
            return Key(kind, site, "", message.sequence, message.key or message.id), 0
        case Acceptance():
            digest = fingerprint(msgspec.to_builtins(message))
            return Key(kind, site, "", message.doubt.start, "", digest), 0
        case Recalculation():
            return Key(
                kind, site, "", message.start, "", fingerprint(msgspec.to_builtins(message))
            ), 0
        case Allocation():
            key = Key(kind, site, message.period, message.start, message.system, message.product)
            return key, message.revision
        case Closure():
            return Key(kind, site, "month", message.start, ""), message.revision
        case Adjustment():
            whose = [message.of, message.source, message.owner, message.product, message.revision]
            variant = fingerprint({"of": whose + ["reversal"] * message.reversal})
            return Key(
                kind, site, "month", message.start, message.subject, variant
            ), message.revision


def as_of(message: Stored) -> int | None:
    """Set on a provisional message."""
    return getattr(message, "as_of", None)


def to_text(message: Stored) -> str:
    return _encoder.encode(message).decode()


def from_text(body: str) -> Stored:
    return _decoder.decode(body)


def link(previous: str, number: int, written: int, body: str) -> str:
    return hashlib.sha256(f"{previous} {number} {written} {body}".encode()).hexdigest()


def same_content(one: Message, other: Message) -> bool:
    """Whether two messages say the same, whoever sent them and as whichever revision."""
    return all(
        getattr(one, name) == getattr(other, name)
        for name in one.__struct_fields__
        if name not in ("revision", "as_of", "by", "reason")
    )
