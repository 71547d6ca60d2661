"""`welltally export`."""

import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from metering.errors import InputError
from pipeline.commands.options import DEFAULT_DATA, DatabaseOption, DataOption, Units, UnitsOption


class Kind(StrEnum):
    RECORDS = "records"
    ALARMS = "alarms"
    ALLOCATION = "allocation"
    OWNERS = "owners"
    ENTRIES = "entries"
    EVENTS = "events"
    SETTINGS = "settings"
    ADJUSTMENTS = "adjustments"
    EXCEPTIONS = "exceptions"
    SAMPLES = "samples"


class Period(StrEnum):
    CALC = "calc"
    HOUR = "hour"
    DAY = "day"
    MONTH = "month"


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"


SiteOption = Annotated[str | None, typer.Option("--site", metavar="ID", help="Only this site.")]
TIME_HELP = "A date, which is the start of that contract day, or an ISO 8601 time."


def export(
    kind: Annotated[Kind, typer.Argument(help="What to export.")],
    data: DataOption = DEFAULT_DATA,
    period: Annotated[
        Period | None, typer.Option(help="[default: hour for records, day for allocation]")
    ] = None,
    units: UnitsOption = Units.METRIC,
    file_format: Annotated[
        Format | None, typer.Option("--format", help="[default: as --output ends, or csv]")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write to this file.")
    ] = None,
    site: SiteOption = None,
    run: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this run, system, tag or subject.")
    ] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=TIME_HELP)] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The first moment left out.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="CURSOR", help="Only what became final after it. Start with 0."),
    ] = None,
    restated: Annotated[
        bool, typer.Option("--restated", help="Show closed months with their later corrections.")
    ] = False,
    all_revisions: Annotated[
        bool, typer.Option("--all-revisions", help="Show every final revision, as stored.")
    ] = False,
    database: DatabaseOption = None,
) -> None:
    """Write a table from the ledger, or the archived samples, to standard output."""
    from connectors.exports.formats import Table, render, render_parts
    from connectors.exports.selection import Reader, Selection
    from connectors.exports.tables import TABLES
    from connectors.ledger import Ledger
    from connectors.ledger.books import cursor_of, find_cursor
    from pipeline.accounts.exceptions import exceptions_table

    ending = output.suffix.lower().removeprefix(".") if output else ""
    chosen_format = file_format or (Format(ending) if ending in list(Format) else Format.CSV)
    if chosen_format is Format.XLSX and not output and sys.stdout.isatty():
        raise InputError("an xlsx file cannot be shown here; add --output FILE.xlsx")
    with Ledger.open(data, database, create=False) as ledger, ledger.transaction():
        after = None if since is None else find_cursor(ledger, since, "--since")
        if since is not None and after is None:
            raise InputError(
                f"--since: {since} is not in this ledger. It comes from another one, or this one "
                "was restored from an older backup; start again from 0 and compare"
            )
        selection = Selection(
            site=site,
            subject=run,
            period=period.value if period else None,
            start=start,
            end=end,
            since=after,
            restated=restated,
            all_revisions=all_revisions,
            units=units.value,
        )
        if kind is Kind.SAMPLES:
            from connectors.archive import Archive
            from pipeline.accounts.samples import COLUMNS, sample_rows

            parts = sample_rows(Reader(ledger, selection), Archive(data))
            deliver(render_parts(kind, COLUMNS, parts, chosen_format), output)
            return
        table = (TABLES | {Kind.EXCEPTIONS.value: exceptions_table})[kind](
            Reader(ledger, selection)
        )
        cursor = cursor_of(ledger.head())
    if since is not None:
        rows = [row | {"cursor": cursor} for row in table.rows]
        table = Table(table.name, [*table.columns, "cursor"], rows)
    deliver(render(table, chosen_format), output)
    if since is not None:
        typer.echo(f"Next time: --since {cursor}", err=True)


def deliver(content: bytes | Iterable[bytes], output: Path | None) -> None:
    from connectors.durable import replacing

    parts = [content] if isinstance(content, bytes) else content
    if output is None:
        sys.stdout.buffer.writelines(parts)
        sys.stdout.buffer.flush()
    elif output.is_dir() or not output.parent.is_dir():
        raise InputError(f"--output: {output} is not a file in a folder that exists")
    elif output.exists() and not output.is_file():  # a pipe or a device must not be replaced
        with output.open("wb") as pipe:
            pipe.writelines(parts)
    else:
        with replacing(output) as file:
            file.writelines(parts)
