"""One version of a run's settings, worked out once into what each period needs."""

from collections.abc import Collection
from typing import Any, Self

from metering.doubts import STACK_FLAGS
from metering.site.differential_runs import DifferentialRun
from metering.site.gas_runs import GasRun
from metering.site.header import Header
from metering.site.liquid_runs import LiquidRun
from metering.site.model import Site, fingerprint, parse_site
from metering.site.runs import LinearRun, Run
from metering.site.stacks import transmitters_of
from metering.times import BEGINNING, from_seconds

UNDER_THE_ROOT = ("differential_pa", "pressure_pa", "temperature_k")
"""The inputs that a formulaic technique averages by their square roots."""


class RunPlan:
    def __init__(self, site: Site, name: str, time: int) -> None:
        self.name = name
        self.header: Header = site.header
        self.run = run = site.runs[name].at(time)
        named = {
            tag: transmitters_of(tag, lambda each: site.tags[each].at(time))
            for tag in run.tag_names()
        }
        self.tags = {tag: site.tags[tag].at(time) for own in named.values() for tag in own}
        self.rated_tags = {name: tag for name, tag in self.tags.items() if tag.accuracy}
        self.document = site.run_document(name, time)
        self.id = fingerprint(self.document)
        self.period = from_seconds(run.calculation_period or site.header.calculation_period)

        self.signal = run.flow_signal()
        self.cutoff = run.flow_cutoff()
        span = self.tags[self.signal].range if isinstance(self.signal, str) else None
        if self.cutoff is None and (run.takes or (span and span[0] >= 0)):
            self.cutoff = 0.0  # this run, or by its range this meter, does not measure backwards
        self.sign = -1.0 if run.takes == "negative" else 1.0
        """What the flow signal is multiplied by."""
        self.signal_tags = named[self.signal] if isinstance(self.signal, str) else []
        self.counter_words = run.counter_words()
        self.counter_tag = self.counter_words[-1] if self.counter_words else None
        self.product = f"{run.main_product()}_sm3"
        self.is_differential = isinstance(run, DifferentialRun)
        """Or any other meter that works by a differential."""
        self.by_mass = isinstance(run, LinearRun) and run.by_mass
        self.flow_weighted = run.averaging.startswith("flow-weighted")

        conditions = run.conditions()
        from_tags = {key: tag for key, tag in conditions.items() if isinstance(tag, str)}
        self.noted = {key: from_tags.pop(key) for key in run.only_recorded() if key in from_tags}
        """The inputs that a record shows when it has them, and does not need."""
        self.live = from_tags
        """The other inputs that come from tags, by their names in a record."""
        self.needed_tags = self.tags.keys() & {self.signal, *self.live.values()}
        self.stacks = {t: own for t, own in named.items() if own[1:] and t in self.needed_tags}
        """The transmitters of each needed input that has several."""
        self.transmitters = list(dict.fromkeys(t for own in self.stacks.values() for t in own))
        self.mark_count = len(self.transmitters) + len(STACK_FLAGS) if self.stacks else 0
        self.fixed = {
            key: value
            for key, value in conditions.items()
            if not isinstance(value, str) and not key.startswith("x_")
        }
        """The fixed inputs that a record repeats; a fixed analysis stays in the settings."""
        full = isinstance(run, GasRun) and run.has_analysis
        shares = {key: x for key, x in conditions.items() if full and key.startswith("x_")}
        self.analysed = [row for row, key in enumerate(self.live) if key in shares]
        """The live inputs that are part of a full analysis."""
        self.fixed_share = sum(x for x in shares.values() if not isinstance(x, str))
        formulaic = run.averaging.endswith("formulaic")
        self.rooted = [
            row for row, key in enumerate(self.live) if formulaic and key in UNDER_THE_ROOT
        ]
        of_product = _of_the_product(run, self.live) if self.flow_weighted else ()
        self.product_weighted = [
            row for row, key in enumerate(self.live) if key.startswith(of_product)
        ]
        """The live inputs that are weighted by the oil alone, or by standard volume."""
        self.cache: dict[str, Any] = {}
        """What the meters derive from these settings alone."""

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """The plan behind the `document` of a RunSettings message."""
        site = parse_site(document)
        return cls(site, next(iter(site.runs)), BEGINNING)


def _of_the_product(run: Run, live: Collection[str]) -> tuple[str, ...]:
    """How the names begin of the inputs that describe the product, and not the whole stream."""
    if isinstance(run, GasRun):
        by_mass = isinstance(run, LinearRun) and run.by_mass  # then all are weighted so already
        return () if by_mass else ("heating_value", "relative_density", "x_", "water_vapour")
    if not isinstance(run, LiquidRun) or run.product != "oil":
        return ()
    cut_varies = "water_cut" in live or (run.water_cut is None and "line_density_kg_m3" in live)
    # Temperature and pressure are the water's too, and are handed over weighted by gross volume.
    return ("shrinkage", "oil_density") if cut_varies else ()
