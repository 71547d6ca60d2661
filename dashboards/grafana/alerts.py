"""Alert rules. The engine has judged already, with delay and hysteresis; these pass it on."""

from typing import Literal

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange, RuleGroup

from dashboards.grafana.influxql import MEMORY_S, NOW, REPORTING_S
from dashboards.grafana.panels import DATA_SOURCE_UID, Query

NAME = "welltally"
"""Of the folder, the rule group and the contact point."""
INTERVAL_S = 30
_EXPRESSION = "__expr__"
_OWN_RULE = {"critical_flow_lost": "Critical flow lost", "meter_drift": "Meter drift"}
_ALERT_TAGS = '"site", "subject", "kind", "severity", "since", "from_ms", "evidence", "advice"'
_IF_DEAD = (
    "No alarm can reach Grafana meanwhile. Check that `welltally run` or `welltally sink` runs, "
    "and that it reaches InfluxDB."
)
_LINK = (
    '{{ reReplaceAll "/$" "" externalURL }}/d/welltally-overview'
    "{{ with $labels.site }}?var-site={{ urlquery . }}{{ end }}"
    "{{ with $labels.from_ms }}&from={{ . }}&to=now{{ end }}"
)


def rule_group(dead_days: int) -> RuleGroup:
    others = " AND ".join(f"\"kind\" != '{kind}'" for kind in _OWN_RULE)
    by_site = [
        *(_of_alarms(kind, title, f"\"kind\" = '{kind}'") for kind, title in _OWN_RULE.items()),
        _of_alarms("alarm", "Alarm", others),
        _meter_silent(),
    ]
    dead = [_site_dead(), _site_long_dead(dead_days)]
    # A sink that dies takes all its sites with it, which should be one message.
    for rules, tags in ((by_site, ["site"]), (dead, [])):
        notify = alerting.NotificationSettings().receiver(NAME)
        for rule in rules:
            rule.notification_settings(notify.group_by(["alertname", "grafana_folder", *tags]))
    group = alerting.RuleGroup(NAME).folder_uid(NAME).interval(INTERVAL_S)
    return group.rules([*by_site, *dead]).build()


def _of_alarms(name: str, title: str, kinds: str) -> alerting.Rule:
    """The severity is the alarm's own: the tags of the answer become the alert's labels."""

    def newest(field: str, when: str) -> str:
        return (
            f'(SELECT last("{field}") AS firing FROM "alert" WHERE {kinds} AND {when} '
            f"GROUP BY {_ALERT_TAGS})"
        )

    query = (
        f"SELECT max(firing) FROM {newest('active', '$timeFilter')}, {newest('new', NOW)} "
        f"WHERE firing = 1 GROUP BY {_ALERT_TAGS}"
    )
    return _rule(
        name.replace("_", "-"),
        title,
        query,
        MEMORY_S,
        "{{ $labels.subject }} at {{ $labels.site }}: {{ $labels.evidence }}",
        "Since {{ $labels.since }}. {{ $labels.advice }}",
    )


def _meter_silent() -> alerting.Rule:
    rule = _rule(
        "meter-silent",
        "Meter silent",
        'SELECT last(silent) * age_s FROM data_age WHERE $timeFilter GROUP BY "site", "run"',
        300,
        "Run {{ $labels.run }} at {{ $labels.site }} has lacked an input for "
        "{{ humanizeDuration $values.B.Value }}.",
        "If one run is silent, check its instruments; if a whole site, its link.",
    )
    return rule.for_val("1m").labels({"severity": "critical"})


def _site_dead() -> alerting.Rule:
    rule = _rule(
        "site-dead",
        "Site dead",
        _due_and_unheard(REPORTING_S),
        MEMORY_S,
        "{{ with $labels.site }}welltally has written nothing about {{ . }} for over "
        f"{REPORTING_S // 60} minutes."
        "{{ else }}InfluxDB does not answer.{{ end }}",
        _IF_DEAD,
        on_error="Alerting",
    )
    return rule.labels({"severity": "critical"})


def _site_long_dead(days: int) -> alerting.Rule:
    """It takes over an hour before "Site dead" ends. InfluxDB 3 Core refuses this query alone."""
    rule = _rule(
        "site-long-dead",
        "No report for days",
        _due_and_unheard(MEMORY_S - 3600),
        days * 86_400,
        "{{ with $labels.site }}welltally has written nothing about {{ . }} for two days or more."
        "{{ else }}InfluxDB holds no recent report from welltally.{{ end }}",
        _IF_DEAD,
        without_data="Alerting",
    )
    return rule.labels({"severity": "critical"})


def _due_and_unheard(seconds: int) -> str:
    """Grafana takes a series that vanishes for resolved, so this asks for all that are due."""
    due = 'SELECT last(watched) AS dead FROM link WHERE $timeFilter GROUP BY "site"'
    heard = (
        "SELECT 0 * last(watched) AS dead FROM link "
        f'WHERE time > now() - {seconds}s GROUP BY "site"'
    )
    return f'SELECT min(dead) FROM ({due}), ({heard}) GROUP BY "site"'


def _rule(
    name: str,
    title: str,
    influxql: str,
    window_s: int,
    summary: str,
    advice: str,
    without_data: Literal["OK", "Alerting"] = "OK",
    on_error: Literal["KeepLast", "Alerting"] = "KeepLast",
) -> alerting.Rule:
    """Fires for each series whose last value is not 0. Only one rule tells of a failing query."""
    over_half = expr.ExprTypeThresholdConditionsEvaluator().type("gt").params([0.5])
    steps: dict[str, expr.TypeReduce | expr.TypeThreshold] = {
        "B": expr.TypeReduce().expression("A").reducer("last"),
        "C": expr.TypeThreshold()
        .expression("B")
        .conditions([expr.ExprTypeThresholdConditions().evaluator(over_half)]),
    }
    rule = alerting.Rule(title).with_query(
        alerting.Query("A")
        .datasource_uid(DATA_SOURCE_UID)
        .relative_time_range(RelativeTimeRange(window_s, 0))
        .model(Query(influxql, resultFormat="time_series"))
    )
    for letter, step in steps.items():
        query = alerting.Query(letter).datasource_uid(_EXPRESSION)
        rule.with_query(
            query.relative_time_range(RelativeTimeRange(0, 0)).model(step.ref_id(letter))
        )
    return (
        rule.uid(f"welltally-{name}")
        .folder_uid(NAME)
        .rule_group(NAME)
        .condition("C")
        .for_val("0s")
        .annotations({"summary": summary, "description": f"{advice} {_LINK}"})
        .no_data_state(without_data)
        .exec_err_state(on_error)
    )
