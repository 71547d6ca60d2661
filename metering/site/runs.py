"""What every meter run has, and the run that only totals a reported rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self, TypeAlias

from pydantic import Field, PlainValidator, ValidationInfo, model_validator

from metering.documents import Section
from metering.errors import InputError
from metering.site.fields import (
    Factor,
    Fraction,
    Input,
    Moment,
    input_of,
    of,
    tag_named,
    tag_of,
    to_input,
    to_si,
)
from metering.site.header import CalculationPeriod
from metering.units import Unit, parse_quantity, require_dimension

Averaging: TypeAlias = Literal[
    "flow-dependent-linear",
    "flow-dependent-formulaic",
    "flow-weighted-linear",
    "flow-weighted-formulaic",
]
Product: TypeAlias = Literal["gas", "oil", "water"]


def _heating_value(value: object, info: ValidationInfo) -> Input:
    given = to_input(value, of("heating value"), info)
    if isinstance(given, float) and not 0 <= given <= 250e6:
        raise InputError(f'{value!r} is no gas; natural gas has about "38 MJ/Sm3", "1020 Btu/scf"')
    return given


HeatingValueInput = Annotated[Input | None, PlainValidator(_heating_value)]


class Run(Section):
    """Keys of every kind of run."""

    ONLY_STORED = ("takes",)

    kind: str = Field(
        description="`orifice`, `venturi`, `cone`, `wedge`, `linear-gas`, `liquid`, `reported` "
        "or `sum`."
    )
    calculation_period: CalculationPeriod | None = Field(
        None, description="Overrides the site's calculation period."
    )
    averaging: Averaging = Field(
        "flow-dependent-linear", description="The API 21.1 averaging technique."
    )
    meter_uncertainty: Fraction | None = Field(
        None, ge=0, lt=1, description="95 % uncertainty of the meter itself, without its inputs."
    )
    proving_due: Moment | None = Field(
        None, description="When the meter's next proving or inspection is due."
    )
    sampling_due: Moment | None = Field(None, description="When the next fluid sample is due.")
    hold_until: Moment | None = Field(
        None, description="In a dated change: freeze the run's inputs until then, for maintenance."
    )
    reverse_of: str | None = Field(
        None,
        description="The run whose reverse flow this run measures. Keys that you omit come from "
        "that run.",
    )
    takes: Literal["positive", "negative"] | None = Field(
        None,
        description="Do not set this. In stored settings, it shows which direction of a "
        "bidirectional meter the run measures.",
    )

    def counter_words(self) -> tuple[str, ...]:
        """The tags of the run's counter or total, if it has one, the highest word first."""
        return ()

    def flow_signal(self) -> Input:
        """The input that says how much flows: a differential, a rate or pulses."""
        raise NotImplementedError

    def flow_cutoff(self) -> float | None:
        """No flow at or below this value of the flow signal. None totals every value."""
        raise NotImplementedError

    def conditions(self) -> dict[str, Input]:
        """The inputs that are averaged over a period, by their names in a record."""
        return {}

    def only_recorded(self) -> tuple[str, ...]:
        """Those of the conditions that no quantity depends on, so that none waits for them."""
        return ()

    def main_product(self) -> Product:
        return "gas"

    def tag_names(self) -> list[str]:
        inputs = [self.flow_signal(), *self.counter_words(), *self.conditions().values()]
        return list(dict.fromkeys(name for name in inputs if isinstance(name, str)))


def _high_words(value: object, info: ValidationInfo) -> tuple[str, ...]:
    if not isinstance(value, list) or len(value) > 3:
        raise InputError('list up to three tags, the highest first: ["millions", "thousands"]')
    return tuple(tag_named(name, None, info) for name in value)


_HighWords = Annotated[tuple[str, ...], PlainValidator(_high_words)]
_HIGH_WORDS = "The tags of a split counter's higher words, highest first. Each word counts the "
_HIGH_WORDS += "rollovers of the next lower word."


def _check_words(words: tuple[str, ...], high: tuple[str, ...], info: ValidationInfo) -> None:
    tags = (info.context or {}).get("tags", {})
    if high and not words:
        raise InputError("`high_words` goes with `pulses` or `total`; remove it")
    if len(set(words)) < len(words):
        raise InputError("`high_words`: each word of a counter is a tag of its own")
    for name in words[1:]:
        if not tags[name].rollover:
            raise InputError(f"tags.{name} is a lower word, so give its `rollover`, such as 10000")
    for name in words:
        if tags[name].fallback is not None:
            raise InputError(f"tags.{name} is a running total, so remove its `fallback`")


class KFactor(Section):
    pulses_per_unit: float
    by_mass: bool


def _k_factor(value: object, info: ValidationInfo) -> KFactor:
    factor = to_si(value, of("pulses per volume", "pulses per mass"), info)
    if factor <= 0:
        raise InputError("must be above zero")
    by_mass = parse_quantity(str(value))[1].dimension == "pulses per mass"
    return KFactor(pulses_per_unit=factor, by_mass=by_mass)


@dataclass(frozen=True)
class Total:
    tag: str
    by_mass: bool


def _total(value: object, info: ValidationInfo) -> Total:
    tag = tag_named(value, of("volume", "mass"), info)
    return Total(tag, (info.context or {})["tags"][tag].unit.dimension == "mass")


class FactorCurve(Section):
    """Meter factors at several flow rates, joined by straight lines and level beyond the ends."""

    rates: tuple[float, ...]
    factors: tuple[Factor, ...]
    by_mass: bool


def _meter_factor(value: Any, info: ValidationInfo) -> float | FactorCurve:
    if not isinstance(value, list):
        return _plausible_factor(value)
    if len(value) < 2 or not all(isinstance(point, list) and len(point) == 2 for point in value):
        raise InputError('a curve is two or more points: [["10 m3/h", 1.002], ["50 m3/h", 0.999]]')
    by_mass = parse_quantity(str(value[0][0]))[1].dimension == "mass rate"
    rule = of("mass rate" if by_mass else "volume rate")
    points = sorted((to_si(rate, rule, info), _plausible_factor(factor)) for rate, factor in value)
    rates, factors = zip(*points, strict=True)
    if len(set(rates)) < len(rates):
        raise InputError("two points of the curve have the same rate; keep one")
    return FactorCurve(rates=rates, factors=factors, by_mass=by_mass)


def _plausible_factor(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0.5 <= value <= 2:
        raise InputError(f"a meter factor is a number from 0.5 to 2, such as 1.0005, not {value!r}")
    return float(value)


@dataclass(frozen=True)
class RateRange:
    """In SI; `unit` is the one that it was written in."""

    low: float
    high: float
    unit: Unit


def _rate_range(value: object, info: ValidationInfo) -> RateRange:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError('give the lowest and the highest rate: ["3.4 m3/h", "41 m3/h"]')
    unit = parse_quantity(str(value[0]))[1]
    rule = of("mass rate" if unit.dimension == "mass rate" else "volume rate")
    low, high = (to_si(rate, rule, info) for rate in value)
    if not 0 <= low < high:
        raise InputError("it is [low, high], with low from zero up and below high")
    return RateRange(low, high, unit)


class LinearRun(Run):
    """Keys of a meter whose signal is proportional to flow."""

    SIGNALS: ClassVar[tuple[str, ...]] = ("pulses", "total", "rate", "mass_rate")

    pulses: Annotated[str, tag_of(of("pulses"))] | None = Field(
        None, description="The tag that counts pulses."
    )
    k_factor: Annotated[KFactor, PlainValidator(_k_factor)] | None = Field(
        None, description="Pulses per unit of volume, or of mass."
    )
    total: Annotated[Total, PlainValidator(_total)] | None = Field(
        None, description="A tag with the meter's running total, in a unit of volume or mass."
    )
    high_words: _HighWords = Field((), description=_HIGH_WORDS)
    rate: Annotated[Input | None, input_of(of("volume rate"))] = Field(
        None, description="Volume rate at metering conditions."
    )
    mass_rate: Annotated[Input | None, input_of(of("mass rate"))] = Field(
        None, description="Mass rate, from a Coriolis meter."
    )
    meter_factor: Annotated[float | FactorCurve, PlainValidator(_meter_factor)] = Field(
        1.0, description='A number, or a curve: `[["10 m3/h", 1.002], ["50 m3/h", 0.999]]`.'
    )
    linear_range: Annotated[RateRange | None, PlainValidator(_rate_range)] = Field(
        None, description='A rate outside this range raises an alarm: `["3.4 m3/h", "41 m3/h"]`.'
    )
    low_flow_cutoff: float = Field(
        0.0, ge=0, description="No flow at or below this `rate` or `mass_rate`."
    )

    @property
    def by_mass(self) -> bool:
        counted = self.k_factor or self.total
        return counted.by_mass if counted else self.mass_rate is not None

    @model_validator(mode="before")
    @classmethod
    def _cutoff_in_si(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, Mapping) or "low_flow_cutoff" not in table:
            return table
        if "pulses" in table or "total" in table:
            raise InputError("every pulse is counted; remove `low_flow_cutoff`")
        rule = of("mass rate" if "mass_rate" in table else "volume rate")
        try:
            return {**table, "low_flow_cutoff": to_si(table["low_flow_cutoff"], rule, info)}
        except InputError as error:
            raise InputError(f"low_flow_cutoff: {error}") from None

    @model_validator(mode="after")
    def _check_signal(self, info: ValidationInfo) -> Self:
        if sum(getattr(self, key) is not None for key in self.SIGNALS) != 1:
            raise InputError(
                "give exactly one of `pulses` (with `k_factor`), `rate`, `mass_rate`, `total`"
            )
        _check_words(self.counter_words(), self.high_words, info)
        if (self.pulses is None) != (self.k_factor is None):
            raise InputError('`pulses` and `k_factor`, such as "100 pulses/m3", go together')
        wanted = "mass" if self.by_mass else "volume"
        if self.linear_range and self.linear_range.unit.dimension != f"{wanted} rate":
            raise InputError(f"give the rates of `linear_range` by {wanted}")
        if isinstance(self.meter_factor, FactorCurve) and self.meter_factor.by_mass != self.by_mass:
            raise InputError(f"give the rates of the `meter_factor` curve by {wanted}")
        return self

    def counter_words(self) -> tuple[str, ...]:
        lowest = self.total.tag if self.total else self.pulses
        return (*self.high_words, lowest) if lowest else ()

    def flow_signal(self) -> Input:
        signals: list[Input | None] = [*self.counter_words()[-1:], self.rate, self.mass_rate]
        return next(signal for signal in signals if signal is not None)

    def flow_cutoff(self) -> float:
        return self.low_flow_cutoff


def _base_rate(unit: Unit) -> None:
    require_dimension(unit, "standard rate", "volume rate")
    _refuse_actual(unit)


def _base_volume(unit: Unit) -> None:
    require_dimension(unit, "standard volume", "volume")
    _refuse_actual(unit)


def _refuse_actual(unit: Unit) -> None:
    if unit.text.lower().startswith(("acf", "am3")):
        raise InputError(f"{unit.text!r} is at flowing conditions; use a `linear-gas` run for it")


class ReportedRun(Run):
    """A rate or a running total that another device has already corrected to base conditions."""

    product: Product = Field(description="The product that is measured.")
    rate: Annotated[Input | None, input_of(_base_rate)] = Field(
        None, description="Rate at base conditions."
    )
    total: Annotated[str, tag_of(_base_volume)] | None = Field(
        None, description="A tag with a running total at base conditions, in place of `rate`."
    )
    high_words: _HighWords = Field((), description=_HIGH_WORDS)
    low_flow_cutoff: Annotated[
        float | None, PlainValidator(lambda value, info: to_si(value, _base_rate, info))
    ] = Field(
        None,
        description="No flow at or below this rate. Without it, negative rates are subtracted, "
        "unless the tag's `range` starts at zero or above.",
    )
    heating_value: HeatingValueInput = Field(
        None, description="Gross heating value of a gas, for its energy."
    )

    @model_validator(mode="after")
    def _check_signal(self, info: ValidationInfo) -> Self:
        if (self.rate is None) == (self.total is None):
            raise InputError("give either `rate` or `total`")
        if self.total and self.low_flow_cutoff is not None:
            raise InputError("every step of a total is counted; remove `low_flow_cutoff`")
        _check_words(self.counter_words(), self.high_words, info)
        return self

    def counter_words(self) -> tuple[str, ...]:
        return (*self.high_words, self.total) if self.total else ()

    def flow_signal(self) -> Input:
        return next(signal for signal in (self.total, self.rate) if signal is not None)

    def flow_cutoff(self) -> float | None:
        return self.low_flow_cutoff

    def conditions(self) -> dict[str, Input]:
        return {} if self.heating_value is None else {"heating_value_j_sm3": self.heating_value}

    def main_product(self) -> Product:
        return self.product
