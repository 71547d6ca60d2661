"""Names of columns, and the units that go with them."""

import difflib
import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile

from metering.errors import InputError
from metering.site.tags import Tag
from metering.units import STANDARD_ATMOSPHERE, Unit, parse_unit

_WITH_UNIT = re.compile(r"(.+?)\s*(?:\(((?:[^()]|\(\w+\))*)\)|\[([^\[\]]*)\])", re.S)
_MAX_LENGTH = 300
_SPELLINGS = {
    "hrs": "h", "secs": "s", "mins": "min", "msec": "ms", "degc": "degC", "degf": "degF",
    "oc": "degC", "of": "degF", "degreesc": "degC", "degreesf": "degF", "degk": "K", "mpa": "MPa",
    "pa": "Pa", "inh2o": "inH2O", "inwc": "inH2O", "h2o": "inH2O", "inchesh2o": "inH2O",
    "iwc": "inH2O", "mmh2o": "mmH2O", "bopd": "bpd", "bwpd": "bpd", "blpd": "bpd", "bfpd": "bpd",
    "bcpd": "bpd", "b/d": "bpd", "stbd": "stb/d", "stbpd": "stb/d", "kg/cm2": "kgf/cm2",
    "celsius": "degC", "fahrenheit": "degF", "count": "pulses", "counts": "pulses",
    "bbls": "bbl", "barrels": "bbl", "barrel": "bbl", "gallons": "gal", "inches": "in",
    "feet": "ft", "tonnes": "t", "lbs": "lb", "103m3": "e3m3", "10^3m3": "e3m3", "1000m3": "e3m3",
    "1000sm3": "e3m3", "ksm3": "e3m3", "106m3": "e6m3", "10^6m3": "e6m3", "dag": "d", "dia": "d",
    "mmscfpd": "MMscfd", "mmcfpd": "MMscfd", "mscfpd": "Mscfd", "mcfpd": "Mscfd", "pct": "%",
    "mj": "MJ", "gj": "GJ", "kwh": "kWh", "mmbtu": "MMBtu", "btu": "Btu", "dth": "Dth",
    "boph": "bph", "bwph": "bph", "м3": "m3", "сут": "d", "ч": "h",
    "cum/d": "m3/d", "cum/h": "m3/h", "64": "64ths",
}  # fmt: skip
_MULTIPLIER = re.compile(r"(?:x?10+|x?10\^?\d|e\d|mm?|k|c|h|b|g|thousand|million)[x*]?(.+)")
_LOOSELY = {"volume": "standard volume", "volume rate": "standard rate"}


def key(name: str) -> str:
    """A name without its case, spaces, underscores and quote marks."""
    folded = unicodedata.normalize("NFKC", name[:_MAX_LENGTH]).casefold()
    return re.sub(r"[\s_\"'`#\u2018\u2019\u201c\u201d\u200b]", "", folded)


def words(name: str) -> list[str]:
    """
    >>> words("OilRate_QC (2)")
    ['oil', 'rate', 'qc', '2']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name[:_MAX_LENGTH])
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", spaced).casefold())


def shared_start(texts: Sequence[str]) -> str:
    """
    >>> shared_start(["Day 1", "Day 22"])
    'Day '
    """
    columns = takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in columns)


def split_unit(name: str) -> tuple[str, str]:
    """
    >>> split_unit("Tubing pressure (kPa(g))")
    ('Tubing pressure', 'kPa(g)')
    """
    name = name[:_MAX_LENGTH].strip(" \t\"'").replace("\uff08", "(").replace("\uff09", ")")
    found = _WITH_UNIT.fullmatch(name)
    return (found[1], (found[2] or found[3] or "").strip()) if found else (name, "")


def split_bare_unit(name: str) -> tuple[str, str]:
    """A unit at the end of a name, without brackets. Short words, such as T or in, are none.

    >>> split_bare_unit("Gas_MMCFD"), split_bare_unit("Oil, bbl/d"), split_bare_unit("Gas in")
    (('Gas', 'MMCFD'), ('Oil', 'bbl/d'), ('Gas in', ''))
    """
    found = re.fullmatch(
        r"(.*[^\s,_])[\s,_]+([^\s,_]{3,}|%|°[CF])", name[:_MAX_LENGTH].strip(), re.S
    )
    unit = found and written_unit(found[2])
    if found and unit and unit.dimension not in ("time", "pulses") and not unit.api_gravity:
        return found[1], found[2]
    return name, ""


class Names:
    """Finds a name as written, or else by its `key`, or else without a unit in brackets."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._keys: dict[str, list[int]] = {}
        self._bare: dict[str, list[int]] = {}
        for at, name in enumerate(names):
            self._exact.setdefault(name.strip(), []).append(at)
            self._keys.setdefault(key(name), []).append(at)
            self._bare.setdefault(key(split_unit(name)[0]), []).append(at)

    def find(self, name: str) -> list[int]:
        loose = key(name)
        return self._exact.get(name.strip()) or self._keys.get(loose) or self._bare.get(loose, [])


@lru_cache(maxsize=4096)
def written_unit(text: str) -> Unit | None:
    """The unit that a header means, if it is one that a site file could name."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if text.lower() in ("", "-", "1", "none") or len(text) > 30:
        return None
    parts = [key(part).replace("°", "deg").replace(".", "") for part in re.split("/| per ", text)]
    respelled = "/".join(_SPELLINGS.get(part, part) for part in parts)
    for spelling in (text, _SPELLINGS.get(key(text), text), text.lower(), respelled):
        try:
            return parse_unit(spelling)
        except InputError:
            continue
    return None


def is_current(text: str) -> bool:
    return key(text).strip("()[]") == "ma"


def stated_unit(text: str) -> Unit | None:
    """As `written_unit`, and also with words after it, as in "psig avg" or "stb/d @ 60 F"."""
    first = re.split(r"[\s,@]+", text.strip("()[] "), maxsplit=1)
    remark = len(first) > 1 and len(first[0]) > 2 and not re.match(r"/|per |[x*]? ?10", first[1])
    return written_unit(text) or (written_unit(first[0]) if remark else None)


def units_in_title(title: str) -> list[Unit]:
    """Those that a line gives for columns, and not with a number of its own.

    >>> [unit.text for unit in units_in_title("Rates in m3/d, up to 50 bbl/h; WHP [barg]")]
    ['m3/d', 'barg']
    """
    title = title[:_MAX_LENGTH]
    if not re.search(r"(?i)\b(units?|uom|in|einheit(en)?)\b|[)\]]\s*($|[,;])", title):
        return []
    found = re.findall(r"(\d ?)?([^\s\d,;:=(\[][^\s,;:=]*)( *[:=]? *[-+]?\d)?", title)
    texts = (text.strip(".") for before, text, after in found if not before and not after)
    texts = (text if "(" in text else text.rstrip(")]") for text in texts)
    units = (written_unit(text) for text in texts if len(text) > 2 or text.startswith("°"))
    return [unit for unit in units if unit and unit.dimension not in ("time", "pulses")]


def contradicts(text: str, tag: Tag) -> bool:
    """Whether a column in this unit cannot hold the tag's raw values."""
    if is_current(text):
        return tag.signal != "4-20 mA"
    unit = stated_unit(text)
    if unit is None:
        return False
    if tag.signal:
        return not (tag.signal == "counts" and unit.dimension == "pulses")
    own = parse_unit(tag.unit.text)
    if bool(unit.normal_power) != bool(own.normal_power) and unit.dimension not in _LOOSELY:
        return True
    if key(unit.text).startswith(("acf", "am3")) and own.dimension != unit.dimension:
        return True
    unit, own = (each.at_base(STANDARD_ATMOSPHERE, 273.15) for each in (unit, own))
    return not (
        own.dimension in (unit.dimension, _LOOSELY.get(unit.dimension))
        and math.isclose(unit.scale, own.scale, rel_tol=1e-3)  # inches of water at 60 or 68 F
        and math.isclose(unit.offset, own.offset)
        and unit.api_gravity == own.api_gravity
        and (unit.reference is None or unit.reference == own.reference)
    )


def same_quantity(unit: Unit, other: Unit) -> bool:
    """Whether the two measure the same thing, at whatever base."""
    first, second = (each.at_base(STANDARD_ATMOSPHERE, 273.15).dimension for each in (unit, other))
    return _LOOSELY.get(first, first) == _LOOSELY.get(second, second)


def nearly_another(text: str, tag: Tag) -> bool:
    """Whether an unknown unit looks like a multiple of a known one, or a slip for another."""
    if tag.signal:
        return False
    loose = key(text).strip("()[]")
    rest = _MULTIPLIER.fullmatch(loose) or re.fullmatch(r"(.+?)[x*]10[\d^]*", loose)
    if rest and (unit := written_unit(rest[1])) and same_quantity(unit, tag.unit):
        return True
    if re.search(r"/(mo|month|y|yr|year|wk|week)$", loose):
        return True
    amount, own = (name.partition("/")[0] for name in (text.strip("()[] "), tag.unit.text))
    if "/" in text and (unit := written_unit(amount)) and (known := written_unit(own)):
        return not math.isclose(unit.scale, known.scale) and same_quantity(unit, known)
    close = difflib.get_close_matches(loose, [key(tag.unit.text), *_OFTEN_CONFUSED], 1, 0.75)
    return bool(close) and close[0] != key(tag.unit.text) and contradicts(close[0], tag)


_OFTEN_CONFUSED = (
    *(f"{amount}/{time}" for amount in ("mmscf", "mscf", "scf", "mmcf", "mcf") for time in "dh"),
    *(f"{amount}/{time}" for amount in ("sm3", "nm3", "m3", "e3m3", "bbl", "stb") for time in "dh"),
    *("mmscfd", "mscfd", "psia", "psig", "bara", "barg", "mbar", "inh2o", "mmh2o"),
)
