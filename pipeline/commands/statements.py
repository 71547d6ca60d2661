"""`welltally audit`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.accounts import MonthArgument, RunArgument, SiteOption
from pipeline.commands.export import deliver
from pipeline.commands.options import DEFAULT_DATA, DatabaseOption, DataOption, Units, UnitsOption


def audit(
    run: RunArgument,
    month: MonthArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The zip file.")],
    site: SiteOption = None,
    units: UnitsOption = Units.METRIC,
    data: DataOption = DEFAULT_DATA,
    database: DatabaseOption = None,
) -> None:
    """Write one meter's audit package for a month: records, settings, events and alarms."""
    from connectors.exports.audit import audit_package
    from connectors.ledger import Ledger

    with Ledger.open(data, database, create=False) as ledger:
        deliver(audit_package(ledger, site, run, month, units.value), output)
