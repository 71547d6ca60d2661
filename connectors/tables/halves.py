"""Morning and afternoon on a 12-hour clock: words for them, flags, and no mark at all."""

import re
from datetime import UTC, tzinfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from connectors.tables.dates import AFTERNOON, MORNING
from connectors.tables.layout import Layout
from connectors.tables.names import key
from connectors.tables.statuses import NO, YES
from connectors.tables.table import distinct
from metering.errors import InputError
from metering.times import DAY, HOUR, from_datetime, to_datetime

HALF_DAY = DAY // 2
PLAIN_HALF = re.compile(rf"[ap]\.?\s?m\.?|{MORNING}|{AFTERNOON}", re.I)
# The further words may as well name a shift, or be someone's initials.
_AM = re.compile(
    rf"am?|{MORNING}|morning|forenoon|vormittags?|morgens?|matin|mañana|manhã|mattina"
    r"|vm|fm|ap|de|dop|дп|öö"
)
_PM = re.compile(
    rf"pm?|{AFTERNOON}|afternoon|evening|nachmittags?|abends?|après-midi|soir|tarde|noche"
    r"|pomeriggio|nm|em|ip|du|odp|пп|ös"
)
_FLAG_NAME = re.compile(r"(?:is)?(.{2,}?)(?:flag|flg|bit|indicator|ind)?")
NAMES_THE_HALF = re.compile(r"am?\W?pm?(flag)?$|merid|half")


def half_of(text: str, name: str = "") -> str | None:
    """As "am" or "pm". `name` is the column's, which says what a flag stands for.

    >>> half_of("nachm."), half_of("1", "ispm"), half_of("1", "am"), half_of("1", "pump")
    ('pm', 'pm', 'am', None)
    """
    word = key(text).replace(".0", "").replace(".", "")
    if found := _half_called(word):
        return found
    flag = _FLAG_NAME.fullmatch(name.replace(".", "").rstrip("?"))
    when_set = "pm" if NAMES_THE_HALF.match(name) else flag and _half_called(flag[1], short=False)
    if not when_set or word not in YES | NO | {"x", ""}:
        return None
    return "pm" if (word in YES | {"x"}) == (when_set == "pm") else "am"


def _half_called(word: str, *, short: bool = True) -> str | None:
    if not short and len(word) == 2 and word.isascii() and word not in ("am", "pm"):
        return None
    return "am" if _AM.fullmatch(word) else "pm" if _PM.fullmatch(word) else None


def halves(cells: pa.Array, name: str) -> pa.Array:
    """A column as am and pm. Other cells stay, and so make their time unreadable."""
    texts, which = distinct(cells)
    if NAMES_THE_HALF.match(name):  # an empty cell there is a time on a 24-hour clock
        return pa.array([text.strip() and (half_of(text, name) or text) for text in texts]).take(
            which
        )
    return pa.array([half_of(text, name) or text for text in texts], pa.string()).take(which)


def fits_twelve_hours(times: NDArray[np.int64]) -> bool:
    hours = times % DAY // HOUR
    return bool(((hours >= 1) & (hours <= 12)).all())


class UnmarkedClock:
    """Counts on from `start`, which says whether the first row is in the morning."""

    def __init__(self, layout: Layout, zone: tzinfo) -> None:
        self._layout = layout
        self._start: int | None = None
        self._last: int | None = None
        if layout.settings.start is not None:
            wall = to_datetime(layout.settings.start, zone).replace(tzinfo=UTC)
            self._start = from_datetime(wall)

    def starts_after_noon(self, first: int) -> bool:
        """Whether `start` is the time of the first row, but in the other half of its day."""
        start = self._start
        return start is not None and abs(start - first) == HALF_DAY and start // DAY == first // DAY

    def unfold(
        self, times: NDArray[np.int64], lines: NDArray[np.int64], *, dated: bool
    ) -> NDArray[np.int64]:
        layout, first = self._layout, int(times[0])
        if self._last is None and first != self._start and not self.starts_after_noon(first):
            morning = first - first % DAY + first % HALF_DAY
            am, pm = (
                f"{to_datetime(at):%Y-%m-%dT%H:%M:%S}" for at in (morning, morning + HALF_DAY)
            )
            raise InputError(
                f"{layout.place(lines[0])}: the times fall back as a 12-hour clock does, without "
                f"AM or PM. If this first row is before noon, set {layout.source}.start = {am}; "
                f"if it is after noon, set {layout.source}.start = {pm}. "
                "Each such file or worksheet needs a source of its own"
            )
        before = self._last or self._start or 0
        unfolded: NDArray[np.int64] = before + np.cumsum(np.diff(times, prepend=before) % HALF_DAY)
        wrong = (times % DAY >= 13 * HOUR) | (dated & (unfolded // DAY != times // DAY))
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{layout.place(lines[row])}: counted on from {layout.source}.start on a 12-hour "
                f"clock, this row is at {to_datetime(int(unfolded[row])):%Y-%m-%d %H:%M}, which "
                "does not fit it. Check the hour of start. If rows are out of order or 12 hours "
                "apart, write AM or PM after each time"
            )
        self._last = int(unfolded[-1])
        return unfolded
