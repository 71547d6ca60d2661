"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Units(StrEnum):
    METRIC = "metric"
    FIELD = "field"


SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
DataOption = Annotated[
    Path,
    typer.Option(
        "--data", envvar="WELLTALLY_DATA", metavar="DIR", help="Folder of the ledger and archive."
    ),
]
UnitsOption = Annotated[
    Units, typer.Option("--units", envvar="WELLTALLY_UNITS", help="The units to show.")
]
DatabaseOption = Annotated[
    str | None,
    typer.Option(
        "--database",
        envvar="WELLTALLY_DATABASE",
        metavar="URL",
        help="A PostgreSQL URL, in place of SQLite. Password: WELLTALLY_DATABASE_PASSWORD.",
    ),
]
InfluxOption = Annotated[
    str | None,
    typer.Option(
        "--influx",
        envvar="WELLTALLY_INFLUX",
        metavar="URL",
        help="InfluxDB, such as http://127.0.0.1:8086. Token: WELLTALLY_INFLUX_TOKEN.",
    ),
]
InfluxBucketOption = Annotated[
    str,
    typer.Option("--influx-bucket", envvar="WELLTALLY_INFLUX_BUCKET", help="Bucket or database."),
]
InfluxOrgOption = Annotated[
    str,
    typer.Option("--influx-org", envvar="WELLTALLY_INFLUX_ORG", help="Organisation (InfluxDB 2)."),
]
DEFAULT_DATA = Path("data")
