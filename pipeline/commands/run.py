"""`welltally run` and `welltally demo`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.commands.notify_options import NotifyOptions
from pipeline.commands.option_groups import with_option_groups
from pipeline.commands.options import (
    DEFAULT_DATA,
    DatabaseOption,
    DataOption,
    InfluxBucketOption,
    InfluxOption,
    InfluxOrgOption,
    SiteArgument,
)


@with_option_groups
def run(
    site: SiteArgument,
    notifying: NotifyOptions,
    data: DataOption = DEFAULT_DATA,
    database: DatabaseOption = None,
    influx: InfluxOption = None,
    influx_bucket: InfluxBucketOption = "welltally",
    influx_org: InfluxOrgOption = "",
    take_over: Annotated[
        bool,
        typer.Option(
            "--take-over",
            help="Take the site back from the Kafka services, even if they have not handed "
            "over its state. Its open periods then start again.",
        ),
    ] = False,
) -> None:
    """Meter a site in one process, without Kafka.

    It reads the site's sources, and writes the ledger and the archive. With files, it ends when
    they are read. With live sources, it runs until Ctrl-C. The next `run` continues where this one
    stopped.

    Examples:
        welltally run well/site.toml --data data
    """
    from connectors.site_files import load_site_file
    from pipeline.embedded.nothing_new import summary_if_nothing_new

    site_file, analyses = load_site_file(site), None
    if site_file.analyses:
        from pipeline.embedded.new_analyses import NewAnalyses

        analyses = NewAnalyses(site)
        site_file = analyses.site_file
    setup = notifying.setup()
    is_plain = not (database or setup or take_over) and influx is None
    if not (summary := is_plain and summary_if_nothing_new(site_file, data)):
        from pipeline.embedded.foreground import ViewBehindError, open_influx, run_site

        view = open_influx(influx, influx_bucket, influx_org, data)
        try:
            summary = run_site(
                site_file,
                data,
                database,
                view,
                notifying=setup,
                take_over=take_over,
                analyses=analyses,
            )
        except ViewBehindError as error:
            typer.echo("\n".join(error.summary), err=True)
            raise
    for line in summary:
        typer.echo(line, err=True)


def demo(
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Keep the ledger and the report in this folder.",
            show_default="a temporary folder",
        ),
    ] = None,
    influx: InfluxOption = None,
    influx_bucket: InfluxBucketOption = "welltally",
    influx_org: InfluxOrgOption = "",
    fast: Annotated[bool, typer.Option("--fast", help="Run at full speed.")] = False,
    serve: Annotated[
        bool, typer.Option("--serve", help="Afterwards, serve the web console until Ctrl-C.")
    ] = False,
    http: Annotated[
        str, typer.Option(metavar="PORT", help="The port for --serve. 0 chooses a free port.")
    ] = "8470",
) -> None:
    """Watch a simulated well test. It needs no server.

    Examples:
        welltally demo
        welltally demo --serve
    """
    from pipeline.demo.show import demo_text, run_demo
    from pipeline.embedded.foreground import open_influx

    view = open_influx(influx, influx_bucket, influx_org)
    data = run_demo(data, view, fast=fast, recent=serve)
    if serve:
        from pipeline.demo.live_wells import wells_flowing
        from pipeline.web import server

        with wells_flowing(demo_text(moved_for=data), data):
            server.serve(data, address=http)
