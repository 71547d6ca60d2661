"""The field sheet of a waterdraw."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from metering.calibration.sheet import (
    MAX_ROWS,
    Capacity,
    Expansion,
    FieldTemperature,
    FlowRate,
    GaugePressure,
    Level,
    Sheet,
    Vessel,
    expect,
    located,
)
from metering.documents import Section, suggest
from metering.errors import InputError
from metering.site.fields import Name, of, to_si
from metering.standards.acceptance import exact, round_half_up
from metering.standards.steel import SteelName
from metering.units import parse_quantity, parse_unit

_SCALE_STEPS = {"gal": "0.01", "bbl": "0.0001", "L": "0.01", "m3": "0.00001"}
_TANK_KEYS = ("upper_scale", "lower_scale", "check")


def _tank_scale(value: object, info: ValidationInfo) -> float:
    """A neck scale is recorded to a step that depends on its own unit (table 8)."""
    to_si(value, of("volume"), info)
    number, unit = parse_quantity(str(value))
    for name, step in _SCALE_STEPS.items():
        if math.isclose(unit.scale, parse_unit(name).scale):
            return unit.to_si(float(round_half_up(exact(number), step)))
    raise InputError(f"a tank's scale reads in {', '.join(_SCALE_STEPS)}, not in {unit.text!r}")


TankScale = Annotated[float, BeforeValidator(_tank_scale), Field(gt=-1e6, lt=1e6)]


class ProverSection(Vessel):
    kind: Literal["unidirectional", "bidirectional", "small-volume", "open-tank"]
    target_volume: Capacity | None = None

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.kind == "open-tank":
            unused = ("area_expansion", "shaft_expansion", "modulus", "outside_diameter", "wall")
            expect(self, "for an open tank", ("target_volume",), (*unused, "double_wall"))
        else:
            expect(self, "for a displacement prover", refuses=("target_volume",))
            self.check_pipe(external_detectors=self.kind == "small-volume")
        return self


class MeasureSection(Section):
    volume: Capacity
    steel: SteelName | None = None
    expansion: Expansion | None = None
    base_temperature: FieldTemperature | None = None

    @model_validator(mode="after")
    def _has_an_expansion(self) -> Self:
        if self.steel is None:
            expect(self, "where no steel is named", needs=("expansion",))
        return self


class FillSection(Section):
    measure: Name
    reading: Level
    temperature: FieldTemperature


class PassSection(Section):
    temperature: FieldTemperature
    fills: Annotated[list[FillSection], Field(min_length=1, max_length=MAX_ROWS)]
    flow_rate: FlowRate | None = None
    pressure: GaugePressure = 0.0
    direction: Literal["out", "back"] | None = None
    detector_temperature: FieldTemperature | None = None
    upper_scale: TankScale = 0.0
    lower_scale: TankScale = 0.0
    check: bool = False


class WaterdrawSheet(Sheet):
    units: Literal["field", "metric"]
    base_temperature: FieldTemperature | None = None
    flow_change_waived: bool = False
    prover: ProverSection
    measures: dict[Name, MeasureSection]
    passes: Annotated[list[PassSection], Field(min_length=1, max_length=MAX_ROWS)]

    @property
    def round_trips(self) -> bool:
        if self.prover.kind == "small-volume":
            return any(each.direction for each in self.passes)
        return self.prover.kind == "bidirectional"

    @model_validator(mode="after")
    def _passes_fit_the_prover(self) -> Self:
        for number, each in enumerate(self.passes, 1):
            with located(f"passes[{number}]"):
                self._check_pass(each, number)
        if self.round_trips and len(self.passes) % 2:
            raise InputError('passes: the last round trip has no "back" pass; add it')
        if self.prover.kind == "open-tank":
            expect(self, "for an open tank", refuses=("flow_change_waived",))
            checks = [each.check for each in self.passes]
            if checks[0] or checks != sorted(checks):
                raise InputError("passes: list the calibration runs, then those with check = true")
        return self

    def _check_pass(self, each: PassSection, number: int) -> None:
        kind = self.prover.kind
        needs: tuple[str, ...] = ("flow_rate", "pressure")
        refuses: tuple[str, ...] = _TANK_KEYS
        if kind == "open-tank":
            needs, refuses = ("upper_scale", "lower_scale"), ("pressure",)
        for key, applies in [
            ("detector_temperature", kind == "small-volume"),
            ("direction", self.round_trips),
        ]:
            needs, refuses = ((*needs, key), refuses) if applies else (needs, (*refuses, key))
        expect(each, f'for this "{kind}" prover', needs, refuses)
        due = "out" if number % 2 else "back"
        if self.round_trips and each.direction != due:
            raise InputError(f'direction should be "{due}": list the passes as out, back, out, ...')
        for fill in each.fills:
            if fill.measure not in self.measures:
                hint = suggest(fill.measure, self.measures)
                raise InputError(f"there is no measure {fill.measure!r} under [measures]; {hint}")
