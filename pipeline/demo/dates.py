"""Moving the demo in time, so that it lies where the dashboards open."""

import re
from datetime import datetime
from pathlib import Path
from typing import cast

from connectors.ledger import Ledger
from connectors.wall_clock import wall_clock
from metering.messages import Record
from metering.site.site_file import SiteFile, parse_site_file
from metering.site.sources.simulator import SimulatorSettings
from metering.times import HOUR, from_datetime, from_seconds, iso, to_datetime

_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d")
_CONTRACT_HOUR = re.compile(r"(?<=contract_hour = )\d+")


def simulator_of(site_file: SiteFile) -> SimulatorSettings:
    (source,) = site_file.sources.values()
    return cast(SimulatorSettings, source.settings)


def ending_now(text: str, data: Path) -> str:
    """The site file, moved to end at the last full hour; or to where `data` has it already."""
    site_file = parse_site_file(text.encode(), Path("site.toml"))
    settings = simulator_of(site_file)
    with Ledger.open(data) as ledger:
        begun = ledger.extent(Record, site=site_file.site.id, period="calc")
        known = ledger.calendars().get(site_file.site.id)
    start = begun[0] if begun else wall_clock() - from_seconds(settings.duration or 0)
    shift = start // HOUR * HOUR - (settings.start or 0)
    # The test begins with a contract day, whose earlier hours would otherwise be missing.
    first_hour = to_datetime(start, site_file.site.header.timezone).hour
    text = _CONTRACT_HOUR.sub(str(known.contract_hour if known else first_hour), text)
    return _TIME.sub(
        lambda found: iso(from_datetime(datetime.fromisoformat(found[0])) + shift), text
    )
