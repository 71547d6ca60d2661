"""Writes commands.md from the commands' own help: `python docs/generate_command_reference.py`."""

# ruff: noqa: E501

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from pipeline.cli import app
from pipeline.commands.help_pages import Parameter, broken, parameters_of, text_of

PAGE = Path(__file__).with_name("commands.md")
INTRODUCTION = """\
# Commands

This page lists every command and option. `welltally COMMAND --help` (or `-h`) shows the same text,
and `welltally --version` shows the version. `docs/generate_command_reference.py` writes this page.

Write a time like `2026-03-02T14:30`. It is in the site's time zone, unless it has an offset such as
`+01:00`. A date alone is the start of that contract day; for `calc` and `enter`, it is midnight.
`--to` is not included, so March is `--from 2026-03-01 --to 2026-04-01`.

On a terminal, long work shows a progress bar on standard error, after about a second. The bar names
the current step, and gives its fraction done and its time left. If it cannot tell those, it gives
the time so far. The services show no bar, and `export` shows one only when it writes to a file.

A control character other than a tab or a line end is printed as its code, such as `\\u001b`, so
that it cannot steer the terminal. An export to a file or a pipe keeps the character itself.
"""
SHARED = """\
## Shared options

An option on the command line overrides its variable.
"""
ENDING = """\
## Other variables

Give secrets in these variables, because other users of a machine can read a command line. For each
one marked *secret*, you can instead add `_FILE` to its name, and give the path of a file that holds
the value.

| Variable | Meaning |
| --- | --- |
| `WELLTALLY_DATABASE_PASSWORD` | The password for `--database`. *Secret.* |
| `WELLTALLY_KAFKA_PASSWORD` | The password for `--kafka-user`. *Secret.* |
| `WELLTALLY_KAFKA_KEY_PASSWORD` | The password of the client certificate's key. *Secret.* |
| `WELLTALLY_INFLUX_TOKEN` | InfluxDB's token, or `user:password` for InfluxDB 1. *Secret.* |
| `WELLTALLY_INFLUX_CA_FILE` | The certificate authority to trust for InfluxDB, in PEM format. |
| `WELLTALLY_INFLUX_LIVE_DAYS` | How many days InfluxDB keeps live points: 2 or more, or 0 for ever. The default is 7. |
| `WELLTALLY_INFLUX_PASSWORD` | Grafana reads this one, after `grafana export --influx-user`. |
| `WELLTALLY_NOTIFY` | The URLs that get alarms, one per line. `--notify` overrides it. *Secret.* |
| `WELLTALLY_API_TOKEN` | A token of your choice, with which a program can read from `serve`. *Secret.* |
| `WELLTALLY_GRAFANA_TOKEN` | The token for `grafana push`, or `user:password`. *Secret.* |
| `WELLTALLY_GRAFANA_CA_FILE` | The certificate authority to trust for Grafana, in PEM format. |
| `WELLTALLY_ALERT_WEBHOOK` | The URL to which Grafana sends its alerts. *Secret.* |

A [site file](site-file.md) names further variables for the passwords of its sources.

## Exit codes

| Code | Meaning |
| --- | --- |
| 0 | Success. |
| 2 | You must correct something that you gave: an option, a file, or the stored data. The message says what. |
| 1 | Any other failure, such as a server that does not answer, or a check that found a fault. |
| 130 | You pressed Ctrl-C. Commands that are meant to be stopped, such as `run` and the services, save their work and end with 0. |
"""
_OWN = ("Arguments", "Options")


def commands(group: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Every command that does something, by its whole name, such as "alarms list"."""
    for name, command in group.items():
        if hasattr(command, "commands"):
            yield from commands(command.commands, f"{path}{name} ")
        else:
            yield path + name, command


def page() -> str:
    root: Any = get_command(app)
    shared: dict[str, dict[Parameter, None]] = {}
    for _, command in commands(root.commands):
        for one in parameters_of(command):
            if one.section not in _OWN:
                shared.setdefault(one.section, {})[one] = None
    parts = [INTRODUCTION, "| Who | Commands |\n| --- | --- |"]
    for users, group in root.sections().items():
        links = (f"[`{name}`](#{_anchor(name)})" for name, _ in commands(group))
        parts.append(f"| {users} | {', '.join(links)} |")
    parts.append("")
    for users, group in root.sections().items():
        parts.append(f"## {users}\n")
        for name, command in commands(group):
            parts += _command(name, command, shared)
    parts.append(SHARED)
    for title, options in sorted(shared.items()):
        parts += [f"### {title}\n", *_table(options)]
    return "\n".join([*parts, ENDING])


def _command(name: str, command: Any, shared: dict[str, dict[Parameter, None]]) -> Iterator[str]:
    paragraphs, examples = text_of(command)
    parameters = parameters_of(command)
    yield f"### {name}\n\n{_marked(' '.join(paragraphs))}\n"
    yield from (f"    {line}" for example in examples for line in broken(example, 100))
    yield ""
    own = [one for one in parameters if one.section in _OWN]
    yield from _table(sorted(own, key=lambda one: _OWN.index(one.section)))
    links = []
    for title, options in sorted(shared.items()):
        taken = [one for one in options if one in parameters]
        if len(taken) == len(options) and not title.startswith("Common"):
            links.append(f"[{title}](#{_anchor(title)})")
        else:
            links += [f"[`{one.usage.split()[0]}`](#{_anchor(title)})" for one in taken]
    if links:
        yield f"Shared options: {', '.join(links)}.\n"


def _table(parameters: Iterable[Parameter]) -> Iterator[str]:
    rows = []
    for one in parameters:
        is_words = " " in one.default or one.default in ("", "required", "now")
        default = _marked(one.default) if is_words else f"`{one.default}`"
        meaning = _marked(one.meaning + (one.variable and f" Or set {one.variable}."))
        cells = (f"`{one.usage}`", default, meaning)
        rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    if rows:
        yield from ("| Argument or option | Default | Meaning |\n| --- | --- | --- |", *rows, "")


def _marked(text: str) -> str:
    """Options, variables and addresses as code."""
    code = r"--[a-z][a-z-]*|WELLTALLY_[A-Z_*]+|[a-z]+://\S*[^\s.,]"
    return re.sub(
        rf"`[^`]*`|({code})", lambda found: f"`{found[1]}`" if found[1] else found[0], text
    )


def _anchor(heading: str) -> str:
    return heading.lower().replace(" ", "-")


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
