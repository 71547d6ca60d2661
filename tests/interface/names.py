"""Finds the public names in the code. `--add` puts the new ones into public.txt, and removes none.

A name is a subject and a word, such as ("command welltally recalc", "--from"). A line of the list
is a subject, a colon, and its words. After a word, `!` means required, `=` gives its default, `:`
a choice and `<` its variable.
"""

import csv
import enum
import importlib
import inspect
import io
import json
import re
import sys
import tempfile
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import typer
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from typer.main import get_command

import pipeline.cli
from connectors.entries import rows, sheets
from connectors.kafka.topics import Topics
from metering import doubts
from metering.calibration.proving_sheet import ProvingSheet
from metering.calibration.waterdraw_sheet import WaterdrawSheet
from metering.errors import InputError, StorageError
from metering.site.entry_sheets import AnalysisSheets, EntrySheets
from metering.site.header import Header
from metering.site.model import ENTRY_MODELS, RUN_KINDS
from metering.site.runs import FactorCurve, KFactor
from metering.site.site_file import SOURCE_KINDS
from metering.site.sums import SumRun
from metering.site.timeline import DatedChange
from metering.standards.limits import OutOfRangeError
from metering.wire import JsonFrame
from pipeline.web import api
from tests.interface import influxdb

LIST = Path(__file__).with_name("public.txt")
SITES = sorted(Path(__file__).parent.glob("*.toml"))
CHECKOUT = Path(pipeline.cli.__file__).parents[1]
MODULES = """aga3 aga3_1985 aga7 aga8 aga8_gross api11_1 api11_1_1980 api12_2_4 api20_1 gas_law
gpa2172 iso5167 iso5167_bodies iso6976 nx19 proving shrinkage standing_katz steel water_vapour
wet_gas"""
"""Of `metering.standards`. Whatever they define without a leading underscore is public, except:"""
INTERNAL = {"detail_of_each", "gerg2008_of_each"}


def listed():
    lines = (line.partition(": ") for line in LIST.read_text().splitlines())
    return {(subject, word) for subject, _, words in lines for word in words.split()}


def promised():
    """What was required may become optional."""
    return {(subject, word) for subject, word in listed() if not word.endswith("!")}


def as_text(names):
    words = defaultdict(list)
    for subject, word in sorted(names):
        words[subject].append(word)
    return "".join(f"{subject}: {' '.join(own)}\n" for subject, own in words.items())


def in_the_code():
    root = get_command(pipeline.cli.app)
    with influxdb.lines_kept() as lines:
        exported = list(columns(root))
        influxdb.write_the_rare_points()
    parts = commands(root), variables(), keys(), chart(), exported, routes(), kafka(), python()
    parts += made_up_columns(), kinds(), measurements(), influxdb.names_in(lines), exit_codes()
    return {(subject, str(word)) for part in parts for subject, words in part for word in words}


def commands(command, path="welltally"):
    subject, place = f"command {path}", 0
    yield subject, getattr(command, "commands", ())
    yield subject, command.context_settings.get("help_option_names", ())
    for one in command.params:
        names = [*one.opts, *one.secondary_opts]
        if one.param_type_name == "argument":
            names = [f"argument{(place := place + 1)}{'...' * (one.nargs < 0)}"]
        first, kind = names[0], one.type_descriptor.annotation
        yield subject, [*names, *[f"{first}!"] * one.required]
        yield subject, [f"{first}<{one.envvar}"] * bool(one.envvar)
        if one.default not in (None, False, ""):
            yield subject, [f"{first}={one.default}"]
        if inspect.isclass(kind) and issubclass(kind, enum.Enum):
            yield subject, [f"{first}:{choice.value}" for choice in kind]
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{path} {name}")


def exit_codes():
    """As the real entry point ends, after a command that has each outcome."""

    def code_after(error, *options):
        app = typer.Typer(add_completion=False)

        @app.command()
        def command():
            if error:
                raise error

        tuning = dict.fromkeys(("collect_garbage_rarely", "skip_unused_library_setup"), list)
        with (
            mock.patch.multiple(pipeline.cli, _narrowed=lambda _: app, **tuning),
            mock.patch("sys.argv", ["welltally", *options]),
            mock.patch("sys.excepthook"),  # Typer replaces it
            redirect_stderr(io.StringIO()),
        ):
            try:
                pipeline.cli.main()
            except SystemExit as ending:
                return ending.code

    codes = {
        "success": code_after(None),
        "unknown_option": code_after(None, "--unknown"),
        "bad_input": code_after(InputError()),
        "bad_stored_data": code_after(StorageError()),
        "no_answer": code_after(ConnectionError()),
        "ctrl_c": code_after(KeyboardInterrupt()),
    }
    yield "exit code", [f"{outcome}={code}" for outcome, code in codes.items()]
    failed_checks = in_source(r"typer\.Exit\((\d+)\)", "pipeline/commands")
    yield "exit code", [f"failed_check={code}" for code in failed_checks]


def in_source(pattern, *folders):
    paths = (path for folder in folders for path in (CHECKOUT / folder).rglob("*.py"))
    return {found for path in paths for found in re.findall(pattern, path.read_text("utf-8"))}


def variables():
    pattern = r'"(?:\$\{)?(WELLTALLY_[A-Z_]+)\}?"'
    yield "variable", in_source(pattern, "connectors", "dashboards", "pipeline")


def kinds():
    """The code has no one list of them, so these are the manual's, if the code still has them."""
    written = in_source(r'"(\w+)"', "metering", "processors", "connectors/sources")
    endings = tuple(in_source(r'f"\{\w+\}(_\w+)"', "processors/alarms"))
    for subject, page, heading in (
        ("alarm", "alarms", "Kind"),
        ("exception", "month-end", "`kind`"),
    ):
        text = (CHECKOUT / f"docs/{page}.md").read_text("utf-8")
        tables = "".join(re.findall(rf"(?m)^\| {heading} \|.*\n((?:\|.*\n)+)", text))
        first_cells = "".join(re.findall(r"(?m)^\|([^|]*)", tables))
        named = re.findall(r"`([a-z]\w+)`", first_cells)
        yield f"{subject} kind", [one for one in named if one in written or one.endswith(endings)]


def measurements():
    """From the source too, so that one without a sample in `influxdb.py` is noticed."""
    pattern = r"""(?:series|_line)\(\s*["'](\w+)["']"""
    yield "InfluxDB measurement", in_source(pattern, "connectors/influxdb")


def keys():
    tables = {"site": Header, "entries": EntrySheets, "analyses": AnalysisSheets} | ENTRY_MODELS
    tables |= {f"runs {kind}": run for kind, run in (RUN_KINDS | {"sum": SumRun}).items()}
    tables |= {f"sources {kind}": source for kind, source in SOURCE_KINDS.items()}
    tables |= {f"tags {kind}": source.ADDRESS for kind, source in SOURCE_KINDS.items()}
    for name, model in (tables | {"changes": DatedChange}).items():
        yield f"site-file {name}", keys_of(model)
    yield "sheet proving", keys_of(ProvingSheet)
    yield "sheet waterdraw", keys_of(WaterdrawSheet)
    yield "sheet entries", [*sheets.COLUMNS, *(f"kind:{kind}" for kind in rows.KINDS)]


def keys_of(model, prefix=""):
    for name, field in model.model_fields.items():
        if (key := prefix + (field.alias or name)) == "takes":  # a site file may not give it
            continue
        yield key
        if isinstance(field.default, str | int | float) and field.default != "":
            yield f"{key}={field.default}".replace(" ", "_")
        yield from [f"{key}!"] * field.is_required()
        for part in parts_of(field.annotation):
            if get_origin(part) is Literal:
                yield from (f"{key}:{choice}".replace(" ", "_") for choice in get_args(part))
            elif (
                inspect.isclass(part)
                and issubclass(part, BaseModel)
                and part not in (KFactor, FactorCurve)
            ):
                yield from keys_of(part, f"{key}.")


def parts_of(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from parts_of(argument)


def chart():
    schema = json.loads((CHECKOUT / "helm/welltally/values.schema.json").read_text())

    def values(node, prefix):
        if "$ref" in node:
            node = reduce(getitem, node["$ref"].split("/")[1:], schema)
        for name, below in node.get("properties", {}).items():
            yield from (prefix + name, *values(below, f"{prefix}{name}."))
        for below in (node.get("items"), node.get("additionalProperties")):
            yield from values(below, f"{prefix}*.") if isinstance(below, dict) else ()

    for value in values(schema, ""):
        yield f"chart {value.partition('.')[0]}", [value]


def columns(root):
    """From real exports, since a column appears only if a row has it."""

    def run(*arguments):
        output = io.TextIOWrapper(io.BytesIO(), "utf-8-sig")
        with redirect_stdout(output), redirect_stderr(io.StringIO()):
            root.main([*map(str, arguments), "--data", data], standalone_mode=False)
        output.seek(0)
        return next(csv.reader(output), [])

    with tempfile.TemporaryDirectory() as data:
        for site in SITES:
            run("run", site, "--influx", influxdb.URL)
        for kind in root.commands["export"].params[0].type_descriptor.annotation:
            yield f"export {kind}", run("export", kind)
        yield "export entries", run("export", "entries", "--units", "field")
        for units in ("metric", "field"):
            yield "export records", run("export", "records", "--period", "calc", "--units", units)
        yield "export records", run("export", "records", "--since", 0)


def made_up_columns():
    """Those whose names are put together from a figure's."""
    starts = in_source(r'f"(\w+)\{change\.figure\}"', "connectors/exports")
    yield "export with adjustments", [f"{start}FIGURE" for start in starts]
    yield "export records", [doubts.size_name(flag, "FIGURE") for flag in doubts.FROM_SAMPLES]
    yield "export records", doubts.use_names("TRANSMITTER", "FIGURE")


def routes():
    text = (CHECKOUT / "pipeline/service/endpoints.py").read_text()
    yield "route of a service", re.findall(r'case "(/\w+)"', text)
    text = (CHECKOUT / "pipeline/service/metrics.py").read_text()
    yield "metric", re.findall(r'"(welltally_\w+)"', text)
    document = get_openapi(title="API", version="1", routes=api.router.routes)
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            words = [method.upper(), *(one["name"] for one in route.get("parameters", ()))]
            for body in re.findall(r'schemas/([\w-]+)"', json.dumps(route.get("requestBody"))):
                words += document["components"]["schemas"][body].get("properties", ())
            yield f"route {path}", words


def kafka():
    named = (name for name, one in vars(Topics).items() if isinstance(one, property))
    found = (getattr(Topics("PREFIX"), name) for name in named)
    yield "topic or group", [name for name in found if isinstance(name, str)]
    yield "JSON frame", JsonFrame.__struct_fields__


def python():
    """An argument that can be given by position has its place before its name."""
    yield (
        "python errors",
        [f"{one.__module__}.{one.__name__}" for one in (InputError, OutOfRangeError)],
    )
    for name in MODULES.split():
        module = importlib.import_module(f"metering.standards.{name}")
        own = {
            key: one for key, one in vars(module).items() if key[0] != "_" and key not in INTERNAL
        }
        for key, one in own.items():
            sample = next(iter(one.values()), None) if isinstance(one, dict) else one
            if getattr(sample, "__module__", None) == module.__name__:
                yield f"python {name}", [key]
                yield f"python {name}.{key}", signature(one) if callable(one) else ()


def signature(function):
    found = inspect.signature(function, eval_str=True)
    for place, one in enumerate(found.parameters.values(), 1):
        name = one.name if one.kind is one.KEYWORD_ONLY else f"{place}.{one.name}"
        yield name if one.default is one.empty else f"{name}={one.default!r}".replace(" ", "")
    fields = getattr(found.return_annotation, "_fields", ())
    yield from (f"result.{place}.{field}" for place, field in enumerate(fields, 1))


if __name__ == "__main__":
    if sys.argv[1:] == ["--add"]:
        LIST.write_text(as_text(promised() | in_the_code()))
    else:
        print(as_text(in_the_code()), end="")
