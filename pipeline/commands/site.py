"""Commands about a site file: `init`, `preview`, `check` and `calc`."""

from pathlib import Path
from typing import Annotated

import typer

from metering.errors import InputError
from pipeline.commands.options import SiteArgument, Units, UnitsOption


def init(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR]", help="The folder to write in.", show_default="the current folder"
        ),
    ] = None,
    data_files: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE...", help="Your data files, or a folder of them."),
    ] = None,
) -> None:
    """Write a first site file, with comments.

    With --from, the site file is drafted from your data files. Without it, you get an example with
    one hour of made-up samples.

    Examples:
        welltally init well
        welltally init well --from separator.csv
    """
    from connectors.drafting.draft import draft_site
    from connectors.site_files import TODO, unfilled_lines
    from pipeline.commissioning.starter import starter_files

    # `--from *.csv` reaches us as one option and more arguments.
    more = [path for path in paths or () if data_files and path.is_file()]
    folder, *others = [path for path in paths or () if path not in more] or [Path()]
    if others:
        raise InputError(f"{others[0]} is no file; name one folder, and files after --from")
    if folder.is_file():
        raise InputError(f"{folder} is a file; name a folder")
    draft = draft_site([*data_files, *more], folder) if data_files else None
    files = {"site.toml": draft.text} if draft else starter_files()
    if taken := [folder / name for name in files if (folder / name).exists()]:
        raise InputError(f"{taken[0]} exists already; choose another folder, or remove it")
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content, encoding="utf-8", errors="replace")
    site = folder / "site.toml"
    if draft is None:
        typer.echo(f"Wrote {site}. Next: welltally run {site}", err=True)
        return
    numbered = enumerate(draft.text.splitlines(), 1)
    doubts = [f"line {number}: {line}" for number, line in numbered if line.startswith(f"# {TODO}")]
    to_do = [f"  {line}" for line in (*doubts, *unfilled_lines(draft.text))]
    lines = [
        *draft.remarks,
        f"Wrote {site}. Check its time zone, contract hour and base conditions.",
        *([f"Fill in each {TODO}:", *to_do[:20]] if to_do else []),
        f"Next: welltally preview {site}, then welltally run {site}",
    ]
    typer.echo("\n".join(lines), err=True)


def preview(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="FILE|SITE",
            help="A data file. Or a site file, to see every file that it reads.",
        ),
    ],
) -> None:
    """Show how a data file is read. Nothing is stored.

    It shows the columns, times and values, and the rows that are not used.

    Examples:
        welltally preview separator.csv
    """
    from connectors.site_files import load_site_file
    from pipeline.commissioning.preview import preview_file, preview_site

    is_site = path.suffix.lower() == ".toml"
    if path.is_dir():
        raise InputError(f"{path} is a folder; name one of its files, or a site file")
    for line in preview_site(load_site_file(path)) if is_site else preview_file(path):
        typer.echo(line)


def check(
    site: SiteArgument,
    connect: Annotated[
        bool,
        typer.Option(
            "--connect",
            help="Also connect to the sources, and show one raw and scaled value per tag.",
        ),
    ] = False,
) -> None:
    """Check a site file, and warn of risky settings.

    Examples:
        welltally check well/site.toml --connect
    """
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
    for name, plan in site_file.external.items():
        typer.echo(
            f"{name}: your own producer must send {', '.join(plan.addresses) or 'no tag'} to "
            "Kafka; `welltally edge` sends the settings, and --connect cannot read these tags"
        )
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
            metavar="[NAME=VALUE]...",
            help="A value for each input, by the tag's name or the run's key: gas_dp=250 or "
            '"pressure=50 barg". A plain number is in the tag\'s unit. For a counter, give'
            " its increase in the hour. You can also override any other key of the run.",
        ),
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Use the settings that applied at this time.", show_default="now"
        ),
    ] = None,
    units: UnitsOption = Units.METRIC,
) -> None:
    """Calculate one hour of steady flow, with every factor.

    Examples:
        welltally calc well/site.toml gas dp=250 pressure=50 temperature=35
    """
    from connectors.site_files import load_site_file
    from pipeline.commissioning.one_calculation import calculate

    lines = calculate(load_site_file(site).site, run, inputs or [], at, units.value)
    typer.echo("\n".join(lines))
