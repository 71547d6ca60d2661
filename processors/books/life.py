"""What the books know of the turns in a site's life: its retirement, and a loss of state."""

import msgspec

from metering.errors import InputError
from metering.ledger_messages import Author
from metering.messages import Alarm, Message
from processors.books.store import Store

VERSION = 1
_KEY = "lives"


class Retirement(Message, tag="retirement", kw_only=True):
    """The site's samples end at `at`, and no more are expected."""

    at: int
    author: Author
    now: int
    """By the wall clock, for the alarms that go by it."""


class Revival(Message, tag="revival", kw_only=True):
    """A retired site has sent samples."""


class Interruption(Message, tag="interruption", kw_only=True):
    """An engine has gone on without the state of the one that metered from `start` to `end`."""

    start: int
    end: int


class Life(msgspec.Struct, omit_defaults=True):
    ended: int | None = None
    """When it was last retired."""
    is_retired: bool = False
    run_ends: dict[str, int] = {}
    """A run on a counter ends at its last reading, a little before its site."""
    alarms: list[Alarm] = []
    """Those that its engine still holds open, as they are raised again if it comes back."""
    unsure_until: int = 0
    """The engine's sums that begin before this may lack some of their parts."""

    @property
    def retired_at(self) -> int | None:
        return self.ended if self.is_retired else None


class _Lives(msgspec.Struct):
    version: int = VERSION
    sites: dict[str, Life] = {}


def lives(store: Store) -> dict[str, Life]:
    """Of the few sites that have had such a turn. One read serves a batch of a thousand sites."""
    stored = msgspec.json.decode(store.checkpoint(_KEY) or b"{}", type=_Lives)
    if stored.version > VERSION:
        raise InputError("a newer release has retired a site of this ledger; upgrade welltally")
    return stored.sites


def life_of(store: Store, site: str) -> Life:
    return lives(store).get(site, Life())


def save_life(store: Store, site: str, life: Life) -> None:
    store.write([], {_KEY: msgspec.json.encode(_Lives(sites=lives(store) | {site: life}))})
