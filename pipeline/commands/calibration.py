"""`welltally prove` and `welltally waterdraw`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metering.errors import InputError

if TYPE_CHECKING:
    from metering.calibration.report import CalibrationReport

SheetArgument = Annotated[
    Path, typer.Argument(metavar="SHEET", help="The field sheet: a TOML file with the readings.")
]
HtmlOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also write the report as a page to print.")
]


def prove(sheet: SheetArgument, html: HtmlOption = None) -> None:
    """Calculate a meter proving or a shrinkage test.

    It also prints the dated change to add to the site file. The exit code is 1 if the test fails
    its limits.

    Examples:
        welltally prove proving.toml --html proving.html
    """
    from metering.calibration.proving import proving_report

    _publish(proving_report(_read(sheet), str(sheet)), sheet, html)


def waterdraw(sheet: SheetArgument, html: HtmlOption = None) -> None:
    """Calculate a prover's base volume from a waterdraw.

    It follows API MPMS 12.2.4. The exit code is 1 if the waterdraw fails its limits.

    Examples:
        welltally waterdraw waterdraw.toml --html waterdraw.html
    """
    from metering.calibration.waterdraw import waterdraw_report

    _publish(waterdraw_report(_read(sheet), str(sheet)), sheet, html)


def _read(sheet: Path) -> bytes:
    from metering.documents import MAX_DOCUMENT_BYTES

    try:
        with sheet.open("rb") as file:
            return file.read(MAX_DOCUMENT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{sheet}: {error.strerror}; give the path of a field sheet") from None


def _publish(report: "CalibrationReport", sheet: Path, html: Path | None) -> None:
    from dashboards.calibration import render_html, render_text

    if html is not None:
        if html.suffix.lower() == ".toml" or (html.exists() and html.samefile(sheet)):
            raise InputError(f"--html {html} could overwrite a sheet; use a name like report.html")
        try:
            html.write_text(render_html(report), encoding="utf-8")
        except OSError as error:
            raise InputError(f"--html {html}: {error.strerror}; choose another path") from None
    typer.echo(render_text(report), nl=False)
    if report.failed:
        typer.echo(f"{sheet}: {report.verdict}", err=True)
        raise typer.Exit(1)
