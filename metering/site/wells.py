"""The `[wells]` table: sources without a meter of their own."""

from typing import Annotated

from pydantic import Field, field_validator

from metering.documents import Section, refuse_unknown_keys
from metering.errors import InputError
from metering.site.fields import Duration, Name, of, quantity, tag_of
from metering.site.gas_runs import FULL_ANALYSIS
from metering.standards.components import COMPONENTS

_STATUS = of("fraction", "volume rate", "standard rate", "mass rate", "speed")


class Well(Section):
    """A well known by its latest accepted test and its hours on stream."""

    formerly: tuple[Name, ...] = Field(
        (), description="Its earlier names. It keeps their tests, hours, stock and owners."
    )
    on_stream: Annotated[str, tag_of(_STATUS)] | None = Field(
        None, description="A tag that is above zero while it flows. Entered hours come first."
    )
    test_valid_for: Duration | None = Field(
        None, description="The well counts as estimated once its test is older than this."
    )
    heating_value: Annotated[float, quantity(of("heating value")), Field(gt=0)] | None = Field(
        None, description="Gross heating value of its gas, to allocate by energy."
    )
    composition: dict[str, Annotated[float, Field(ge=0, strict=True)]] = Field(
        {}, description="Mole percent of its gas, to allocate by component."
    )

    @field_validator("composition")
    @classmethod
    def _whole_analysis(cls, percent: dict[str, float]) -> dict[str, float]:
        refuse_unknown_keys(percent, COMPONENTS)
        if not FULL_ANALYSIS[0] <= sum(percent.values()) / 100 <= FULL_ANALYSIS[1]:
            raise InputError(f"adds up to {sum(percent.values()):.4g}; give every component in %")
        return percent
