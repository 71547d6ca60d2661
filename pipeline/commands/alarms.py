"""`welltally alarms`."""

import re
from dataclasses import dataclass
from datetime import UTC
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.wall_clock import wall_clock
from metering.errors import InputError
from metering.times import DAY, HOUR, MINUTE
from pipeline.commands.accounts import statement_of
from pipeline.commands.export import deliver
from pipeline.commands.kafka_options import option
from pipeline.commands.notify_options import VARIABLE, Recipients
from pipeline.commands.option_groups import with_option_groups
from pipeline.commands.options import DEFAULT_DATA, DatabaseOption, DataOption

if TYPE_CHECKING:
    from connectors.ledger import Ledger
    from metering.calendar import Calendar
    from pipeline.alarm_desk import Choice
    from processors.alarms.folding import Fault

app = typer.Typer(help="See, acknowledge and shelve alarms.", no_args_is_help=True)

_LENGTH = re.compile(r"(\d{1,9}(?:\.\d+)?) *(m|mins?|minutes?|h|hours?|d|days?)")
_UNITS = {"m": MINUTE, "h": HOUR, "d": DAY}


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
    from metering.ledger_messages import Author
    from pipeline.alarm_desk import acknowledge

    author = Author(_author(by), reason and statement_of(reason, "--reason"))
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
    from metering.ledger_messages import Author
    from pipeline import alarm_desk

    author, now = Author(_author(by), statement_of(reason, "--reason")), wall_clock()
    with which.open() as ledger, ledger.transaction(write=True):
        calendars = ledger.calendars()
        if not (which.ids or which.subject or which.kind):
            raise InputError("say what to shelve: ids from `alarms list`, --subject or --kind")
        faults = alarm_desk.chosen(ledger, which.choice(ledger))
        ends = {fault.key: _end(until, calendars.get(fault.key.site), now) for fault in faults}
        for fault in faults:
            alarm_desk.shelve(ledger, fault, ends[fault.key], author, now)
    for fault in faults:
        calendar, end = calendars.get(fault.key.site), ends[fault.key]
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


def _end(text: str, calendar: "Calendar | None", now: int) -> int:
    from zoneinfo import ZoneInfo

    from connectors.exports.selection import parse_time
    from metering.calendar import Calendar

    if text.strip().lower() == "now":
        return now
    if length := _LENGTH.fullmatch(text.strip()):
        return now + round(float(length[1]) * _UNITS[length[2][0]])
    try:
        return parse_time(text, calendar or Calendar(ZoneInfo("UTC")), "--until")
    except InputError as error:
        raise InputError(f"{error}, or a length such as 90min, 8h or 3d") from None


def _author(by: str) -> str:
    if by == "NAME":
        raise InputError("--by: put your own name in place of NAME")
    return statement_of(by, "--by")


def _named(fault: "Fault") -> str:
    site, subject, kind = fault.key
    repeats = f", {fault.count:,} times" * (fault.count > 1)
    worst = f", worst {fault.worst_value}" if repeats and fault.worst_value else ""
    return f"{fault.id} ({site}: {kind}, {subject}{repeats}{worst})"
