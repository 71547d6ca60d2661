"""`welltally alarms`."""

from dataclasses import dataclass
from datetime import UTC
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.wall_clock import wall_clock
from metering.errors import InputError
from pipeline.commands.export import deliver
from pipeline.commands.kafka_options import option
from pipeline.commands.notify_options import VARIABLE, Recipients
from pipeline.commands.option_groups import with_option_groups
from pipeline.commands.options import DEFAULT_DATA, DatabaseOption, DataOption

if TYPE_CHECKING:
    from connectors.ledger import Ledger
    from pipeline.alarm_desk import Choice
    from processors.alarms.folding import Fault

app = typer.Typer(help="See, acknowledge and shelve alarms.", no_args_is_help=True)


class Format(StrEnum):
    TEXT = "text"
    CSV = "csv"
    JSON = "json"


@dataclass(frozen=True)
class Which:
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="From a message, or the list.")
    ] = None
    site: Annotated[str | None, typer.Option(metavar="ID", help="Only this site.")] = None
    subject: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this tag, run, choke or the like.")
    ] = None
    kind: Annotated[str | None, typer.Option(help="Only this kind, such as link_down.")] = None
    data: DataOption = DEFAULT_DATA
    database: DatabaseOption = None

    def open(self) -> "Ledger":
        from connectors.ledger import Ledger

        return Ledger.open(self.data, self.database, create=False)

    def choice(self, ledger: "Ledger") -> "Choice":
        from connectors.exports.selection import choose_site
        from pipeline.alarm_desk import Choice

        if self.site is not None:
            choose_site(ledger, self.site)
        return Choice(self.ids or (), self.site, self.subject, self.kind)


@app.command("list")
@with_option_groups
def show(
    which: Which,
    everything: Annotated[
        bool, typer.Option("--all", help="Also those that are over and acknowledged.")
    ] = False,
    file_format: Annotated[Format, typer.Option("--format")] = Format.TEXT,
) -> None:
    """Show what is active or not acknowledged. The repeats of a fault are one line."""
    from connectors.exports.formats import render
    from pipeline.alarm_desk import listing
    from pipeline.alarm_list import as_table, as_text

    with which.open() as ledger:
        lines = listing(ledger, which.choice(ledger), wall_clock(), everything=everything)
        zones = {site: calendar.zone for site, calendar in ledger.calendars().items()}
    if file_format is Format.TEXT:
        typer.echo("\n".join(as_text(lines, zones)) or "No alarm needs attention.")
    else:
        deliver(render(as_table(lines, zones), file_format), None)


@app.command()
@with_option_groups
def ack(
    which: Which,
    by: Annotated[str, option("--by", "Who has seen them.")],
    reason: Annotated[str, typer.Option(help="A note, which is kept in the ledger.")] = "",
) -> None:
    """Say that somebody has seen alarms, which stops their reminders."""
    from pipeline.accounts.signing import author_of
    from pipeline.alarm_desk import acknowledge

    author = author_of(_own_name(by), reason, optional=True)
    with which.open() as ledger:
        for fault, earlier in acknowledge(ledger, which.choice(ledger), author, wall_clock()):
            outcome = f"was acknowledged already, by {earlier.by}" if earlier else "is acknowledged"
            typer.echo(f"{_named(fault)} {outcome}.")


@app.command()
@with_option_groups
def shelve(
    which: Which,
    until: Annotated[
        str,
        typer.Option(metavar="TIME", help="A time, a length such as 8h or 3d, or `now` to end it."),
    ],
    by: Annotated[str, option("--by", "Who shelves them.")],
    reason: Annotated[str, typer.Option(help="Why; it is kept in the ledger.")],
) -> None:
    """Send nothing about alarms for a while. They are still recorded."""
    from dashboards.alarm_letters import local_time
    from pipeline import alarm_desk
    from pipeline.accounts.signing import author_of

    author, now = author_of(_own_name(by), reason), wall_clock()
    with which.open() as ledger:
        shelved = alarm_desk.shelve_chosen(ledger, which.choice(ledger), until, author, now)
        calendars = ledger.calendars()
    for fault, end, _ in shelved:
        calendar = calendars.get(fault.key.site)
        shown = local_time(end, calendar.zone if calendar else UTC)
        outcome = f"is shelved until {shown}" if end > now else "is not shelved now"
        typer.echo(f"{_named(fault)} {outcome}.")


@app.command()
@with_option_groups
def test(recipients: Recipients) -> None:
    """Send a test message to every receiver, and show which alarms each would get."""
    from dashboards.alarm_letters import trial_letter

    link, failed = recipients.link(), 0
    if not (receivers := recipients.receivers()):
        raise InputError(f"there is nobody to tell; give --notify URL, or set {VARIABLE}")
    for receiver in receivers:
        routes = ", and ".join(map(str, receiver.routes))
        try:
            receiver.send(trial_letter(routes, link))
            outcome = "sent"
        except ConnectionError as error:
            outcome, failed = f"FAILED: {error}", failed + 1
        typer.echo(f"{receiver.name} ({receiver.place}), for {routes}: {outcome}")
    if not link:
        typer.echo("The messages have no link. To add one, give --notify-link.")
    if failed:
        raise ConnectionError(f"{failed} of {len(receivers)} receivers did not take the test")


def _own_name(by: str) -> str:
    if by == "NAME":
        raise InputError("--by: put your own name in place of NAME")
    return by


def _named(fault: "Fault") -> str:
    site, subject, kind = fault.key
    repeats = f", {fault.count:,} times" * (fault.count > 1)
    worst = f", worst {fault.worst_value}" if repeats and fault.worst_value else ""
    return f"{fault.id} ({site}: {kind}, {subject}{repeats}{worst})"
