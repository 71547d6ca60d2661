"""The `welltally` command."""

import atexit
import gc
import os
import sys
from collections.abc import Callable
from copy import copy
from typing import Annotated

import typer

from metering.errors import InputError
from pipeline.commands import (
    accounts,
    alarms,
    book,
    calibration,
    dead_letters,
    export,
    grafana,
    month_end,
    readings,
    rebuild,
    report,
    retire,
    run,
    serve,
    services,
    site,
    statements,
)
from pipeline.commands.help_pages import Command, Group
from pipeline.commands.progress_bar import progress_bar
from pipeline.terminal import controls_escaped

COMMANDS: dict[str, list[Callable[..., None]]] = {
    "To get started": [run.demo, site.init, site.preview, site.check, run.run],
    "For the metering engineer": [
        site.calc,
        calibration.prove,
        calibration.waterdraw,
        accounts.recalc,
        accounts.estimate,
        accounts.step,
        report.report,
        retire.retire,
    ],
    "For the field operator": [readings.enter, book.book, alarms.app],
    "For the accountant": [
        export.export,
        month_end.accept,
        month_end.close,
        month_end.reopen,
        statements.explain,
        statements.statement,
        statements.audit,
        accounts.verify,
    ],
    "For the system administrator": [
        services.edge,
        services.worker,
        services.sink,
        serve.serve,
        accounts.backup,
        accounts.restore,
        rebuild.rebuild,
        serve.tokens_app,
        grafana.app,
        dead_letters.app,
    ],
}
_WITHOUT_PROGRESS_BAR = ("edge", "worker", "sink", "serve", "demo")
"""The services log, and the demo has the screen to itself."""

app = typer.Typer(
    cls=Group,
    help="An open streaming flow computer for oil and gas.",
    epilog="To see a command's options and an example: welltally COMMAND --help",
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"welltally {version('welltally')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    if context.invoked_subcommand not in _WITHOUT_PROGRESS_BAR:
        context.with_resource(progress_bar())


for _users, _commands in COMMANDS.items():
    for _command in _commands:
        if isinstance(_command, typer.Typer):
            app.add_typer(_command, rich_help_panel=_users)
        else:
            app.command(cls=Command, rich_help_panel=_users)(_command)


def collect_garbage_rarely() -> None:
    """Records come by the thousand and hold no cycles, so looking for some often is waste."""
    gc.set_threshold(250_000, 10, 100)
    atexit.register(gc.freeze)  # else Python spends a third of a second on it as it ends


def skip_unused_library_setup() -> None:
    """numpy's threads for matrices spin as they start, and pydantic searches every package."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")


def _narrowed(names: list[str]) -> typer.Typer:
    """The app with only the command that is named, for Typer builds each one that it has."""
    commands = [c for c in app.registered_commands if c.callback and c.callback.__name__ in names]
    if not commands:
        return app
    narrow = copy(app)
    narrow.registered_commands, narrow.registered_groups = commands, []
    return narrow


@controls_escaped()
def main() -> None:
    """Exit 0 is success, 2 is input that the user must fix, and 1 is anything else."""
    collect_garbage_rarely()
    skip_unused_library_setup()
    try:
        _narrowed(sys.argv[1:2])(prog_name="welltally")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; Python would complain again on flushing.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
