"""`dead-letters`: the messages that could not be used."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from metering.errors import InputError
from metering.times import iso
from pipeline.commands.kafka_options import KafkaOptions
from pipeline.commands.option_groups import with_option_groups

if TYPE_CHECKING:
    from connectors.kafka.dead_letters import DeadLetter, DeadLetters

app = typer.Typer(
    help="List, replay or discard messages that were set aside.", no_args_is_help=True
)

_Ids = Annotated[list[str] | None, typer.Argument(metavar="[ID]...", help="As `list` shows them.")]
_Site = Annotated[str | None, typer.Option("--site", help="Only those of this site.")]
_All = Annotated[bool, typer.Option("--all", help="All that are waiting.")]


@app.command("list")
@with_option_groups
def list_waiting(connection: KafkaOptions, site: _Site = None) -> None:
    """Show what is waiting and why, as a JSON object a line."""
    _, letters = _select(connection, None, site)
    for letter in letters:
        shown = {"id": letter.id, "site": letter.site, "sent": iso(letter.sent)}
        print(json.dumps(shown | {"bytes": letter.size, "reason": letter.reason}))
    print(f"{len(letters)} waiting", file=sys.stderr)


@app.command()
@with_option_groups
def replay(
    connection: KafkaOptions, ids: _Ids = None, site: _Site = None, everything: _All = False
) -> None:
    """Send them again, once the cause is removed. One that is refused again comes back."""
    _need_choice(ids, site, everything)
    waiting, letters = _select(connection, ids, site)
    waiting.replay(letters)
    print(f"{len(letters)} replayed", file=sys.stderr)


@app.command()
@with_option_groups
def discard(
    connection: KafkaOptions, ids: _Ids = None, site: _Site = None, everything: _All = False
) -> None:
    """Take them off the list for good."""
    _need_choice(ids, site, everything)
    waiting, letters = _select(connection, ids, site)
    waiting.discard(letters)
    print(f"{len(letters)} discarded", file=sys.stderr)


def _need_choice(ids: list[str] | None, site: str | None, everything: bool) -> None:
    if not (ids or site or everything):
        raise InputError("say which: their ids, --site NAME or --all")


def _select(
    connection: KafkaOptions, ids: list[str] | None, site: str | None
) -> tuple["DeadLetters", list["DeadLetter"]]:
    from connectors.kafka.dead_letters import DeadLetters
    from connectors.kafka.topics import Topics
    from pipeline.service.logs import silence_clients

    silence_clients()
    waiting = DeadLetters(connection.cluster(), Topics(connection.prefix))
    return waiting, waiting.select(ids or [], site)
