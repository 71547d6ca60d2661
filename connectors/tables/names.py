"""Names of columns, and the units that go with them."""

import math
import re
import unicodedata
from collections.abc import Sequence

from metering.errors import InputError
from metering.site.tags import Tag
from metering.units import Unit, parse_unit

_WITH_UNIT = re.compile(r"(.+?)\s*(?:\(((?:[^()]|\(\w+\))*)\)|\[([^\[\]]*)\])", re.S)
_MAX_LENGTH = 300
_SPELLINGS = {
    "hrs": "h", "degc": "degC", "degf": "degF", "oc": "degC", "of": "degF", "mpa": "MPa",
    "pa": "Pa", "inh2o": "inH2O", "inwc": "inH2O", '"h2o': "inH2O", "mmh2o": "mmH2O",
    "bopd": "bpd", "bwpd": "bpd", "b/d": "bpd", "kg/cm2": "kgf/cm2", "celsius": "degC",
    "fahrenheit": "degF", "count": "pulses", "counts": "pulses",
}  # fmt: skip
_LOOSELY = {"volume": "standard volume", "volume rate": "standard rate"}


def key(name: str) -> str:
    """A name without its case, spaces, underscores and quote marks."""
    folded = unicodedata.normalize("NFKC", name[:_MAX_LENGTH]).casefold()
    return re.sub(r"[\s_\"'`#\u2018\u2019\u201c\u201d\u200b]", "", folded)


def split_unit(name: str) -> tuple[str, str]:
    """
    >>> split_unit("Tubing pressure (kPa(g))")
    ('Tubing pressure', 'kPa(g)')
    """
    name = name[:_MAX_LENGTH].strip(" \t\"'")
    found = _WITH_UNIT.fullmatch(name)
    return (found[1], (found[2] or found[3] or "").strip()) if found else (name, "")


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


def written_unit(text: str) -> Unit | None:
    """The unit that a header means, if it is one that a site file could name."""
    text = text.strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if text.lower() in ("", "-", "1", "none") or len(text) > 30:
        return None
    for spelling in (text, _SPELLINGS.get(key(text).replace("°", "deg"), text), text.lower()):
        try:
            return parse_unit(spelling)
        except InputError:
            continue
    return None


def is_current(text: str) -> bool:
    return key(text).strip("()[]") == "ma"


def contradicts(text: str, tag: Tag) -> bool:
    """Whether a column in this unit cannot hold the tag's raw values."""
    if is_current(text):
        return tag.signal != "4-20 mA"
    unit, own = written_unit(text), tag.unit
    if unit is None:
        return False
    if tag.signal:
        return not (tag.signal == "counts" and unit.dimension == "pulses")
    return not (
        own.dimension in (unit.dimension, _LOOSELY.get(unit.dimension))
        and math.isclose(unit.scale, own.scale, rel_tol=1e-3)  # inches of water at 60 or 68 F
        and math.isclose(unit.offset, own.offset)
        and unit.api_gravity == own.api_gravity
        and (unit.reference is None or unit.reference == own.reference)
    )
