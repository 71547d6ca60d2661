"""The panels that say how things stand now, whatever the time range. Dead must look dead."""

from dashboards.grafana.influxql import MEMORY, REPORTING, REPORTING_S, SITE
from dashboards.grafana.panels import AGE, DATE, FigurePanel, TablePanel, named, numbered

_WIDE = {"custom.minWidth": 380, "custom.inspect": True}
_STATES = named(active="red", acknowledged="orange", shelved="blue")
_BY_FAULT = ("site", "subject", "kind")
_NOTHING_REPORTS = "No data: welltally is not running for these sites."


def _last_reports(when: str) -> str:
    return (
        "(SELECT last(watched) AS is_live, time_ms, lag_s, runs, silent_runs, alarms FROM link "
        f'WHERE {SITE} AND {when} GROUP BY "site")'
    )


_HEARD = _last_reports(REPORTING)


def _of_each_site(
    if_dead: str, if_heard: str, dead_days: int, which: str = "WHERE is_live = 1"
) -> str:
    """Two subqueries, of which the least `n` counts: `if_dead` is never less than `if_heard`.

    InfluxQL cannot ask for a point's age, and it merges subqueries only of one measurement.
    It runs them again for each function in the outer query, so that should have only one.
    """
    remembered = _last_reports(f"time > now() - {dead_days}d")
    return (
        f'(SELECT {if_dead} AS n, time_ms FROM {remembered} {which} GROUP BY "site"), '
        f'(SELECT {if_heard} AS n, time_ms FROM {_HEARD} GROUP BY "site")'
    )


def _count(title: str, about: str, sources: str) -> FigurePanel:
    query = f'SELECT sum(n) FROM (SELECT min(n) AS n FROM {sources} GROUP BY "site")'
    return FigurePanel(title, query, description=f"{about} {_NOTHING_REPORTS}", alarming=True)


def dead_sites(dead_days: int) -> FigurePanel:
    about = f"Live sites about which welltally has written nothing for {REPORTING_S // 60} minutes."
    return _count("Dead sites", about, _of_each_site("is_live", "0 * is_live", dead_days))


def silent_runs(dead_days: int) -> FigurePanel:
    about = "Runs of live sites whose inputs are overdue, and all the runs of dead sites."
    return _count("Silent runs", about, _of_each_site("runs", "silent_runs", dead_days))


def longest_lag() -> FigurePanel:
    query = f"SELECT max(lag_s) FROM {_HEARD} WHERE is_live = 1"
    return FigurePanel(
        "Longest lag", query, "s", "Of the live sites that report.", empty="no live site"
    )


def alarm_count() -> FigurePanel:
    """It is 0 only if a site reports."""
    last = f'(SELECT alarms AS n FROM {_last_reports(MEMORY)} WHERE alarms > 0 GROUP BY "site")'
    heard = f'(SELECT alarms AS n FROM {_HEARD} GROUP BY "site")'
    return _count(
        "Alarms",
        "Those that are active or acknowledged, but not those that are shelved.",
        f"{last}, {heard}",
    )


def active_alarms() -> TablePanel:
    return TablePanel(
        "Active alarms",
        'SELECT start_ms AS "Since", severity AS "Severity", state AS "State", '
        'summary AS "What is wrong", '
        f'advice AS "What to check", handled AS "By" FROM {_alarm_states()} '
        "WHERE is_active = 1",
        "Whatever the time range, and however long ago they were raised.",
        by=_BY_FAULT,
        time="As of",
        styles={
            "Time": AGE,
            "Since": DATE,
            "State": _STATES,
            "What is wrong": _WIDE,
            "What to check": _WIDE,
        },
        empty="None reported",
    )


def _alarm_states() -> str:
    return (
        "(SELECT last(active) AS is_active, start_ms, severity, summary, advice, state, handled "
        f'FROM alarm_state WHERE {SITE} AND {MEMORY} GROUP BY "site", "subject", "kind")'
    )


def site_states(width: int, dead_days: int) -> TablePanel:
    return TablePanel(
        "Sites",
        'SELECT min(n) AS "State", time_ms AS "Last report" '
        f"FROM {_of_each_site('2 * is_live', 'is_live', dead_days, which='')}",
        "A site that is not live has only history, or was stopped cleanly.",
        width,
        by=("site",),
        styles={
            "State": numbered(("not live", "transparent"), ("live", "green"), ("dead", "red")),
            "Last report": AGE,
        },
        worst_first="State",
    )


def data_ages(width: int) -> TablePanel:
    def newest(select: str, when: str) -> str:
        return f'(SELECT {select} FROM data_age WHERE {SITE} AND {when} GROUP BY "site", "run")'

    sources = (
        newest("2 * last(watched) AS n, newest_ms", MEMORY),
        newest("last(silent) AS n, newest_ms", REPORTING),
    )
    return TablePanel(
        "Data age",
        f'SELECT newest_ms AS "Last data", min(n) AS "State" FROM {", ".join(sources)}',
        "When each run last had all of its inputs. A run has no report if its site is dead, and "
        "for two days after it was removed.",
        width,
        by=("site", "run"),
        styles={
            "Last data": AGE,
            "State": numbered(("-", "transparent"), ("silent", "red"), ("no report", "red")),
        },
        worst_first="State",
    )
