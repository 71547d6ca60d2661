import pytest
import typer
from typer.testing import CliRunner

from metering.errors import InputError
from pipeline.commands.calibration import prove, waterdraw
from tests.metering.calibration.sheets import EXAMPLES, example

app = typer.Typer()
app.command()(prove)
app.command()(waterdraw)


def run(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("sheet", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_each_example_is_accepted_however_windows_saves_it(sheet, tmp_path):
    command = sheet.stem.split("-")[0]
    clean = run(command, sheet)
    assert (clean.exit_code, clean.stderr) == (0, "")
    assert "\nACCEPTED\n" in clean.stdout
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        text = sheet.read_text(encoding="utf-8").replace(" deg", " °").replace("\n", "\r\n")
        (tmp_path / "saved.toml").write_bytes(text.encode(encoding))
        assert run(command, tmp_path / "saved.toml").stdout == clean.stdout


def test_a_proving_ends_with_its_change():
    lines = run("prove", EXAMPLES / "prove-tank.toml").stdout.splitlines()
    assert lines[-5] == "[[runs.oil.changes]]"
    assert lines[-1].startswith("meter_factor = ")


def test_a_failure_prints_its_report_and_exits_with_1(tmp_path):
    sheet, page = tmp_path / "sheet.toml", tmp_path / "report.html"
    sheet.write_bytes(example("waterdraw-unidirectional", ("30 gpm", "55 gpm")))
    result = run("waterdraw", sheet, "--html", page)
    assert result.exit_code == 1
    for text in (result.stdout, result.stderr, page.read_text(encoding="utf-8")):
        assert "FAILED: flow rate change between runs, clause 9.1 b" in text


def test_the_page_stands_alone_and_names_stay_text(tmp_path):
    sheet, page = tmp_path / "sheet.toml", tmp_path / "report.html"
    sheet.write_bytes(example("prove-tank", ("metering technician", "<i>A & B</i> {{ 1 }}")))
    run("prove", sheet, "--html", page)
    html = page.read_text(encoding="utf-8")
    assert html.count("&lt;i&gt;A &amp; B&lt;/i&gt; {{ 1 }}") == 2
    assert not any(text in html for text in ("<i>", "src=", "href=", "url("))


def test_bad_paths_are_input_errors_and_the_sheet_survives(tmp_path):
    sheet = tmp_path / "sheet.txt"
    sheet.write_bytes(example("prove-tank"))
    for arguments, message in [
        ([tmp_path / "absent.toml"], "give the path of a field sheet"),
        ([sheet, "--html", sheet], "could overwrite a sheet"),
        ([sheet, "--html", tmp_path / "absent" / "report.html"], "choose another path"),
    ]:
        with pytest.raises(InputError, match=message):
            run("prove", *arguments)
    assert sheet.read_bytes() == example("prove-tank")
