"""`welltally recalc`, `estimate`, `step`, `verify`, `backup` and `restore`."""

import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metering.errors import InputError
from pipeline.commands.export import TIME_HELP
from pipeline.commands.kafka_options import KafkaOptions, option
from pipeline.commands.option_groups import with_option_groups
from pipeline.commands.options import (
    DEFAULT_DATA,
    DatabaseOption,
    DataOption,
    InfluxBucketOption,
    InfluxOption,
    InfluxOrgOption,
    SiteArgument,
    Units,
    UnitsOption,
)

if TYPE_CHECKING:
    from connectors.ledger import Ledger
    from metering.calendar import Calendar
    from pipeline.accounts.correction import Correction
    from pipeline.accounts.resent import ResentValues
    from pipeline.views.publishing import Publisher
    from processors.corrections.revisions import Author

SiteOption = Annotated[
    str | None, typer.Option("--site", metavar="ID", help="Needed if the ledger has several.")
]
MonthArgument = Annotated[str, typer.Argument(metavar="MONTH", help="Such as 2026-03.")]
RunArgument = Annotated[str, typer.Argument(metavar="RUN", help="The meter run.")]
EndOption = Annotated[str, typer.Option("--to", metavar="TIME", help="The first moment left out.")]
FolderArgument = Annotated[Path, typer.Argument(metavar="FOLDER", help="The backup's folder.")]


@dataclass(frozen=True)
class Views(KafkaOptions):
    """Who else is to hear of what the ledger takes in."""

    kafka: Annotated[
        str, option("--kafka", "Also send to the records topic.", metavar="HOST:PORT")
    ] = ""
    influx: InfluxOption = None
    influx_bucket: InfluxBucketOption = "welltally"
    influx_org: InfluxOrgOption = ""

    def open(self, ledger: "Ledger") -> AbstractContextManager["Publisher"]:
        from pipeline.embedded.foreground import open_influx
        from pipeline.views.publishing import open_publisher

        influx = open_influx(self.influx, self.influx_bucket, self.influx_org)
        return open_publisher(ledger, influx, self.cluster() if self.kafka else None, self.prefix)


@dataclass(frozen=True)
class Signature:
    by: Annotated[str, option("--by", "Who makes the correction.")]
    reason: Annotated[str, typer.Option(help="Why; it is kept with every revision.")]
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Write without asking.")] = False

    def author(self) -> "Author":
        from processors.corrections.revisions import Author

        return Author(statement_of(self.by, "--by"), statement_of(self.reason, "--reason"))


@with_option_groups
def recalc(
    site: SiteArgument,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help=TIME_HELP)],
    end: EndOption,
    signature: Signature,
    views: Views,
    run: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this run, and no system, well or tank."),
    ] = None,
    replace_estimates: Annotated[
        bool, typer.Option("--replace-estimates", help="Put measurements back for estimates.")
    ] = False,
    resent: Annotated[
        bool, typer.Option("--resent", help="Take values that came again in place of the first.")
    ] = False,
    data: DataOption = DEFAULT_DATA,
    database: DatabaseOption = None,
    units: UnitsOption = Units.METRIC,
) -> None:
    """Work a range out again, from the archived samples and the site file as it now is."""
    from connectors.archive import Archive
    from connectors.ledger import Ledger
    from connectors.site_files import load_site_file
    from pipeline.accounts.recalculation import recalculate
    from pipeline.accounts.resent import ResentValues

    author, corrected = signature.author(), load_site_file(site).site
    span = _span(start, end, corrected.header.calendar, "--from")
    with Ledger.open(data, database, create=False) as ledger, views.open(ledger) as publisher:
        runs = list(dict.fromkeys(run or ()))
        values = ResentValues(ledger, Archive(data), corrected, runs, span, author, take=resent)
        correction = recalculate(
            ledger,
            values.archive,
            corrected,
            runs,
            span,
            author,
            replace_estimates=replace_estimates,
            resent=resent,
        )
        correction.notes += values.notes
        correction.facts += values.events
        _show_and_post(correction, ledger, publisher, units, signature.yes, values)


@with_option_groups
def estimate(
    run: RunArgument,
    end: EndOption,
    signature: Signature,
    views: Views,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help=TIME_HELP)] = None,
    last_test: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="In place of --from: start half way from here to --to."),
    ] = None,
    check: Annotated[
        str | None, typer.Option(metavar="RUN", help="Method: take this check meter's figures.")
    ] = None,
    error: Annotated[
        str | None,
        typer.Option(metavar="PERCENT", help="Method: the meter read 1.5% high, or -1.5% low."),
    ] = None,
    days: Annotated[
        int | None, typer.Option(min=0, max=366, help="Method: the mean of so many days before.")
    ] = None,
    days_after: Annotated[
        int, typer.Option(min=0, max=366, help="With --days: and of so many days after.")
    ] = 0,
    site: SiteOption = None,
    data: DataOption = DEFAULT_DATA,
    database: DatabaseOption = None,
    units: UnitsOption = Units.METRIC,
) -> None:
    """Replace a run's figures for a time when its meter was out of service, or wrong."""
    from connectors.exports.selection import choose_site
    from connectors.ledger import Ledger
    from pipeline.accounts.estimation import Outage
    from processors.corrections.estimates import half_way

    if sum(method is not None for method in (check, error, days)) != 1:
        raise InputError("give one method: --check RUN, --error PERCENT or --days N")
    if days_after and days is None:
        raise InputError("--days-after goes with --days")
    if (start is None) == (last_test is None):
        raise InputError("give --from or, if nobody knows when the fault began, --last-test")
    author = signature.author()
    with Ledger.open(data, database, create=False) as ledger, views.open(ledger) as publisher:
        with ledger.transaction():
            site, calendar = choose_site(ledger, site)
            if last_test is None:
                span = _span(start or "", end, calendar, "--from")
            else:
                span = _span(last_test, end, calendar, "--last-test")
                span = half_way(*span), span[1]
            outage = Outage(ledger, site, calendar, run, span, author)
            if check is not None:
                correction = outage.by_check_meter(check)
            elif error is not None:
                correction = outage.by_known_error(_share(error))
            else:
                correction = outage.by_average(days or 0, days_after)
        _show_and_post(correction, ledger, publisher, units, signature.yes)


@with_option_groups
def step(
    run: RunArgument,
    start: Annotated[str, typer.Option("--from", metavar="TIME", help=TIME_HELP)],
    end: EndOption,
    signature: Signature,
    views: Views,
    accept: Annotated[
        bool | None, typer.Option("--accept/--reject", help="It was flow, or it was not.")
    ] = None,
    site: SiteOption = None,
    data: DataOption = DEFAULT_DATA,
    database: DatabaseOption = None,
    units: UnitsOption = Units.METRIC,
) -> None:
    """Book a counter's doubtful step, or leave it out. A later `recalc` keeps the decision."""
    from connectors.exports.selection import choose_site
    from connectors.ledger import Ledger
    from pipeline.accounts.steps import decide_steps

    if accept is None:
        raise InputError("give --accept to book the step, or --reject to leave it out")
    author = signature.author()
    with Ledger.open(data, database, create=False) as ledger, views.open(ledger) as publisher:
        with ledger.transaction():
            site, calendar = choose_site(ledger, site)
            span = _span(start, end, calendar, "--from")
            correction = decide_steps(ledger, site, calendar, run, span, author, accept=accept)
        _show_and_post(correction, ledger, publisher, units, signature.yes)


def verify(
    head: Annotated[
        str | None, typer.Option(help="A head that was kept elsewhere; it must be in the chain.")
    ] = None,
    data: DataOption = DEFAULT_DATA,
    database: DatabaseOption = None,
) -> None:
    """Check the chain, redo every record from its inputs, and check every sum."""
    from connectors.ledger import Ledger
    from pipeline.accounts import verifying

    with Ledger.open(data, database, create=False) as ledger:
        verified = verifying.verify(ledger, head)
    counts = [f"{count:,} {what}" for what, count in verified.counts.items() if count]
    typer.echo(f"The ledger is sound: {', '.join([f'{verified.head.number:,} entries', *counts])}.")
    typer.echo(f"Head of the chain: {verified.head}")


def backup(
    folder: FolderArgument, data: DataOption = DEFAULT_DATA, database: DatabaseOption = None
) -> None:
    """Copy the ledger and the archive to a new folder, while everything keeps running."""
    from connectors.backup import back_up

    head, files = back_up(data, database, folder)
    typer.echo(f"Copied {head.number:,} entries and {files:,} archive files to {folder}.")
    typer.echo(f"Head of the chain: {head}")


def restore(
    folder: FolderArgument, data: DataOption = DEFAULT_DATA, database: DatabaseOption = None
) -> None:
    """Fill a new data folder, and a new database if one is given, from a backup."""
    from connectors import backup

    head, files = backup.restore(folder, data, database)
    typer.echo(f"Restored {head.number:,} entries and {files:,} archive files.")
    typer.echo(f"Head of the chain: {head}")


def _show_and_post(
    correction: "Correction",
    ledger: "Ledger",
    publisher: "Publisher",
    units: Units,
    yes: bool,
    values: "ResentValues | None" = None,
) -> None:
    from pipeline.accounts.preview import preview

    def attempt() -> tuple[list[str], bool]:
        head = ledger.head()
        journal = correction.post(ledger)
        lines = list(preview(correction, journal, units.value))
        return lines, bool(journal.posted) or ledger.head() != head

    shown = None
    if not yes:
        with ledger.rehearsal():
            shown, matters = attempt()
        typer.echo("\n".join(shown))
        if not matters:
            return publisher.catch_up()
        if not (sys.stdin.isatty() and typer.confirm("Write these revisions?", err=True)):
            return typer.echo("Nothing was written. Add --yes to write it.")
    with ledger.transaction(write=True):
        lines, written = attempt()
        if shown not in (None, lines):
            raise InputError("the figures changed meanwhile; run the command again")
        if values:
            values.post()
    if shown is None:
        typer.echo("\n".join(lines))
    if written:
        typer.echo(f"Written. Head of the chain: {ledger.head()}")
    return publisher.catch_up()


def _span(start: str, end: str, calendar: "Calendar", first_option: str) -> tuple[int, int]:
    from connectors.exports.selection import parse_time

    span = parse_time(start, calendar, first_option), parse_time(end, calendar, "--to")
    if span[0] >= span[1]:
        raise InputError(f"--to is the first moment left out, so must come after {first_option}")
    return span


def _share(text: str) -> float:
    try:
        percent = float(text.strip().removesuffix("%"))
    except ValueError:
        percent = None
    if percent is None or not text.strip().endswith("%") or not -90 <= percent <= 100:
        raise InputError(f"--error: {text!r} is not from -90% to 100%; write it like 1.5%")
    return percent / 100


def statement_of(text: str, flag: str) -> str:
    words = " ".join(text.split())
    if not words.isprintable() or not 0 < len(words) <= 500:
        raise InputError(f"{flag}: the audit trail needs 1 to 500 printable characters")
    return words
