"""`welltally report`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.export import TIME_HELP, deliver
from pipeline.commands.options import DEFAULT_DATA, DatabaseOption, DataOption, Units, UnitsOption

_RUN_HELP = "The well's {} run, if the site's choke does not tell."


def report(
    data: DataOption = DEFAULT_DATA,
    site: Annotated[
        str | None, typer.Option(metavar="ID", help="Needed if the ledger has several.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=TIME_HELP)] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The first moment left out.")
    ] = None,
    units: UnitsOption = Units.METRIC,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="[default: report.html in --data]"),
    ] = None,
    gas_run: Annotated[
        str | None, typer.Option(metavar="NAME", help=_RUN_HELP.format("gas"))
    ] = None,
    oil_run: Annotated[
        str | None, typer.Option(metavar="NAME", help=_RUN_HELP.format("oil"))
    ] = None,
    database: DatabaseOption = None,
) -> None:
    """Write one self-contained HTML file of a site's results."""
    from connectors.ledger import Ledger
    from dashboards.report import Request, render_report

    request = Request(site, start, end, units.value, gas_run, oil_run)
    with Ledger.open(data, database, create=False) as ledger:
        page = render_report(ledger, data, request)
    output = output or data / "report.html"
    deliver(page.encode(errors="replace"), output)
    typer.echo(f"Wrote {output}", err=True)
