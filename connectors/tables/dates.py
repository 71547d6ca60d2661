"""Dates and times as files write them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from connectors.tables.findings import Convention, NeedsKey
from connectors.tables.table import distinct, flags
from connectors.tables.zones import ZoneNames
from metering.errors import InputError
from metering.times import BEGINNING, DAY, HOUR, MINUTE, SECOND

NO_TIME = BEGINNING
_EPOCH = date(1970, 1, 1)
_EXCEL_EPOCH = (date(1899, 12, 30) - _EPOCH).days
_EXCEL_DAYS = (29_221, 73_051)  # 1980 to 2100
_EPOCH_SECONDS = (315_532_800, 4_102_444_800)
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
)
_ZONE = r"\(?(?P<zone>(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|z|h|[a-z]{2,5})\)?"
_ZONE = f"(?:{_ZONE})"
_STAMP = rf"^(?P<date>.+?)(?:(?:t|[\s,_:-]+){_CLOCK}\s*{_ZONE}?)?$"
CLOCK_ALONE = rf"^(?:{_CLOCK}\s*{_ZONE}?|\d\d? ?[ap]m)$"
_DATE_IN_TEXT = re.compile(
    r"(?<![\d.])(?:\d{1,4}[-/._ ](?:\d\d?|[a-z]{3,9})[-/._ ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
    r"|(?:19|20)\d{6})(?:[t ]+\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)?(?!\d)",
    re.I,
)
MORNING = "vorm\\.?|上午|午前|오전|π\\.?μ\\.?"
AFTERNOON = "nachm\\.?|下午|午後|오후|μ\\.?μ\\.?"
_OTHER_HALF = re.compile(f"{MORNING}|{AFTERNOON}")
_OTHER_HALVES = tuple(
    (pattern, rf"\1 {half}")
    for words, half in ((MORNING, "am"), (AFTERNOON, "pm"))
    for pattern in (rf"(?:{words}) ?(\d\d?:[\d:.]+)$", rf"(:[\d.]+) ?(?:{words})$")
)
_RESPELLINGS = (
    *_OTHER_HALVES,
    (r"^((?:19|20)\d{6})[t_ ]?(\d\d)(\d\d)(\d\d)(z|[-+]\d{4})?$", r"\1 \2:\3:\4\5"),
    (r"^((?:19|20)\d{6})[t_ ]?(\d\d)(\d\d)$", r"\1 \2:\3"),
    (r"^(\S+ \d\d?)\.(\d\d)\.(\d\d(?:\.\d+)?(?: ?[ap]m)?)$", r"\1:\2:\3"),
    (r"^(\S+ \d\d?:\d\d(?::\d\d)? ?[ap])$", r"\1m"),
    (r"^(\d\d?):(\d\d?):(\d\d)[: ](\d\d?:\d\d:\d\d)$", r"\1-\2-\3 \4"),
    (r"^([a-z]{3} [a-z]{3} +\d\d?) (\d\d:\d\d:\d\d(?: [a-z]+)?) (\d{4})$", r"\1 \3 \2"),
    (r"^(\S+[-/.]\S+[-/.]\S+ [0-2]\d)h?([0-5]\d)( ?[a-z]+)?$", r"\1:\2\3"),
    (r"^(\S+[-/.]\S+[-/.]\S+ [0-2]\d)([0-5]\d)([0-5]\d)$", r"\1:\2:\3"),
    (r"^(\S+ \d\d?) ?([ap]m)$", r"\1:00 \2"),
    (r"^(\S+ \d\d?:\d\d:\d\d):(\d{3})$", r"\1.\2"),
    (r"^(\d\d?:\d\d(?::\d\d)?(?:\s?[ap]m)?)(?:,? |/)(\d+[-/.]\w+[-/.]\d+)$", r"\2 \1"),
)
_MONTH_NAMES = (
    "january januar janvier enero janeiro januari",
    "february februar fevrier febrero fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril",
    "may mai mayo maio mei",
    "june juni juin junio junho",
    "july juli juillet julio julho",
    "august aout agosto augustus",
    "september septembre septiembre setembro",
    "october oktober octobre octubre outubro",
    "november novembre noviembre novembro",
    "december dezember desember decembre diciembre dezembro",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")


@dataclass(frozen=True)
class Stamps:
    times: NDArray[np.int64]
    """`NO_TIME` where a cell holds none."""
    local: NDArray[np.bool_]
    """True for a wall-clock time, which still needs its zone."""


def is_clock(text: str) -> bool:
    text = text.strip().lower()
    for pattern, spelling in _OTHER_HALVES if _OTHER_HALF.search(text) else ():
        text = re.sub(pattern, spelling, text)
    return bool(re.fullmatch(CLOCK_ALONE, text))


def has_clock(text: str) -> bool:
    """Of a cell that spells a date: whether it gives a time of day too, even if midnight."""
    found = _parts(text)
    return bool(found and found["hour"])


def date_in(text: str) -> str:
    """The first date in a title, with its time of day if it has one."""
    return next((found for found in _DATE_IN_TEXT.findall(text[:300]) if is_date(found)), "")


@lru_cache(maxsize=128)
def is_date(text: str) -> bool:
    """Whether the cell spells a date, with or without a time of day."""
    found = _parts(text)
    if found is None or (found["date"].isdigit() and not found["hour"]):
        return False
    return bool(_readings(found["date"]))


def _parts(text: str) -> re.Match[str] | None:
    text = text.strip(" \"'").lower()
    if not 6 <= len(text) <= 60 or re.fullmatch(r"\d*\.\d*", text):
        return None
    return _respelled_parts(text)


@lru_cache(maxsize=128)
def _respelled_parts(text: str) -> re.Match[str] | None:
    for pattern, spelling in _RESPELLINGS:
        text = re.sub(pattern, spelling, text)
    return re.match(_STAMP, text)


def is_serial(text: str) -> bool:
    """Whether the cell is a number that could be a time: Excel's, Unix's or 20260314."""
    if not re.fullmatch(r"\d{5,19}([.,]\d+)?(e\+?\d+)?", text.strip()):
        return False
    number = float(text.replace(",", "."))
    return _EXCEL_DAYS[0] <= number < _EXCEL_DAYS[1] or number > 19_800_000


class TimeReader:
    """Reads one file's times. `setting` is the key to name when day and month are in doubt."""

    def __init__(self, order: Convention, setting: str, zones: ZoneNames | None = None) -> None:
        self._order, self._setting, self._zones = order, setting, zones or ZoneNames()
        self._full_years = False
        self._year_doubt: InputError | None = None

    def read(self, columns: Sequence[pa.Array], place: Callable[[int], str]) -> Stamps:
        if len(columns) == 1 and pa.types.is_timestamp(columns[0].type):
            return _from_arrow(columns[0])
        if len(columns) == 2 and (stamps := self._date_and_day_fraction(columns, place)):
            return stamps
        cells = joined(columns)
        for kind in (pa.timestamp("us"), pa.timestamp("us", "UTC")):
            try:
                cells.slice(0, 10).cast(kind)  # failing on a whole column is slow
                return _from_arrow(cells.cast(kind))
            except pa.ArrowInvalid:
                continue
        cells = pc.utf8_lower(pc.utf8_trim(cells, " \t\"'"))
        if not flags(pc.string_is_ascii(cells.fill_null(""))).all():
            for pattern, spelling in _OTHER_HALVES:  # or a date would swallow them
                cells = pc.replace_substring_regex(cells, pattern, spelling)
            cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "\u2212", "-")
        stamps = _from_serials(cells)
        for respellings in ((), _RESPELLINGS):
            rows = np.flatnonzero(stamps.times == NO_TIME)
            left = cells.take(rows)
            for pattern, spelling in respellings:
                left = pc.replace_substring_regex(left, pattern, spelling)
            spelled = self._from_text(left, lambda at: place(int(rows[at])))  # noqa: B023
            stamps.times[rows], stamps.local[rows] = spelled.times, spelled.local
        return stamps

    def require_settled(self) -> None:
        self._order.require_settled()
        if self._year_doubt and not self._full_years and not self._order.setting:
            raise self._year_doubt

    def _date_and_day_fraction(
        self, columns: Sequence[pa.Array], place: Callable[[int], str]
    ) -> Stamps | None:
        """Excel saves an unformatted time of day as a fraction, such as 0.25."""
        parts = columns[1].cast(pa.string())
        if not flags(pc.match_substring_regex(parts, r"^0[.,]\d+$")).any():
            return None
        days, fractions = self.read(columns[:1], place), _numbers(parts)
        known = (days.times != NO_TIME) & (fractions < 1)
        times = days.times + _from_days(np.where(known, fractions, 0), parts)
        return Stamps(np.where(known, times, NO_TIME), days.local)

    def _from_text(self, cells: pa.Array, place: Callable[[int], str]) -> Stamps:
        parts = pc.extract_regex(cells.fill_null("?"), _STAMP)
        part = dict(zip((field.name for field in parts.type), parts.flatten(), strict=True))
        texts, which = distinct(part["date"])
        firsts = np.unique(which, return_index=True)[1]
        days = self._days(texts, lambda at: place(int(firsts[at])))[which]

        hour, minute, second = (_whole(part[name], 2) for name in ("hour", "minute", "second"))
        fraction = pc.utf8_slice_codeunits(pc.utf8_rpad(part["fraction"], 6, "0"), 0, 6)
        morning, afternoon = (flags(pc.equal(part["half"], half)) for half in "ap")
        known = (days != NO_TIME) & (minute < 60) & (second < 60) & ~(morning & (hour > 12))
        hour = np.where(morning | afternoon, hour % 12 + 12 * afternoon, hour)
        clock = hour * HOUR + minute * MINUTE + second * SECOND + _whole(fraction, 6)

        zones, zone_of = distinct(part["zone"])
        named = self._zones.offsets(zones, lambda at: place(int((zone_of == at).argmax())))
        offsets = np.array([offset or 0 for offset in named], np.int64)[zone_of]
        known &= np.array([zone not in self._zones.unknown for zone in zones], np.bool_)[zone_of]
        known &= (clock <= DAY) & (abs(offsets) <= 14 * HOUR)
        local = np.array([offset is None for offset in named], np.bool_)[zone_of]
        return Stamps(np.where(known, days + clock - offsets, NO_TIME), local)

    def _days(self, texts: list[str], place: Callable[[int], str]) -> NDArray[np.int64]:
        readings = [_readings(text) for text in texts]
        for ways in readings:
            if len(proved := ways.keys() & {"dmy", "mdy"}) == 1:
                self._order.prove(proved.pop())
        self._doubt_short_years(texts, readings, place)
        days = np.full(len(texts), NO_TIME)
        for at, ways in enumerate(readings):
            if day := ways and self._choose(ways, f"{place(at)}: {texts[at]!r}"):
                days[at] = (day - _EPOCH).days * DAY
        return days

    def _choose(self, ways: dict[str, date], cell: str) -> date | None:
        if "sure" in ways:
            return ways["sure"]
        if order := self._order.setting:
            if order not in ways and order != "ymd" and "named" in ways:
                return ways["named"]
            if order not in ways:
                raise InputError(f'{cell} is no date in the order "{order}"; see {self._setting}')
            return ways[order]
        days = {day for order, day in ways.items() if order != "ymd"}
        if len(self._order.proofs) > 1:
            raise InputError(
                f"{cell}: the file has both day-first and month-first dates; correct them, "
                f"and set {self._setting}"
            )
        if len(days) < 2:
            return days.pop() if days else None
        doubt = f'{cell} may have the day or the month first; set {self._setting} to "dmy" or "mdy"'
        return ways[self._order.decide(NeedsKey(doubt, "date_order", '"dmy"'))]

    def _doubt_short_years(
        self, texts: list[str], readings: list[dict[str, date]], place: Callable[[int], str]
    ) -> None:
        """26-03-14 may start with its year, and so may 26/03/14 if 26/03/15 comes next."""
        self._full_years |= any(ways and "ymd" not in ways for ways in readings)
        short = [at for at, ways in enumerate(readings) if "ymd" in ways]
        if not short or self._year_doubt:
            return
        first, text = readings[short[0]], texts[short[0]]
        years_last = {day.year for at in short for way, day in readings[at].items() if way != "ymd"}
        years_first = {readings[at]["ymd"].year for at in short}
        if len(years_last) > len(years_first) or ("-" in text and "named" not in first):
            self._year_doubt = NeedsKey(
                f"{place(short[0])}: {text!r} may have the year first or last; "
                f'set {self._setting} to "dmy", "mdy" or "ymd"',
                "date_order",
                '"dmy"',
            )


def _readings(text: str) -> dict[str, date]:
    """Each date that the text may mean: by order, `named` with a month's name, or `sure`."""
    if len(text) > 40:
        return {}
    if re.fullmatch(r"\d{5}", text) and _EXCEL_DAYS[0] <= int(text) < _EXCEL_DAYS[1]:
        return {"sure": _EPOCH + timedelta(int(text) + _EXCEL_EPOCH)}
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"^(\d{4}) (\d\d?)$", r"\1-\2-1", text)  # columns of year and month
    if re.search(r"\d{4}", text):
        text = text.replace(":", "-")  # 03:14:2026, which no clock can be
    text = text.replace("_", "-")
    words = re.findall(r"\d+|[a-z]+", text)
    if len(words) != 3 or re.search(r"[^\w\s./,-]", text):
        return {}
    a, b, c = words
    if len(a) == 4 and a.isdigit():
        orders = {"sure": (a, b, c)}
    elif a.isalpha():
        orders = {"sure": (c, a, b)}
    elif b.isalpha():
        orders = {"sure": (c, b, a)} if len(c) == 4 else {"named": (c, b, a), "ymd": (a, b, c)}
    else:
        orders = {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    return {order: day for order, parts in orders.items() if (day := _date(*parts))}


def _date(year: str, month: str, day: str) -> date | None:
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) <= 2):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        return date(century + int(year), month_number(month), int(day))
    except ValueError:
        return None


def month_number(word: str) -> int:
    if word.isdigit():
        return int(word) if len(word) <= 2 else 0
    months = [at for at, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else 0


def joined(columns: Sequence[pa.Array]) -> pa.Array:
    texts = [column.cast(pa.string()) for column in columns]
    if len(texts) == 1:
        return texts[0]
    texts = [pc.utf8_trim_whitespace(column) for column in texts]
    # A spreadsheet adds midnight to a date, and its day zero to a time of day.
    texts[0] = pc.replace_substring_regex(texts[0], r"[T ]0?0:00(:00(\.0+)?)?$", "")
    texts[1] = pc.replace_substring_regex(texts[1], r"^(1899|1900|1970)-\d\d-\d\d[T ]", "")
    if len(texts) > 4:  # year, month, day, hour, minute and perhaps second
        clock = [pc.utf8_lpad(column, 2, "0") for column in texts[3:]]
        texts = [*texts[:3], pc.binary_join_element_wise(*clock, ":")]
    return pc.binary_join_element_wise(*texts, " ")


def _from_arrow(cells: pa.Array) -> Stamps:
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[cells.type.unit]
    times = np.array(cells.cast(pa.int64()).fill_null(0))
    if per_second != SECOND:
        times = times // 1000 if per_second > SECOND else times * (SECOND // per_second)
    if cells.null_count:
        times[flags(cells.is_null())] = NO_TIME
    return Stamps(times, np.full(len(cells), cells.type.tz is None))


def _from_serials(cells: pa.Array) -> Stamps:
    """Excel's days, which are local, and Unix time in s, ms, us or ns, told apart by size."""
    numbers = _numbers(cells)
    times = np.full(len(cells), NO_TIME)
    excel = (numbers >= _EXCEL_DAYS[0]) & (numbers < _EXCEL_DAYS[1])
    if excel.any():
        times[excel] = _from_days(numbers[excel] + _EXCEL_EPOCH, cells.filter(excel))
    for per_second in (1, 10**3, 10**6, 10**9):
        seconds = numbers / per_second
        unix = (seconds >= _EPOCH_SECONDS[0]) & (seconds < _EPOCH_SECONDS[1])
        times[unix] = np.round(numbers[unix] * (SECOND / per_second))
    return Stamps(times, excel)


def _from_days(days: NDArray[np.float64], cells: pa.Array) -> NDArray[np.int64]:
    """To the whole second if the digits allow it, or else to the millisecond."""
    decimals = pc.utf8_length(pc.replace_substring_regex(cells, r"^\d*[.,]?", "")).fill_null(0)
    slack = DAY * 0.1 ** decimals.to_numpy()
    exact = days * DAY
    seconds = np.round(exact / SECOND) * SECOND
    rounded = np.where(abs(seconds - exact) <= slack, seconds, np.round(exact / 1000) * 1000)
    return rounded.astype(np.int64)


def _numbers(cells: pa.Array) -> NDArray[np.float64]:
    is_number = pc.match_substring_regex(cells, r"^\d+([.,]\d+)?([eE][-+]?\d\d?)?$")
    numbers = pc.replace_substring(pc.if_else(is_number, cells, None), ",", ".")
    return np.array(numbers.cast(pa.float64()).to_numpy(zero_copy_only=False), np.float64)


def _whole(digits: pa.Array, width: int) -> NDArray[np.int64]:
    return np.array(pc.utf8_lpad(digits, width, "0").cast(pa.int64()).fill_null(0), np.int64)
