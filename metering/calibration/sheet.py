"""What every field sheet has."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, ValidationInfo

from metering.documents import Section
from metering.errors import InputError
from metering.site.fields import (
    Length,
    Name,
    Temperature,
    Volume,
    absolute_pressure,
    of,
    quantity,
    to_si,
)
from metering.standards.acceptance import exact
from metering.standards.steel import SteelName
from metering.units import STANDARD_ATMOSPHERE, Unit, parse_unit, require_dimension

MAX_ROWS = 200

# The bounds are far from real equipment: they catch a wrong unit or a slipped decimal point.
Expansion = Annotated[float, quantity(of("expansion")), Field(gt=0, lt=1e-4)]
Modulus = Annotated[float, quantity(absolute_pressure), Field(gt=1e10, lt=1e12)]
Capacity = Annotated[Volume, Field(ge=1e-6, lt=1e6)]
Level = Annotated[Volume, Field(gt=-1e6, lt=1e6)]
Size = Annotated[Length, Field(ge=1e-4, lt=100)]
FieldTemperature = Annotated[Temperature, Field(gt=173, lt=573)]
FlowRate = Annotated[float, quantity(of("volume rate")), Field(gt=0, lt=1e3)]


def _gauge_unit(unit: Unit) -> None:
    require_dimension(unit, "pressure")
    if unit.reference != "gauge":
        raise InputError(
            f"a sheet takes gauge pressures; use barg, psig or kPa(g), not {unit.text!r}"
        )


def _gauge(value: object, info: ValidationInfo) -> float:
    return to_si(value, _gauge_unit, info) - STANDARD_ATMOSPHERE


GaugePressure = Annotated[float, BeforeValidator(_gauge), Field(lt=2e8)]


def _as_written(value: Any) -> datetime:
    try:
        return datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        raise InputError(f"{value!r} is not a time; write 2026-03-02T14:30:00+01:00") from None


class Sheet(Section):
    format: Literal[1] = 1
    at: Annotated[datetime, BeforeValidator(_as_written)]
    by: Name
    details: dict[Name, Name] = Field(default_factory=dict)

    def heading(self) -> list[tuple[str, str]]:
        return [("Date", self.at.isoformat(" ")), ("By", self.by), *self.details.items()]


class Vessel(Section):
    """A prover's steel. A coefficient that is given overrides the standard's tables."""

    steel: SteelName
    expansion: Expansion | None = None
    area_expansion: Expansion | None = None
    shaft_expansion: Expansion | None = None
    modulus: Modulus | None = None
    outside_diameter: Size | None = None
    wall: Size | None = None
    double_wall: bool = False

    def check_pipe(self, external_detectors: bool) -> None:
        if external_detectors:
            why = "for a small-volume prover"
            expect(self, why, needs=("shaft_expansion",), refuses=("expansion",))
        else:
            why = "without external detectors"
            expect(self, why, refuses=("shaft_expansion", "area_expansion"))
        if not self.double_wall:
            expect(self, "for a single wall", needs=("outside_diameter", "wall"))
        if self.wall and self.outside_diameter and 2 * self.wall >= self.outside_diameter:
            raise InputError("wall must be under half of outside_diameter; check their units")


def in_unit(value: float, unit: str) -> Decimal:
    """An SI value in another unit, free of the conversion's noise."""
    converted = parse_unit(unit).from_si(value)
    # Near 0 degC, twelve digits would keep the noise of 273.15.
    return exact(round(converted, 9) if unit.startswith("deg") else converted)


def expect(
    table: BaseModel, why: str, needs: tuple[str, ...] = (), refuses: tuple[str, ...] = ()
) -> None:
    """Check the keys that depend on the kind of sheet, so that none is silently ignored."""
    for key in needs:
        if key not in table.model_fields_set:
            raise InputError(f"{key} is needed {why}; add this key")
    for key in refuses:
        if key in table.model_fields_set:
            raise InputError(f"{key} has no use {why}; remove this key")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file's name or a key in front of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
