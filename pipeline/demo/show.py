"""`welltally demo`: a simulated well test, live in the terminal."""

import sys
import tempfile
from collections import defaultdict
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, Group
from rich.live import Live as LiveDisplay
from rich.table import Table
from rich.text import Text

from connectors.ledger import Ledger
from dashboards.report import write_report
from metering.messages import Alarm, Live, Message, Record
from metering.site.model import Site
from metering.site.site_file import SiteFile, parse_site_file
from metering.times import from_seconds, to_datetime
from pipeline.demo.dates import ending_now, simulator_of
from pipeline.demo.truth import true_totals
from pipeline.embedded.foreground import run_site
from pipeline.terminal import unescaped

if TYPE_CHECKING:
    from connectors.influxdb import InfluxSink


def demo_text(moved_for: Path | None) -> str:
    text = files("pipeline.demo").joinpath("site.toml").read_text("utf-8")
    return ending_now(text, moved_for) if moved_for else text


def demo_site(*, fast: bool, moved_for: Path | None = None) -> SiteFile:
    lines = demo_text(moved_for).encode().splitlines()
    kept = (line for line in lines if not (fast and line.startswith(b"speed")))
    return parse_site_file(b"\n".join(kept), Path("site.toml"))


def run_demo(
    data: Path | None, influx: "InfluxSink | None", *, fast: bool, recent: bool = False
) -> Path:
    """Gives the data folder. A `recent` test, or one for InfluxDB, ends at the last full hour."""
    data = data or Path(tempfile.mkdtemp(prefix="welltally-demo-"))
    site_file = demo_site(fast=fast, moved_for=data if influx or recent else None)
    board = _Board(site_file.site)
    with LiveDisplay(board, console=Console(file=unescaped(sys.stderr)), refresh_per_second=5):
        run_site(site_file, data, None, influx, board.see)
    console = Console(file=unescaped(sys.stdout), markup=False, highlight=False, soft_wrap=True)
    with Ledger.open(data) as ledger:
        console.print(_totals(site_file, ledger))
        write_report(ledger, data, data / "report.html")
    console.print(f"Report: {(data / 'report.html').resolve().as_uri()}")
    console.print(f"Records: welltally export records --data {data}")
    return data


class _Board:
    """The live table. Rich draws it from another thread, so `see` only replaces values."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._live: Live | None = None
        self._volumes: dict[str, float] = defaultdict(float)
        self._quality: dict[str, str] = {}
        self._alarms: dict[tuple[str, str, int], Alarm] = {}

    def see(self, message: Message) -> None:
        if isinstance(message, Live):
            self._live = message
        elif isinstance(message, Alarm):
            self._alarms = self._alarms | {(message.subject, message.kind, message.start): message}
        elif isinstance(message, Record) and message.period == "calc":
            self._volumes[message.run] += message.totals.get(_volume(self._site, message.run), 0.0)
            self._quality[message.run] = message.quality

    def __rich__(self) -> Group:
        live = self._live
        title = f"A simulated well test, {self._time(live.time) if live else 'starting'}"
        table = _table(title, "Rate, Sm3/d", "So far, Sm3", "Last minute")
        for run in self._site.runs:
            name = _volume(self._site, run)
            rate = ((live.rates.get(run) if live else None) or {}).get(name)
            table.add_row(
                run,
                name.removesuffix("_sm3"),
                "-" if rate is None else f"{rate * 86_400:,.1f}",
                f"{self._volumes[run]:,.1f}",
                self._quality.get(run, "-"),
            )
        alarms = [
            Text(
                f"{self._time(alarm.start)}  {alarm.subject}: {alarm.kind}"
                + (f", cleared {self._time(alarm.end)}" if alarm.end else ""),
                style="dim" if alarm.end else "bold red",
            )
            for alarm in self._alarms.values()
        ]
        return Group(table, *alarms, Text())

    def _time(self, time: int) -> str:
        return f"{to_datetime(time, self._site.header.timezone):%a %H:%M}"


def _totals(site_file: SiteFile, ledger: Ledger) -> Table:
    site, (source,) = site_file.site, site_file.sources.values()
    table = _table("Totals", "Measured, Sm3", "True, Sm3", "Difference")
    table.caption = (
        "Two meters were made to drift. A second meter found gas-check; "
        "the choke alone found well-b."
    )
    test = simulator_of(site_file)
    end = (test.start or 0) + from_seconds(test.duration or 0)  # `--serve` may have gone on
    for run in site.runs:
        name = _volume(site, run)
        hours = ledger.records(period="hour", site=site.id, run=run, end=end)
        measured = sum(hour.totals.get(name, 0.0) for hour in hours)
        true = true_totals(source, run)[name]
        table.add_row(
            run,
            name.removesuffix("_sm3"),
            f"{measured:,.1f}",
            f"{true:,.1f}",
            f"{100 * (measured / true - 1):+.3f} %",
        )
    return table


def _table(title: str, *figures: str) -> Table:
    table = Table("Run", "Product", title=title, box=box.SIMPLE_HEAD)
    for heading in figures:
        table.add_column(heading, justify="right")
    return table


def _volume(site: Site, run: str) -> str:
    return f"{site.runs[run].first.main_product()}_sm3"
