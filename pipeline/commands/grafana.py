"""`welltally grafana`."""

from pathlib import Path
from typing import Annotated

import typer

from metering.errors import InputError
from pipeline.commands.options import InfluxBucketOption, Units, UnitsOption

app = typer.Typer(help="Dashboards and alert rules for Grafana.", no_args_is_help=True)

WEBHOOK_VARIABLE = "WELLTALLY_ALERT_WEBHOOK"
_EmailOption = Annotated[
    list[str] | None,
    typer.Option(
        "--email",
        envvar="WELLTALLY_ALERT_EMAIL",
        metavar="ADDRESS",
        help=f"Send alerts here; repeat for more. For a webhook, set {WEBHOOK_VARIABLE}.",
    ),
]


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write.")] = Path(
        "grafana"
    ),
    units: UnitsOption = Units.METRIC,
    email: _EmailOption = None,
) -> None:
    """Write provisioning files. They hold no secret: Grafana fills in WELLTALLY_* variables."""
    from connectors.secrets import read_secret
    from dashboards.grafana.provisioning import files, resources

    given = resources(
        units.value,
        influx="${WELLTALLY_INFLUX}",
        bucket="${WELLTALLY_INFLUX_BUCKET}",
        token="${WELLTALLY_INFLUX_TOKEN}",
        ca_certificate=_influx_authority(),
        emails=_checked(email),
        webhook=f"${{{WEBHOOK_VARIABLE}}}" if read_secret(WEBHOOK_VARIABLE) else "",
    )
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; name a folder")
    for name, text in files(given).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8", newline="\n")
    typer.echo(f"Wrote {folder}; mount it at /etc/grafana/provisioning.", err=True)


@app.command()
def push(
    grafana: Annotated[
        str,
        typer.Option(
            envvar="WELLTALLY_GRAFANA",
            metavar="URL",
            help="Such as http://127.0.0.1:3000. Token: WELLTALLY_GRAFANA_TOKEN.",
        ),
    ],
    influx: Annotated[
        str,
        typer.Option(
            envvar="WELLTALLY_INFLUX",
            metavar="URL",
            help="InfluxDB, as Grafana reaches it. Grafana is given WELLTALLY_INFLUX_TOKEN.",
        ),
    ],
    bucket: InfluxBucketOption = "welltally",
    units: UnitsOption = Units.METRIC,
    email: _EmailOption = None,
) -> None:
    """Create or update the data source, dashboards and alerts over HTTP."""
    from connectors import grafana_push
    from connectors.http_settings import read_token
    from connectors.influxdb.server import TOKEN_VARIABLE, check_influx_url
    from dashboards.grafana.provisioning import resources

    check_influx_url(influx)
    given = resources(
        units.value,
        influx,
        bucket,
        token=read_token(TOKEN_VARIABLE),
        ca_certificate=_influx_authority(),
        emails=_checked(email),
        webhook=read_token(WEBHOOK_VARIABLE),
    )
    grafana_push.push(grafana, given)
    counts = f"{len(given.dashboards)} dashboards and {len(given.rule_group['rules'])} alert rules"
    typer.echo(f"Pushed {counts} to {grafana.rstrip('/')}/dashboards/f/{given.folder}", err=True)
    if not given.receivers:
        typer.echo("Say who gets the alerts: --email, or the contact point in Grafana.", err=True)


def _influx_authority() -> str:
    from connectors.http_settings import ca_file
    from connectors.influxdb.server import CA_VARIABLE

    path = ca_file(CA_VARIABLE)
    return Path(path).read_text(encoding="ascii", errors="ignore") if path else ""


def _checked(emails: list[str] | None) -> list[str]:
    for address in emails or []:
        if "@" not in address.strip("@"):
            raise InputError(f"--email: {address!r} is not an address")
    return emails or []
