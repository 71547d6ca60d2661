"""The analyses of a site's sheets, each with what it changes."""

from collections.abc import Iterator

from connectors.analyses.changes import read_analyses
from metering.site.site_file import SiteFile
from metering.times import iso
from processors.meters.gas import typed_gas
from processors.runs.plan import RunPlan


def analysis_lines(site_file: SiteFile) -> Iterator[str]:
    site = site_file.site
    yield "[analyses]"
    for analysis in read_analyses(site_file):
        start = iso(analysis.time, site.header.timezone)
        yield f"{analysis.place}: {analysis.run} from {start}"
        old, new = (typed_gas(RunPlan(site, analysis.run, analysis.time + at)) for at in (-1, 0))
        if new and new.heating_value is not None:
            was_value, was_gravity = (old.heating_value, old.relative_density) if old else (0, 0)
            yield (
                f"  adds up to {sum(analysis.percent.values()):.2f} %; heating value "
                f"{new.heating_value / 1e6:.3f} MJ/Sm3{_change(was_value, new.heating_value)}; "
                f"relative density {new.relative_density:.4f}"
                f"{_change(was_gravity, new.relative_density)}"
            )


def _change(old: float | None, new: float) -> str:
    return f" ({100 * (new / old - 1):+.2f} %)" if old else ""
