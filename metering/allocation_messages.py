"""The allocation stage's messages. Times are microseconds since 1970, UTC.

    Entries -> site's stream -> engine -> SiteDay, Entered -> allocation stage -> Allocation

**Routing.** `processors.allocation.route(output)` gives the ``(key, input)`` pairs of an engine
output. A key is ``site/system`` of a top system: the systems nested in it share its state, so the
stage never sends to itself. Each site's inputs must reach a key in order; they may repeat, and
sites may interleave in any way.

**The stage.** `processors.allocation.AllocationEngine(state: bytes | None)`, one for each key, has
``apply(input) -> Iterator[Allocation | Event | Alarm]`` and ``snapshot() -> bytes``. Its outputs
go to the sinks and are not routed again.

**Storing.** A ledger keeps SiteDay and Entered as well as Allocation: they are the audit trail, and
what `reallocate` needs. Where `as_of` is set, a message stands only until the next one with the
same key, whatever that one's `as_of`, or one of a higher revision; it never replaces a settled
one. The latest revision of a period does not depend on the order of the sites. Earlier ones may
be absent, and a revision may repeat the figures of the one before.

**Corrections.** `processors.allocation.reallocate(inputs, records)` allocates again from one key's
stored inputs and corrected day records. The stage does not hear of corrections: once a key has
one, pass what the stage later sends for that key through `reallocate` too.
`metering.allocation_results` checks a result and converts its units.
"""

from typing import Annotated, Literal, TypeAlias

import msgspec

from metering.message_base import Message

DECIMALS = 3
"""Results are whole thousandths of their unit, and add up exactly as such."""
MAX_AMOUNT = 1e12
BALANCE_TOLERANCE = 0.02
UNALLOCATED = "(unallocated)"
"""The source of the line that takes what no source can claim."""

EntryKind: TypeAlias = Literal[
    "ticket", "test", "hours", "stock", "volume", "receipt", "transfer", "load"
]
Standing: TypeAlias = Literal["good", "estimated", "missing"]
_Amount = Annotated[float, msgspec.Meta(ge=0, le=MAX_AMOUNT)]
_Time = Annotated[int, msgspec.Meta(ge=0, le=7 * 10**15)]


class Entry(msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """A figure that a person gave. A later one of the same `identity` replaces it.

    ========  ===========  ================================================================
    kind      subject      figures, in standard m3 and MJ
    ========  ===========  ================================================================
    ticket    system       `volume` sold; for gas, also `energy`
    receipt   system       the same, taken in from `party`, and not produced by its sources
    transfer  system       the same, sent to `party` without a sale
    test      well         `oil`, `gas`, `water` in 24 hours on stream
    hours     well         `hours` on stream, in all, from `time` to `until`
    volume    run or well  `oil`, `gas`, `water`, `energy` from `time` to `until`
    load      run or well  `volume` of load oil that was put into the well
    stock     tank         `volume` held
    ========  ===========  ================================================================
    """

    kind: EntryKind
    subject: str
    time: _Time
    figures: dict[str, _Amount] = {}
    number: str = ""
    """A ticket's number."""
    accepted: bool = True
    """False rejects a test, or withdraws any entry."""
    by: str
    note: str = ""
    until: _Time | None = None
    """The end of the last contract day of `hours` or `volume`, if there is more than one day."""
    party: str = ""
    """Where a receipt came from, or a transfer went. It may be another system of the site."""

    @property
    def identity(self) -> tuple[str, str, str]:
        when = f"{self.time}-{self.until}" if self.until else str(self.time)
        return self.kind, self.subject, self.number or when


class Entries(Message, tag="entries", kw_only=True):
    """Entries on their way to the engine, in the site's stream."""

    entries: tuple[Entry, ...]


class Entered(Message, tag="entered", kw_only=True):
    """Entries that the engine took for one `key`. Its own key: site, key and sequence."""

    key: str
    sequence: int
    received: int
    """The end of the site's last closed day. Periods up to here get a new revision."""
    horizon: int
    """Periods before this are left to `reallocate`."""
    entries: tuple[Entry, ...]


class Measured(msgspec.Struct, omit_defaults=True):
    """A run's day. `amounts` are by product, as in `Allocation.product`."""

    amounts: dict[str, float] = {}
    standing: Standing = "good"


class WellDay(msgspec.Struct, kw_only=True, omit_defaults=True):
    """What the site knows of a well without a meter; its tests come as entries."""

    hours: float | None = None
    """From its `on_stream` tag."""
    hours_estimated: bool = False
    test_valid_s: float | None = None
    per_gas: dict[str, float] = {}
    """Energy and components in a standard m3 of its gas, by product."""


class TankDay(msgspec.Struct, omit_defaults=True):
    """Net standard m3 by the gauge: at its first and its last usable reading of the day."""

    first: float | None = None
    last: float | None = None
    lapsed: bool = False
    """The last reading no longer held at the end of the day."""


class SystemDay(msgspec.Struct, kw_only=True, omit_defaults=True):
    """A system as it was defined on one day."""

    product: str
    by: tuple[str, ...] = ("volume",)
    sources: tuple[str, ...]
    """Runs and wells of the site."""
    systems: dict[str, tuple[str, str]] = {}
    """The sources that are systems: each one's site and name."""
    sales: tuple[str, ...] = ()
    tickets: bool = False
    tanks: tuple[str, ...] = ()
    fuel: tuple[str, ...] = ()
    flare: tuple[str, ...] = ()
    lift: dict[str, str] = {}
    owners: dict[str, dict[str, float]] = {}
    opening_shares: dict[str, float] = {}
    balance_tolerance: float = BALANCE_TOLERANCE


class SiteDay(Message, tag="site-day", kw_only=True):
    """All that one site gives one `key` for a contract day. Its own key: site, key and start."""

    key: str
    date: str
    """The contract date, as 2026-03-02."""
    start: int
    end: int
    month: tuple[int, int]
    """Start and end of the contract month."""
    base: tuple[float, float]
    """Base pressure in Pa and temperature in K."""
    systems: dict[str, SystemDay]
    """Empty for the rest of the month in which the site's last system of this key is removed."""
    runs: dict[str, Measured] = {}
    wells: dict[str, WellDay] = {}
    tanks: dict[str, TankDay] = {}
    awaits: dict[str, int | None] = {}
    """The other sites that its settings list, and until when. No other is waited for."""
    as_of: int | None = None


class Share(msgspec.Struct, kw_only=True):
    """Always: opening + corrected = sales + fuel + flare + closing."""

    theoretical: float
    """Of a metered source, after taking off its lift gas."""
    corrected: float
    opening: float
    sales: float
    fuel: float
    flare: float
    lift: float
    closing: float


class Line(Share, kw_only=True):
    """One source's part."""

    source: str
    nested: bool = False
    """The source is a system, whose own result shares `corrected` out: do not count both."""
    owners: dict[str, Share] = {}


class Allocation(Message, tag="allocation", kw_only=True):
    """One system and product over a contract day or month (API 20.1, 1.9.7 to 1.9.9 and 1.15).

    Its own key is site, system, product, period, start and revision. A month is allocated from
    its totals, not summed from its days, which are only ever a guide.
    """

    key: str
    """The stage's key that gave it."""
    system: str
    product: str
    """`oil`, `water`, `gas`, `energy`, or a component such as `gas-C1`."""
    unit: str
    """`Sm3`, or `MJ` for energy."""
    period: Literal["day", "month"]
    start: int
    end: int
    revision: int = 0
    total: Share
    lines: tuple[Line, ...]
    """By source. What no source can claim is in a last line, of source `UNALLOCATED`."""
    balance_factor: float | None
    """Corrected over theoretical production; None without theoretical production."""
    missing: tuple[str, ...] = ()
    """Sources, meters and tanks without a figure for some or all of the period."""
    estimated: tuple[str, ...] = ()
    as_of: int | None = None
    """Set while the period is open or waits for a site: the time that the top site reached."""
    by: str = ""
    reason: str = ""

    @property
    def provisional(self) -> bool:
        return self.period == "day" or self.as_of is not None

    @property
    def quality(self) -> str:
        if self.missing:
            return "incomplete"
        if self.as_of is not None and self.as_of < self.end:
            return "partial"
        return "estimated" if self.estimated else "good"

    @property
    def unallocated_sales(self) -> float:
        return next((line.sales for line in self.lines if line.source == UNALLOCATED), 0.0)


AllocationInput: TypeAlias = SiteDay | Entered
