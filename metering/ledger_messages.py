"""What the ledger holds besides the workers' outputs: closed months, and their adjustments."""

from typing import Literal

from metering.messages import Message

WITHDRAWN = "withdrawn"
"""The flag of a revision that takes a record back, because its period no longer exists."""
SETTLED_BY_CLOSING = "made final by closing the month"
"""The reason on a record that was whole, but provisional because the data ended there."""


class Closure(Message, tag="closure", kw_only=True):
    """The site's contract month from `start` to `end` is closed."""

    start: int
    end: int
    by: str


class Adjustment(Message, tag="adjustment", kw_only=True):
    """A change to the closed month at `start`, booked in the month that begins at `booked`."""

    of: Literal["record", "allocation"]
    subject: str
    """The run, or the allocation system."""
    source: str = ""
    owner: str = ""
    """Set on an owner's part of the source's adjustment."""
    product: str = ""
    unit: str = ""
    start: int
    end: int
    booked: int
    revision: int
    """Of the month's record or allocation that brought the change."""
    before: dict[str, float]
    after: dict[str, float]
    by: str
    reason: str
