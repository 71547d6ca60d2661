"""The `welltally` command."""

import atexit
import gc
import os
import sys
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

app = typer.Typer(
    help="An open streaming flow computer for oil and gas.",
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
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


app.command()(run.demo)
app.command()(site.init)
app.command()(site.preview)
app.command()(site.check)
app.command()(run.run)
app.command()(services.edge)
app.command()(services.worker)
app.command()(services.sink)
app.command()(serve.serve)
app.add_typer(serve.tokens_app, name="tokens")
app.add_typer(dead_letters.app, name="dead-letters")
app.add_typer(alarms.app, name="alarms")
app.command()(site.calc)
app.command()(readings.enter)
app.command()(book.book)
app.command()(calibration.prove)
app.command()(calibration.waterdraw)
app.command()(export.export)
app.command()(accounts.recalc)
app.command()(accounts.estimate)
app.command()(accounts.step)
app.command()(month_end.accept)
app.command()(month_end.close)
app.command()(month_end.reopen)
app.command()(retire.retire)
app.command()(accounts.verify)
app.command()(statements.explain)
app.command()(statements.statement)
app.command()(statements.audit)
app.command()(accounts.backup)
app.command()(accounts.restore)
app.command()(report.report)
app.command()(rebuild.rebuild)
app.add_typer(grafana.app, name="grafana")


def collect_garbage_rarely() -> None:
    """Records come by the thousand and hold no cycles, so looking for some often is waste."""
    gc.set_threshold(100_000, 10, 100)
    atexit.register(gc.freeze)  # else Python spends a third of a second on it as it ends


def main() -> None:
    """Exit 0 is success, 2 is input that the user must fix, and 1 is anything else."""
    collect_garbage_rarely()
    try:
        app(prog_name="welltally")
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
