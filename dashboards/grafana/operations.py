"""The dashboards across sites: everything at a glance, and the pipeline itself."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from dashboards.display import shown
from dashboards.grafana.influxql import (
    ALARM_MEMORY,
    NOW,
    SITES,
    chosen,
    converted,
    in_force,
    over_time,
    tag_values,
)
from dashboards.grafana.panels import DATE, Figure, Plot, Table, board, variable, warning_from
from metering.quantities import UnitSystem

PRODUCTS = ("gas", "oil", "water")
SITE = chosen("site")


def active_alarms(where: str = SITE) -> Table:
    return Table(
        "Active alarms",
        'SELECT start_ms AS "Since", severity AS "Severity", summary AS "What is wrong", '
        f'advice AS "What to check" FROM {_alarm_states(where)} WHERE is_active = 1 '
        'GROUP BY "site", "subject", "kind"',
        "Whatever the time range, and however long ago they were raised.",
        styles={"Since": DATE, "What is wrong": _WIDE, "What to check": _WIDE},
        empty="None",
    )


_WIDE = {"custom.minWidth": 380, "custom.inspect": True}


def _alarm_states(where: str) -> str:
    return (
        "(SELECT last(active) AS is_active, start_ms, severity, summary, advice FROM alarm_state "
        f'WHERE {where} AND time > now() - {ALARM_MEMORY} GROUP BY "site", "subject", "kind")'
    )


def volumes(units: UnitSystem, suffix: str = "", function: str = "") -> str:
    """The three products' columns: volumes, or with the suffix `_d` rates."""
    return ", ".join(
        converted(f"{function}({field})" if function else field, unit)
        + f' AS "{product.title()} ({unit.name}{suffix.replace("_", "/")})"'
        for product in PRODUCTS
        for field, unit in [(f"{product}_sm3{suffix}", shown(product, units))]
    )


def _silent_runs() -> Figure:
    newest = (
        f'SELECT last(silent) AS silent FROM data_age WHERE {SITE} AND {NOW} GROUP BY "site", "run"'
    )
    return Figure(
        "Silent runs",
        f"SELECT sum(silent) FROM ({newest})",
        description="Runs of live sites whose inputs are overdue. No data: no sink is running.",
        alarming=True,
        width=8,
    )


def _data_ages(width: int) -> Table:
    return Table(
        "Data age",
        f'SELECT last(age_s) AS "Age", silent AS "Silent" FROM data_age WHERE {SITE} AND {NOW} '
        'GROUP BY "site", "run"',
        "Time since each run last had all of its inputs.",
        width,
        styles={"Age": {"unit": "s"}, "Silent": warning_from(1)},
    )


def _longest_lag() -> Figure:
    newest = (
        f'SELECT last(watched) AS is_live, lag_s FROM link WHERE {SITE} AND {NOW} GROUP BY "site"'
    )
    query = f"SELECT max(lag_s) FROM ({newest}) WHERE is_live = 1"
    return Figure("Longest lag", query, "s", width=8, empty="no live site")


def overview(units: UnitSystem) -> Dashboard:
    by_run = '"site", "run"'
    rates = [f"{product}_sm3_d" for product in PRODUCTS]
    newest = (
        f"SELECT last(missing) AS missing, {', '.join(rates)} FROM rate WHERE {SITE} "
        f"AND $timeFilter GROUP BY {by_run}"
    )
    totals = in_force([*(f"{p}_sm3" for p in PRODUCTS), "missing_s"], "calc", SITE, by_run)

    def rate_plot(product: str) -> Plot:
        unit, field = shown(product, units), f"{product}_sm3_d"
        source = in_force([field], "calc", SITE, by_run)
        query = over_time(converted(f"mean({field})", unit), source, by=by_run)
        return Plot(f"{product.title()} rates", f"{unit.name}/d", [("$tag_site $tag_run", query)])

    panels: list[Plot | Table | Figure] = [
        Figure(
            "Alarms",
            f"SELECT sum(is_active) FROM {_alarm_states(SITE)}",
            alarming=True,
            width=8,
            empty="0",
        ),
        _silent_runs(),
        _longest_lag(),
        active_alarms(),
        Table(
            "Newest rates",
            f'SELECT {volumes(units, "_d")}, missing AS "Input missing" FROM ({newest}) '
            f"GROUP BY {by_run}",
            width=16,
            time="As of",
            styles={"Input missing": warning_from(1)},
        ),
        _data_ages(8),
        rate_plot("gas"),
        rate_plot("oil"),
        Table(
            "Totals in the time range",
            f'SELECT {volumes(units, function="sum")}, sum(missing_s) AS "Missing" FROM {totals} '
            f"WHERE $timeFilter GROUP BY {by_run}",
            "Of the calculation periods that begin in it. For accounting, use `welltally export`.",
            styles={"Missing": {"unit": "s", **warning_from(1, "orange")}},
        ),
    ]
    sites = variable("site", "Site", SITES, several=True)
    return board("overview", "All sites", panels, [sites])


def pipeline() -> Dashboard:
    def by_site(field: str) -> list[tuple[str, str]]:
        return [
            ("$tag_site", over_time(f"max({field})", "link", f"{SITE} AND watched = 1", '"site"'))
        ]

    counts = 'max(dead_letters) AS "dead letters", max(rejected_lines) AS "refused by InfluxDB"'
    ages = over_time("max(age_s)", "data_age", SITE, '"site", "run"')
    sinks = f'SELECT last(dead_letters) AS letters FROM pipeline WHERE {NOW} GROUP BY "host"'
    panels: list[Plot | Table | Figure] = [
        _longest_lag(),
        _silent_runs(),
        Figure(
            "Dead letters",
            f"SELECT sum(letters) FROM ({sinks})",
            description="Messages that could not be used, since each sink started.",
            alarming=True,
            width=8,
        ),
        Plot("Lag", "s", by_site("lag_s"), "Wall clock less the newest result.", step="30s"),
        Plot("Time since data arrived", "s", by_site("quiet_s"), step="30s"),
        Plot("Data age by run", "s", [("$tag_site $tag_run", ages)], step="30s"),
        Plot(
            "Set aside",
            "since the sink started",
            [("$tag_host $col", over_time(counts, "pipeline", by='"host"'))],
            step="30s",
        ),
        _data_ages(24),
    ]
    sites = variable("site", "Site", tag_values("link", "site"), several=True)
    return board("pipeline", "Pipeline", panels, [sites], span="3h")
