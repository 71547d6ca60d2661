"""Commands about a site file: `init`, `check` and `calc`."""

from pathlib import Path
from typing import Annotated

import typer

from metering.errors import InputError
from pipeline.commands.options import SiteArgument, Units, UnitsOption


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write the site.")
    ] = Path(),
    data_file: Annotated[
        Path | None,
        typer.Option("--from", metavar="FILE", help="Draft the tags from this file's header."),
    ] = None,
) -> None:
    """Write a commented starter site, with an hour of made-up samples or for a file of yours."""
    from connectors.sources.files.draft import draft_tags
    from pipeline.commissioning.starter import starter_files

    files = {"site.toml": draft_tags(data_file, folder)} if data_file else starter_files()
    if folder.is_file():
        raise InputError(f"{folder} is a file; name a folder")
    if taken := [folder / name for name in files if (folder / name).exists()]:
        raise InputError(f"{taken[0]} exists already; choose another folder, or remove it")
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8")
    typer.echo(
        f"Wrote {folder / 'site.toml'}. Next: welltally run {folder / 'site.toml'}", err=True
    )


def check(
    site: SiteArgument,
    connect: Annotated[
        bool,
        typer.Option("--connect", help="Also read each tag once, and show it raw and scaled."),
    ] = False,
) -> None:
    """Validate a site file, and warn of what will cost money."""
    from connectors.site_files import load_site_file
    from processors.advice import site_warnings

    site_file = load_site_file(site)
    if site_file.entries:
        from connectors.entries.folder import EntryFolder

        EntryFolder(site_file).read()
    model = site_file.site
    tables = {"sources": site_file.sources} | model.document
    del tables["site"]
    counts = ", ".join(f"{name} {len(table)}" for name, table in tables.items() if table)
    typer.echo(f"{site}: site {model.id} is valid ({counts or 'empty'})")
    for warning in site_warnings(model):
        typer.echo(f"warning: {warning}", err=True)
    if connect:
        from pipeline.commissioning.connection_check import check_connections, table

        checks = check_connections(site_file)
        typer.echo("\n".join(table(checks)))
        if unusable := sum(not each.scaled for each in checks):
            typer.echo(f"error: {unusable} of {len(checks)} tags gave no usable value", err=True)
            raise typer.Exit(1)


def calc(
    site: SiteArgument,
    run: Annotated[str, typer.Argument(metavar="RUN", help="The meter run.")],
    inputs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME=VALUE...",
            help="Each of the run's tags, by its name or its key: gas_dp=250, 'pressure=50 barg'. "
            "A plain number is in the tag's unit; a counter's is the hour's step. "
            "Other keys of the run override the site file.",
        ),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Use the settings of this time, not today's.")
    ] = None,
    units: UnitsOption = Units.METRIC,
) -> None:
    """Compute one hour of steady flow, and show every factor."""
    from connectors.site_files import load_site_file
    from pipeline.commissioning.one_calculation import calculate

    lines = calculate(load_site_file(site).site, run, inputs or [], at, units.value)
    typer.echo("\n".join(lines))
