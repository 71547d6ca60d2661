"""The dashboards of one meter run, and of meter health."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from dashboards.display import shown
from dashboards.grafana.influxql import chosen, converted, in_force, over_time, tag_values
from dashboards.grafana.operations import PRODUCTS, SITE, active_alarms, volumes
from dashboards.grafana.panels import (
    DASHED,
    DATE,
    Figure,
    Plot,
    Table,
    board,
    coloured,
    site_annotations,
    variable,
)
from metering.quantities import UnitSystem, column

_RUN = chosen("site", "run")
_VOLUMES = [f"{product}_sm3" for product in PRODUCTS]
_TIMES = ("missing_s", "estimated_s", "substituted_s")
# As the export has them, so that a record can be redone from the screen. Metric, then field.
_LABELS = {
    "differential_pa": ("kPa", "inH2O"),
    "pressure_pa": ("kPa absolute", "psia"),
    "temperature_k": ("°C", "°F"),
    "imv": ("Sm³ per kPa h", "Mcf per √(psia inH2O) h"),
    "bmv": ("standard / actual volume",) * 2,
    "meter_factor": ("factor",) * 2,
}


def meter_run(units: UnitSystem) -> Dashboard:
    def exported(key: str, function: str = "") -> str:
        stored = column(key, "metric")
        field = f"{function}({stored.name})" if function else stored.name
        return converted(field, column(key, units), stored)

    def figure(title: str, key: str) -> Plot:
        source = in_force([column(key, "metric").name], "calc", _RUN)
        query = over_time(exported(key, "mean"), source)
        about = "While flowing. Empty if this kind of run has none."
        return Plot(title, _LABELS[key][units == "field"], [(title, query)], about, width=8)

    def records(period: str, title: str) -> Table:
        keys = ("differential_pa", "pressure_pa", "temperature_k", "integral_value", "imv", "bmv")
        plain = ("quality", "revision", "flow_time_s", "missing_s", "flags")
        fields = [*_VOLUMES, *(column(key, "metric").name for key in keys), *plain]
        columns = [f'{exported(key)} AS "{column(key, units).name}"' for key in keys]
        return Table(
            title,
            f"SELECT {', '.join([volumes(units), *plain, *columns])} "
            f"FROM {in_force(fields, period, _RUN)}",
            "The latest revision of each that begins in the time range.",
            time="Start",
        )

    rates = in_force([f"{volume}_d" for volume in _VOLUMES], "calc", _RUN)
    terms = {product: f"{product}_sm3_u95_pct" for product in PRODUCTS}
    uncertainty = ", ".join(f"{field} AS {product}" for product, field in terms.items())
    quality = ", ".join(f"{name} / 60 AS {name.removesuffix('_s')}" for name in _TIMES)
    panels: list[Plot | Table | Figure] = [
        Plot("Rates", "", [("$col", over_time(volumes(units, "_d", "mean"), rates))], width=24),
        figure("Differential", "differential_pa"),
        figure("Pressure", "pressure_pa"),
        figure("Temperature", "temperature_k"),
        figure("IMV", "imv"),
        figure("BMV", "bmv"),
        figure("Meter factor", "meter_factor"),
        Plot(
            "Time not measured",
            "min in the hour",
            [("$col", f"SELECT {quality} FROM {in_force(_TIMES, 'hour', _RUN)}")],
            bars=True,
        ),
        Plot(
            "Uncertainty of the hour",
            "% at 95 % confidence",
            [("$col", f"SELECT {uncertainty} FROM {in_force([*terms.values()], 'hour', _RUN)}")],
            "Needs `accuracy` on the tags or `meter_uncertainty` on the run.",
        ),
        records("hour", "Hourly records"),
        records("day", "Contract days"),
    ]
    variables = [
        variable("site", "Site", tag_values("record", "site")),
        variable("run", "Run", tag_values("record", "run", SITE)),
    ]
    return board("meter-run", "Meter run", panels, variables, site_annotations(), span="2d")


def meter_health(units: UnitSystem) -> Dashboard:
    check = chosen("site", "check")

    def difference(product: str) -> tuple[str, str]:
        pair = ", ".join(
            in_force([f"{product}_sm3_d AS {name}"], "calc", chosen("site", run=name))
            for name in ("watched", "against")
        )
        means = over_time("mean(watched) AS watched, mean(against) AS against", pair)
        return product, f"SELECT 100 * (watched / against - 1) FROM ({means}) WHERE against > 0"

    def tolerance(name: str, factor: int) -> tuple[str, str]:
        return name, over_time(f"{factor} * mean(tolerance)", '"check"', check)

    def by_run(title: str, unit: str, field: str, select: str, about: str = "") -> Plot:
        query = over_time(select, in_force([field], "calc", SITE, '"run"'), by='"run"')
        return Plot(title, unit, [("$tag_run", query)], about)

    differential = shown("differential", units)
    stored = column("differential_pa", "metric")
    episodes = (
        "SELECT last(active), start_ms, end_ms, summary FROM alarm "
        f'WHERE {SITE} AND $timeFilter GROUP BY time(1s), "subject", "kind" fill(none)'
    )
    panels: list[Plot | Table | Figure] = [
        active_alarms(),
        Plot(
            "Run against its check meter",
            "% difference",
            [*map(difference, ("gas", "oil")), tolerance("upper", 100), tolerance("lower", -100)],
            "A slope is drift. The dashed lines are the check's tolerance.",
            width=24,
            step="15m",
            styles={name: {**DASHED, **coloured("red")} for name in ("upper", "lower")},
        ),
        by_run("Meter factors", "factor", "meter_factor", "mean(meter_factor)"),
        by_run(
            "Orifice differentials",
            differential.name,
            stored.name,
            converted(f"mean({stored.name})", differential, stored),
            "Keep each within 20 to 80 % of its transmitter's span.",
        ),
        by_run("Missing time", "s", "missing_s", "sum(missing_s)"),
        by_run("Estimated time", "s", "estimated_s", "sum(estimated_s)"),
        Table(
            "Alarms raised in the time range",
            'SELECT start_ms AS "From", end_ms AS "To", summary AS "What was wrong" '
            f'FROM ({episodes}) GROUP BY "subject", "kind"',
            styles={"From": DATE, "To": DATE, "What was wrong": {"custom.minWidth": 500}},
        ),
    ]
    variables = [
        variable("site", "Site", tag_values("record", "site")),
        variable("check", "Check", tag_values("check", "check", SITE)),
        variable("watched", "Run", tag_values("check", "run", check)),
        variable("against", "Against", tag_values("check", "against", check)),
    ]
    title = "Meter health and drift"
    return board("meter-health", title, panels, variables, site_annotations(), span="2d")
