"""The options of the commands that send alarms."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from connectors.secrets import read_secret
from metering.errors import InputError
from metering.times import HOUR, MINUTE
from pipeline.commands.kafka_options import option

if TYPE_CHECKING:
    from connectors.notify.receivers import Receiver
    from pipeline.notifier.notifier import Setup

VARIABLE = "WELLTALLY_NOTIFY"


@dataclass(frozen=True)
class Recipients:
    notify: Annotated[
        list[str] | None,
        typer.Option(
            "--notify",
            metavar="URL",
            help="Send alarms to this Apprise URL; severity=critical or site=ID may stand before "
            f"it. Put a URL with a secret in {VARIABLE} or {VARIABLE}_FILE, one to a line.",
        ),
    ] = None
    notify_link: Annotated[
        str,
        option(
            "--notify-link",
            "Where messages link to: the console, as https://HOST/alarms/{id}; Grafana's address; "
            "or an address with {site} in it.",
            metavar="URL",
        ),
    ] = ""

    def receivers(self) -> "list[Receiver]":
        given, origin = self.notify, "--notify"
        if not given:
            if (secret := read_secret(VARIABLE)) is None:
                return []
            given, origin = [secret], VARIABLE if os.environ.get(VARIABLE) else f"{VARIABLE}_FILE"
        from connectors.notify.receivers import open_receivers

        return open_receivers(given, origin)

    def link(self) -> str:
        link = self.notify_link.strip()
        try:
            parts = urlsplit(link)
        except ValueError:
            parts = urlsplit("")
        if link and not (parts.scheme in ("http", "https") and parts.netloc and " " not in link):
            raise InputError("--notify-link: give an address such as https://grafana.example.com")
        if parts.password:
            raise InputError("--notify-link: it is shown in every message, so remove the password")
        return link


@dataclass(frozen=True)
class NotifyOptions(Recipients):
    notify_repeat_minutes: Annotated[
        float,
        option(
            "--notify-repeat-minutes",
            "Send a critical alarm again this often, until it is acknowledged.",
            min=0.01,
            max=1e5,
        ),
    ] = 30
    notify_age_hours: Annotated[
        float,
        option(
            "--notify-age-hours",
            "In a site's first data, alarms older than this are history and are not sent.",
            min=0.01,
            max=1e6,
        ),
    ] = 24

    def setup(self) -> "Setup | None":
        if not (receivers := self.receivers()):
            return None
        from pipeline.notifier.notifier import Setup
        from processors.notifying.schedule import Timing

        repeat, age = self.notify_repeat_minutes * MINUTE, self.notify_age_hours * HOUR
        if math.isnan(repeat + age):
            raise InputError("--notify-repeat-minutes and --notify-age-hours take numbers")
        return Setup(receivers, Timing(round(repeat), round(age)), self.link())
