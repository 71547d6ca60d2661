"""The key that says how much water vapour a gas carries."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import PlainValidator, ValidationInfo

from metering.errors import InputError
from metering.site.fields import Input, of, to_input
from metering.units import parse_quantity

AS_FRACTION, BY_MASS = "water_vapour_fraction", "water_vapour_kg_sm3"
_MOST = {AS_FRACTION: 0.5, BY_MASS: 0.4}
_EXAMPLES = 'write "saturated", a tag\'s name, or a content such as "7 lb/MMscf" or "0.8 mol%"'


@dataclass(frozen=True)
class WaterContent:
    key: str
    """Its name among a record's averages."""
    value: Input


def _water_vapour(
    value: object, info: ValidationInfo
) -> WaterContent | Literal["saturated"] | None:
    if value in ("saturated", "none"):
        return "saturated" if value == "saturated" else None
    try:
        given = to_input(value, of("fraction", "water content"), info)
    except InputError as error:
        raise InputError(f"{_EXAMPLES}; {error}") from None
    tags = (info.context or {}).get("tags", {})
    unit = tags[given].unit if isinstance(given, str) else parse_quantity(str(value))[1]
    key = AS_FRACTION if unit.dimension == "fraction" else BY_MASS
    if isinstance(given, float) and given and not (unit.text and 0 < given < _MOST[key]):
        raise InputError(f"{value!r} is no water content of a gas; {_EXAMPLES}")
    return WaterContent(key, given)


WaterVapour = Annotated[WaterContent | str | None, PlainValidator(_water_vapour)]
