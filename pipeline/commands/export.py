"""`welltally export`."""

import codecs
import os
import stat
import sys
from collections.abc import Iterable
from contextlib import closing
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from metering.errors import InputError
from metering.progress import task
from pipeline.commands.options import (
    DEFAULT_DATA,
    DatabaseOption,
    DataOption,
    FromOption,
    ToOption,
    Units,
    UnitsOption,
)
from pipeline.commands.progress_bar import hide_progress_bar
from pipeline.terminal import unescaped


class ExportKind(StrEnum):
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


class ExportFormat(StrEnum):
    CSV = "csv"
    JSON = "json"
    XLSX = "xlsx"


SiteOption = Annotated[str | None, typer.Option("--site", metavar="ID", help="Only this site.")]


def export(
    kind: Annotated[ExportKind, typer.Argument(help="The table.", metavar="KIND")],
    data: DataOption = DEFAULT_DATA,
    period: Annotated[
        Period | None,
        typer.Option(
            help="The period of each row. calc is the calculation period.",
            show_default="hour for records, day for allocation and owners",
        ),
    ] = None,
    units: UnitsOption = Units.METRIC,
    file_format: Annotated[
        ExportFormat | None,
        typer.Option(
            "--format", help="The file format.", show_default="the ending of --output, or else csv"
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write to this file.",
            show_default="standard output",
        ),
    ] = None,
    site: SiteOption = None,
    run: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Only the rows about this run, system, tag or other subject."
        ),
    ] = None,
    start: FromOption = None,
    end: ToOption = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="CURSOR",
            help="Only the rows that have become final since an earlier export. Give the "
            "cursor which that export printed, or 0 the first time.",
        ),
    ] = None,
    restated: Annotated[
        bool, typer.Option("--restated", help="Show closed months with their later corrections.")
    ] = False,
    all_revisions: Annotated[
        bool,
        typer.Option("--all-revisions", help="Show every final revision, not only the latest."),
    ] = False,
    database: DatabaseOption = None,
) -> None:
    """Write records or another table as CSV, JSON or Excel.

    Examples:
        welltally export records --period day --from 2026-03-01 --to 2026-04-01 -o march.xlsx
    """
    from connectors.exports.selection import Selection
    from connectors.ledger import Ledger
    from pipeline.accounts.exporting import Export

    ending = output.suffix.lower().removeprefix(".") if output else ""
    chosen_format = file_format or (
        ExportFormat(ending) if ending in list(ExportFormat) else ExportFormat.CSV
    )
    if chosen_format is ExportFormat.XLSX and not output and sys.stdout.isatty():
        raise InputError("an xlsx file cannot be shown here; add --output FILE.xlsx")
    selection = Selection(
        site=site,
        subject=run,
        period=period.value if period else None,
        start=start,
        end=end,
        restated=restated,
        all_revisions=all_revisions,
        units=units.value,
    )
    if not _goes_to_a_file(output):
        hide_progress_bar()
    open_ledger = partial(Ledger.open, data, database, create=False)
    made = Export(open_ledger, data, kind, selection, since, chosen_format)
    with task("Exporting"), closing(made.content) as content:
        deliver(iter(content.read, b""), output)
    if since is not None:
        typer.echo(f"Next time: --since {made.cursor}", err=True)


def _goes_to_a_file(output: Path | None) -> bool:
    """What goes into a pipe often reaches the terminal as well."""
    try:
        return stat.S_ISREG((output.stat() if output else os.fstat(sys.stdout.fileno())).st_mode)
    except OSError:
        return output is not None  # it does not exist yet


def deliver(content: bytes | Iterable[bytes], output: Path | None) -> None:
    from connectors.durable import replacing

    parts = [content] if isinstance(content, bytes) else content
    if output is None and sys.stdout.isatty():
        sys.stdout.writelines(codecs.iterdecode(parts, "utf-8", "replace"))
    elif output is None:
        unescaped(sys.stdout).buffer.writelines(parts)
        sys.stdout.flush()
    elif output.is_dir() or not output.parent.is_dir():
        raise InputError(f"--output: {output} is not a file in a folder that exists")
    elif output.exists() and not output.is_file():  # a pipe or a device must not be replaced
        with output.open("wb") as pipe:
            pipe.writelines(parts)
    else:
        with replacing(output) as file:
            file.writelines(parts)
