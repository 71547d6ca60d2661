"""`welltally recalc`, `estimate`, `step`, `verify`, `backup` and `restore`."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import UTC, datetime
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
    from pipeline.accounts.confirming import Confirm
    from pipeline.accounts.outcome import Outcome
    from pipeline.views.publishing import Publisher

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

    def open(self, ledger: "Ledger", check: bool = True) -> AbstractContextManager["Publisher"]:
        from pipeline.embedded.foreground import open_influx
        from pipeline.views.publishing import open_publisher

        influx = open_influx(self.influx, self.influx_bucket, self.influx_org)
        cluster = self.cluster() if self.kafka else None
        return open_publisher(ledger, influx, cluster, self.prefix, check=check)


@dataclass(frozen=True)
class Signature:
    by: Annotated[str, option("--by", "Who makes the correction.")]
    reason: Annotated[str, typer.Option(help="Why; it is kept with every revision.")]
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Write without asking.")] = False

    def confirm(self) -> "Confirm[Outcome]":
        from pipeline.accounts.confirming import UNSEEN

        return UNSEEN if self.yes else _ask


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
    from connectors.site_files import load_site_file
    from pipeline.accounts import actions

    corrected = load_site_file(site).site
    _correct(
        lambda ledger: actions.recalc(
            ledger,
            data,
            None,
            site_file=corrected,
            start=start,
            end=end,
            runs=run or (),
            replace_estimates=replace_estimates,
            resent=resent,
            by=signature.by,
            reason=signature.reason,
            confirm=signature.confirm(),
            units=units.value,
        ),
        data,
        database,
        views,
        signature,
    )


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
    from pipeline.accounts import actions

    _correct(
        lambda ledger: actions.estimate(
            ledger,
            site,
            run,
            start=start,
            last_test=last_test,
            end=end,
            check=check,
            error=error,
            days=days,
            days_after=days_after,
            by=signature.by,
            reason=signature.reason,
            confirm=signature.confirm(),
            units=units.value,
        ),
        data,
        database,
        views,
        signature,
    )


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
    from pipeline.accounts import actions

    if accept is None:
        raise InputError("give --accept to book the step, or --reject to leave it out")
    _correct(
        lambda ledger: actions.step(
            ledger,
            site,
            run,
            start=start,
            end=end,
            accept=accept,
            by=signature.by,
            reason=signature.reason,
            confirm=signature.confirm(),
            units=units.value,
        ),
        data,
        database,
        views,
        signature,
    )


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
    folder: FolderArgument,
    data: DataOption = DEFAULT_DATA,
    database: DatabaseOption = None,
    keep: Annotated[
        int | None,
        typer.Option("--keep", min=1, help="Add a dated backup in FOLDER, and keep this many."),
    ] = None,
) -> None:
    """Copy the ledger and the archive to a new folder, while everything keeps running."""
    from connectors.backup import back_up
    from connectors.backup_series import add_backup
    from pipeline.accounts.backup_alarm import alarm_on_failure

    if keep is None:
        head, files = back_up(data, database, folder)
    else:
        with alarm_on_failure(data, database):
            added = add_backup(data, database, folder, keep, datetime.now(UTC))
        folder, head, files, spared = added
        for old in spared:
            typer.echo(f"{old} is kept: it has entries that this ledger lacks.", err=True)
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


def _correct(
    action: "Callable[[Ledger], Outcome]",
    data: Path,
    database: str | None,
    views: Views,
    signature: Signature,
) -> None:
    from connectors.ledger import Ledger
    from pipeline.accounts.preview import preview

    with Ledger.open(data, database, create=False) as ledger, views.open(ledger) as publisher:
        outcome = action(ledger)
        if signature.yes:
            typer.echo("\n".join(preview(outcome)))
        if outcome.written:
            typer.echo(f"Written. Head of the chain: {ledger.head()}")
        elif outcome.changes:
            return typer.echo("Nothing was written. Add --yes to write it.")
        return publisher.catch_up()


def _ask(outcome: "Outcome") -> bool:
    from pipeline.accounts.preview import preview

    typer.echo("\n".join(preview(outcome)))
    asks = outcome.changes and sys.stdin.isatty()
    return asks and typer.confirm("Write these revisions?", err=True)
