"""Field types for quantities. Each holds SI once validated.

The validation context may give ``header``, ``atmosphere``, ``timezone``, ``tags`` and ``runs``.
"""

import math
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo

from metering.documents import suggest
from metering.errors import InputError
from metering.times import from_datetime
from metering.units import (
    STANDARD_ATMOSPHERE,
    Unit,
    parse_quantity,
    require_dimension,
)

Input: TypeAlias = float | str
"""An input of a run: a fixed quantity in SI, or the name of a tag."""

UnitRule: TypeAlias = Callable[[Unit], None]
MAX_NAME_LENGTH = 100

# Values that nature allows, exclusive below: anything else is a faulty reading.
PHYSICAL_FLOOR = {"temperature": 0.0, "density": 0.0, "viscosity": 0.0}


def of(*dimensions: str) -> UnitRule:
    return lambda unit: require_dimension(unit, *dimensions)


def static_pressure(unit: Unit) -> None:
    require_dimension(unit, "pressure")
    if unit.reference is None:
        raise InputError(
            f"{unit.text!r} does not say gauge or absolute; "
            f'write "{unit.text}(g)" or "{unit.text}(a)", or barg, bara, psig, psia'
        )


def absolute_pressure(unit: Unit) -> None:
    require_dimension(unit, "pressure")
    if unit.reference == "gauge":
        raise InputError(f"this pressure is absolute; use kPa, bara or psia, not {unit.text!r}")


def pressure_difference(unit: Unit) -> None:
    require_dimension(unit, "pressure")
    if unit.reference is not None:
        raise InputError(
            f"a differential is neither gauge nor absolute; use mbar, kPa or inH2O, "
            f"not {unit.text!r}"
        )


def at_site_base(unit: Unit, info: ValidationInfo) -> Unit:
    header = (info.context or {}).get("header")
    return unit.at_base(header.base_pressure, header.base_temperature) if header else unit


def to_si(value: object, rule: UnitRule, info: ValidationInfo) -> float:
    """A quantity such as ``"3.5 in"``, or a plain number where no unit is needed, in SI."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError('write a number and its unit in quotes, such as "3.5 in"')
    number, unit = parse_quantity(str(value))
    unit = at_site_base(unit, info)
    rule(unit)
    if unit.api_gravity and number <= -131.5:
        raise InputError(f"{value!r} is not physically possible")
    si = unit.to_si(number, (info.context or {}).get("atmosphere", STANDARD_ATMOSPHERE))
    floor = 0.0 if unit.reference else PHYSICAL_FLOOR.get(unit.dimension, -math.inf)
    if not floor < si < math.inf:
        raise InputError(f"{value!r} is not physically possible")
    return si


def quantity(rule: UnitRule) -> BeforeValidator:
    return BeforeValidator(lambda value, info: to_si(value, rule, info))


def tag_named(name: object, rule: UnitRule | None, info: ValidationInfo) -> str:
    tags = (info.context or {}).get("tags", {})
    if not isinstance(name, str) or name not in tags:
        raise InputError(f"there is no tag {name!r} under [tags]; {suggest(str(name), tags)}")
    try:
        if rule is not None:
            rule(tags[name].unit)
    except InputError as error:
        raise InputError(f"tags.{name}.unit: {error}") from None
    return name


def tag_of(rule: UnitRule | None = None) -> PlainValidator:
    return PlainValidator(lambda value, info: tag_named(value, rule, info))


def run_name(*, or_sum: bool = False) -> PlainValidator:
    def known(name: object, info: ValidationInfo) -> object:
        runs = (info.context or {}).get("runs", {})
        if isinstance(name, str) and name in (info.context or {}).get("sums", {}):
            if or_sum:
                return name
            raise InputError(f"{name!r} is a sum; name a run that has a meter of its own")
        if not isinstance(name, str) or name not in runs:
            raise InputError(f"there is no run {name!r} under [runs]; {suggest(str(name), runs)}")
        return name

    return PlainValidator(known)


def to_input(value: object, rule: UnitRule, info: ValidationInfo) -> Input:
    tags = (info.context or {}).get("tags", {})
    if isinstance(value, str) and (value in tags or value.strip()[:1] not in "+-.0123456789\u2212"):
        return tag_named(value, rule, info)
    return to_si(value, rule, info)


def input_of(rule: UnitRule) -> PlainValidator:
    return PlainValidator(lambda value, info: to_input(value, rule, info))


def to_share(value: object, info: ValidationInfo) -> Input:
    share = to_input(value, of("fraction"), info)
    if isinstance(share, float) and not 0 <= share <= 1:
        raise InputError(f'{value!r} is not between 0 and 1; for a percentage write "{value} %"')
    return share


def is_name(text: str) -> bool:
    return bool(text.strip()) and len(text) <= MAX_NAME_LENGTH and text.isprintable()


def _name(text: str) -> str:
    if not is_name(text):
        raise InputError(f"a name is 1 to {MAX_NAME_LENGTH} printable characters")
    return text


def _moment(value: Any, info: ValidationInfo) -> int:
    """A TOML date or time in microseconds; without an offset it is in the site's zone."""
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is not a time; write 2026-03-02T14:30:00+01:00") from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=(info.context or {}).get("timezone", UTC))
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(f"the clocks change at {value}; add the offset, such as +01:00")
    return from_datetime(moment)


Name = Annotated[str, AfterValidator(_name)]
Moment = Annotated[int, BeforeValidator(_moment)]
Duration = Annotated[float, quantity(of("time")), Field(gt=0, le=3e9)]
Delay = Annotated[float, quantity(of("time")), Field(ge=0, le=3e9)]
Length = Annotated[float, quantity(of("length")), Field(gt=0)]
Temperature = Annotated[float, quantity(of("temperature"))]
AbsolutePressure = Annotated[float, quantity(absolute_pressure), Field(gt=0)]
StaticPressure = Annotated[float, quantity(static_pressure)]
PressureDifference = Annotated[float, quantity(pressure_difference)]
Density = Annotated[float, quantity(of("density"))]
Volume = Annotated[float, quantity(of("volume"))]
Fraction = Annotated[float, quantity(of("fraction"))]
Factor = Annotated[float, Field(gt=0, strict=True)]

PressureInput = Annotated[Input, input_of(static_pressure)]
TemperatureInput = Annotated[Input, input_of(of("temperature"))]
