"""What the commands print: users' text stays text, and `-h` gives help."""

import io
import sys

import pytest

from pipeline import cli
from pipeline.commands.export import deliver
from pipeline.commands.progress_bar import Terminal
from pipeline.terminal import controls_escaped


class Screen(io.BytesIO):
    def isatty(self):
        return True


@pytest.fixture
def main(monkeypatch):
    """Runs the command's own entry point, and gives the exit code and all that it printed."""
    monkeypatch.setattr(cli, "collect_garbage_rarely", lambda: None)
    monkeypatch.setattr(cli, "skip_unused_library_setup", lambda: None)

    def run(*arguments, encoding="utf-8"):
        screen = io.TextIOWrapper(Screen(), encoding, write_through=True)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["welltally", *map(str, arguments)])
            patch.setattr(sys, "stdout", screen)
            patch.setattr(sys, "stderr", screen)
            with pytest.raises(SystemExit) as ended:
                cli.main()
        return ended.value.code, screen.buffer.getvalue().decode(encoding)

    return run


@pytest.mark.parametrize(("encoding", "letter"), [("utf-8", "Ł"), ("ascii", r"\u0141")])
def test_a_file_cannot_steer_the_terminal(main, tmp_path, encoding, letter):
    path = tmp_path / "Ł\x1b]0;title\x07\r\x9b\u202e.csv"
    for code, content in (0, "time,flow\n2026-01-01 00:00,1\n2026-01-01 00:01,2\n"), (2, "\0"):
        path.write_text(content)
        ended, shown = main("preview", path, encoding=encoding)
        assert ended == code
        assert letter + r"\u001b]0;title\u0007\u000d\u009b\u202e.csv" in shown
        assert shown.replace("\n", "").isprintable()


@pytest.mark.parametrize(("device", "escape"), [(Screen, rb"\u001b"), (io.BytesIO, b"\x1b")])
def test_an_export_is_escaped_only_on_a_terminal(monkeypatch, device, escape):
    output = io.TextIOWrapper(device(), "utf-8", write_through=True)
    monkeypatch.setattr(sys, "stdout", output)
    with controls_escaped():
        deliver([b"\x1b[2J\t\xc5", b"\x81\r\n"], None)
    assert output.buffer.getvalue() == escape + "[2J\tŁ\r\n".encode()


def test_the_progress_bar_still_erases_itself(capsys):
    with controls_escaped():
        terminal = Terminal(sys.stderr)
        terminal._is_drawn = True
        terminal.write("\x1b[1A")
    assert capsys.readouterr().err == "\r\x1b[K" + r"\u001b[1A"


@pytest.mark.parametrize("command", [[], ["export"], ["alarms", "list"]])
def test_h_is_help(main, command):
    code, shown = main(*command, "-h")
    assert (code, shown) == main(*command, "--help")
    assert (code, shown[:6]) == (0, "Usage:")
