"""Settings of the simulator."""

from pydantic import Field

from metering.site.fields import Duration, Fraction, Moment
from metering.site.sources.base import Address, SourceSettings


class Waveform(Address):
    """What the simulator makes a tag do. Values are in the tag's unit."""

    value: float = Field(description="The steady value; for a pulse tag, pulses a second.")
    swing: Fraction = Field(0.0, ge=0, le=1, description="Amplitude of a sine wave around it.")
    cycle: Duration = Field(1200.0, description="Period of the sine wave.")
    noise: Fraction = Field(0.0, ge=0, le=1, description="Standard deviation of each reading.")
    drift: Fraction = Field(0.0, description="Error that the instrument gains each day.")
    steps: tuple[tuple[Duration, float], ...] = Field(
        (), description='New steady values after given times: `[["2 h", 45.0]]`.'
    )
    outages: tuple[tuple[Duration, Duration], ...] = Field(
        (), description='Stretches of bad samples, from and to: `[["1 h", "70 min"]]`.'
    )


class SimulatorSettings(SourceSettings):
    """Made-up signals whose true values are known."""

    ADDRESS = Waveform

    start: Moment | None = Field(None, description="The first sample. Without it, runs live.")
    duration: Duration | None = Field(None, description="When it ends. Without it, never.")
    interval: Duration = Field(1.0, ge=0.01, description="Time between samples.")
    speed: float | None = Field(
        None, gt=0, description="Times real time. With `start`, as fast as it can by default."
    )
    seed: int = Field(0, ge=0, description="Seed of the noise.")
