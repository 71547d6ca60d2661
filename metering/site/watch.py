"""The `[chokes]` and `[checks]` tables: what support is alerted to."""

from typing import Annotated

from pydantic import Field

from metering.documents import Section
from metering.site.fields import Delay, Fraction, PressureInput, run_name


class Choke(Section):
    """A choke that should stay in critical flow."""

    upstream: PressureInput = Field(description="Pressure before the choke.")
    downstream: PressureInput = Field(description="Pressure after the choke.")
    flowing: Annotated[str, run_name()] = Field(
        description="A run; the choke is judged only while it flows."
    )
    critical_ratio: float = Field(
        0.55, gt=0, lt=1, description="Flow is subcritical above this ratio of absolute pressures."
    )
    delay: Delay = Field(30.0, description="How long the ratio must stay over, or back under.")

    @property
    def warning_ratio(self) -> float:
        return round(self.critical_ratio - 0.05, 9)


class Check(Section):
    """A run compared with a check meter."""

    run: Annotated[str, run_name()] = Field(description="The run that is watched.")
    against: Annotated[str, run_name()] = Field(description="The check meter's run.")
    tolerance: Fraction = Field(0.01, gt=0, lt=1, description="The difference that is allowed.")
