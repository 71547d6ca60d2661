"""What flows between the stages, besides frames. Times are microseconds since 1970, UTC."""

from typing import Any, Literal, TypeAlias

from msgspec import UNSET, Struct, UnsetType

from metering.allocation_messages import Allocation, Entered, Entries, Entry, SettingsTaken, SiteDay
from metering.calendar import Period
from metering.frames import Frame
from metering.message_base import FORMAT_VERSION as FORMAT_VERSION
from metering.message_base import Message as Message

RecordQuality: TypeAlias = Literal[
    "good", "substituted", "estimated", "incomplete", "missing", "partial"
]
EDGE = "(edge)"
"""All the sources that a site's edge reads, as one sender beside the user's own producers."""
OF_PARTS = "sum"
"""The `averaging` of a sum's records, which have no averages."""


class Settings(Message, tag="settings", kw_only=True):
    """A site's document. It applies from the first minute that is still open."""

    document: dict[str, Any]
    senders: dict[str, float | None] | UnsetType = UNSET
    """If a producer of the user's has a part in the site's clock: all that have, by the name of
    their source or as `EDGE`, each with the most seconds that it is waited for."""
    refused: str | UnsetType = UNSET
    """Why the edge cannot use a newer site file. `document` is then the one before."""


class Pause(Message, tag="pause", kw_only=True):
    """The site's sources have ended for now; their last samples hold up to `until`.

    The engine answers with provisional records of what is open, and changes no state.
    """

    until: int
    source: str | UnsetType = UNSET
    """Only this source's files have ended, and the others go on. Its silence is then no fault."""
    handover: str | UnsetType = UNSET
    """Only the edge has stopped, so the site is still watched. The engine hands its state to the
    ledger under this id, so that `run` or `retire` can go on from it."""


class Handover(Message, tag="handover", kw_only=True):
    """A part of an engine's state: from `run` to the workers, or from them to the ledger."""

    id: str
    digest: str
    part: int
    parts: int
    content: bytes


class Resumed(Message, tag="resumed", kw_only=True):
    """The workers go on from the state that was handed over as `id`."""

    id: str
    cursor: int | None
    from_run: bool = False


class Record(Message, tag="record", kw_only=True):
    """One run over one period. Its key is site, run, period, start and revision.

    `totals` add up over periods. `averages` (the inputs) and `factors` are weighted by
    `flow_time_s` or by `weight`, as `averaging` says. All are in SI but `energy_mj`. A quantity
    that is not known is left out: missing is not zero.
    """

    run: str
    period: Period
    start: int
    end: int
    revision: int = 0
    quality: RecordQuality
    covered_s: float
    """Less than the period's length before the run's first sample, and while it is open."""
    flow_time_s: float
    missing_s: float
    substituted_s: float
    estimated_s: float
    totals: dict[str, float]
    averages: dict[str, float]
    factors: dict[str, float]
    averaging: str
    weight: float
    error_terms: dict[str, dict[str, float]] = {}
    """For each total, the 95 % error that each contributor gives it."""
    flags: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()
    """The `id` of each RunSettings that was used."""
    as_of: int | None = None
    """Set on a provisional record, which a later one replaces: the time that the data reached."""
    by: str = ""
    reason: str = ""

    @property
    def rate_time_s(self) -> float:
        """The time that gives a rate from the totals. A sum's parts may each lack another time."""
        if self.averaging == OF_PARTS and self.missing_s:
            return 0.0
        return self.covered_s - self.missing_s


class RunSettings(Message, tag="run-settings", kw_only=True):
    """The settings of a run from `start`: a site document with this one run and its tags."""

    run: str
    id: str
    start: int
    document: dict[str, Any]
    by: str = ""
    reason: str = ""


class Event(Message, tag="event", kw_only=True):
    """Something that an auditor should know. All of its fields together are its key."""

    time: int
    kind: str
    subject: str
    detail: str
    by: str = ""
    span: tuple[int, int] | UnsetType = UNSET
    """The start and end of the time whose records wait for a recalculation because of it."""
    entries: tuple[Entry, ...] | UnsetType = UNSET
    """Those that it leaves in doubt, or clears of it."""


class Alarm(Message, tag="alarm", kw_only=True):
    """Sent when raised, and again with `end` when cleared. Its key: site, subject, kind, start."""

    subject: str
    kind: str
    start: int
    end: int | None = None
    severity: Literal["warning", "critical"]
    summary: str
    """What is wrong, with the evidence in words."""
    advice: str
    """What to check."""
    evidence: dict[str, float] = {}
    """An alarm on a reading has `worst`: the furthest that it has gone in the episode."""
    unit: str | UnsetType = UNSET
    """Of `worst` and `value`."""


class Live(Message, tag="live", kw_only=True):
    """The newest values, for screens. Never used for accounting."""

    time: int
    tags: dict[str, float | None]
    """In SI, pressures absolute; None without a reading. A counter shows its last count."""
    rates: dict[str, dict[str, float] | None]
    """For each run, its quantities (`gas_sm3`, ...) a second; None while an input is missing."""
    senders: dict[str, int] | UnsetType = UNSET
    """How far each has come, if the site has several."""


class ChokeHour(Struct, frozen=True):
    """An hour of steady critical flow, from `start`, as a choke's check on its run saw it."""

    choke: str
    start: int
    rate: float
    """Of the run's main product, in Sm3/s."""
    pressure: float
    """Upstream, in Pa absolute."""
    difference: float | None
    """Of rate over pressure from its baseline, as a share. None while a baseline is learnt."""
    tolerance: float


class Trend(Message, tag="trend", kw_only=True):
    """Each tag's mean, in SI, over the stretches that begin at `times`: as a rule, minutes."""

    times: list[int]
    tags: dict[str, list[float | None]]
    dimensions: dict[str, str]
    """For each tag, its dimension in `metering.units`, or `differential`."""
    chokes: dict[str, list[float | None]] = {}
    """Downstream over upstream absolute pressure, while flowing."""
    choke_hours: list[ChokeHour] = []
    """These lie some hours before `times`: an hour is judged once four more have followed."""


Input: TypeAlias = Frame | Settings | Pause | Entries | Handover
Output: TypeAlias = (
    Record
    | RunSettings
    | Event
    | Alarm
    | Live
    | Trend
    | SettingsTaken
    | SiteDay
    | Entered
    | Allocation
    | Handover
    | Resumed
)
