"""The command for readings taken by hand."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from metering.errors import InputError
from pipeline.commands.options import SiteArgument


def enter(
    site: SiteArgument,
    readings: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[TAG=VALUE]...", help='The readings, such as bsw=0.4 or "choke=0.5 in".'
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="When the readings were taken, such as 2026-03-14T06:00.",
            show_default="now",
        ),
    ] = None,
    by: Annotated[
        str, typer.Option(envvar="WELLTALLY_BY", metavar="NAME", help="Who took the readings.")
    ] = "",
    sheet: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Take the times and readings from this CSV or Excel file."
        ),
    ] = None,
) -> None:
    """Enter readings taken by hand, such as a water cut.

    `run` or `edge` then reads them, as samples of the site's manual source.

    Examples:
        welltally enter site.toml bsw=0.4 "choke=0.5 in" --at 2026-03-14T06:00 --by "night shift"
    """
    from pydantic import TypeAdapter, ValidationError

    from connectors.readings import entering
    from connectors.site_files import load_site_file
    from metering.site.fields import Moment
    from metering.times import SECOND

    if bool(readings) == bool(sheet):
        raise InputError("give either readings, such as bsw=0.4, or --sheet FILE")
    if sheet and at:
        raise InputError("a sheet has its own times; leave out --at")
    site_file = load_site_file(site)
    plans = entering.manual_plans(site_file, str(site))
    if sheet:
        taken, remarks = entering.read_sheet(plans, sheet, by)
    else:
        context = {"timezone": site_file.site.header.timezone}
        moment = int(time.time()) * SECOND
        try:
            if at is not None:
                moment = TypeAdapter(Moment).validate_python(at, context=context)
        except ValidationError as error:
            raise InputError(f"--at: {error.errors()[0]['ctx']['error']}") from None
        taken, remarks = [entering.read_typed(plans, t, moment, by) for t in readings or ()], []
    entries = entering.enter(plans, taken)
    for entry in entries:
        quantity = f"{entry.value:.10g} {entry.unit}".strip()
        print(f"{entry.at.isoformat()}  {entry.tag} = {quantity}  ({entry.by})")
    total = f"{len(entries)} entered, {len(taken) - len(entries)} already there"
    print(*remarks, total, sep="\n", file=sys.stderr)
