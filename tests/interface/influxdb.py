"""The tags and fields of each measurement, read from the lines that InfluxDB would be sent."""

import re
from contextlib import contextmanager
from unittest import mock

from connectors.influxdb import InfluxSink
from metering.health import SiteHealth
from metering.messages import Alarm, ChokeHour, Event, Settings, Trend
from pipeline.demo.show import demo_site

URL = "http://127.0.0.1:9"
"""Nothing is sent there."""
_ESCAPED_OR_TEXT = re.compile(r'\\.|(?<==)"(?:\\.|[^"\\])*"')


@contextmanager
def lines_kept():
    """Within it, `--influx URL` writes to the list."""
    lines = []
    server = mock.Mock(write=lines.extend, clock_lead=lambda: 0, query=lambda _: [])
    with mock.patch("connectors.influxdb.sink.Server", return_value=server):
        yield lines


def write_the_rare_points():
    """Those that two quiet hours do not bring: of chokes, checks, alarms and a live site."""
    site = demo_site(fast=True).site
    fault = {"site": site.id, "subject": "a", "kind": "b"}
    words = {"start": 0, "severity": "warning", "summary": "c", "advice": "d"}
    trend = Trend(
        site=site.id,
        times=[0],
        tags={"downhole_p": [1.0]},
        dimensions={"downhole_p": "pressure"},
        chokes={"main": [0.5]},
        choke_hours=[ChokeHour("main", 0, 1.0, 1.0, 0.0, 0.03)],
    )
    with InfluxSink(URL) as influx:
        handling = mock.Mock(state=lambda *_: "cleared")
        handling.shelving.return_value = handling.acknowledgement.return_value = None
        influx.show_handling(handling)
        influx.write([Settings(site=site.id, document=site.document), trend])
        influx.write([Event(**fault, time=0, detail="c"), Alarm(**fault, **words, end=1)])
        influx.write_health(1, [SiteHealth(site.id, True, 0, 0, {"gas": 0}, frozenset())])


def names_in(lines):
    """A field is a number, unless `:text` follows it."""
    for line in lines:
        plain = _ESCAPED_OR_TEXT.sub(lambda found: '"' * (found[0][0] == '"'), line)
        series, fields, _ = plain.split(" ")
        measurement, *tags = series.split(",")
        yield "InfluxDB measurement", [measurement]
        yield f"InfluxDB {measurement}", [f"tag:{tag.partition('=')[0]}" for tag in tags]
        for name, value in (field.split("=") for field in fields.split(",")):
            yield f"InfluxDB {measurement}", [name + ":text" * (value == '"')]
