"""Alert rules. The engine has judged already, with delay and hysteresis; these pass it on."""

from typing import Literal

from grafana_foundation_sdk.builders import alerting, expr
from grafana_foundation_sdk.models.alerting import RelativeTimeRange, RuleGroup

from dashboards.grafana.panels import DATA_SOURCE_UID, Query

NAME = "welltally"
"""Of the folder, the rule group and the contact point."""
INTERVAL_S = 30
_EXPRESSION = "__expr__"
_DAY_S = 86_400


def rule_group() -> RuleGroup:
    silent = 'SELECT last(silent) FROM data_age WHERE $timeFilter GROUP BY "site", "run"'
    rules = [
        _of_alarm(
            "critical_flow_lost",
            "Critical flow lost",
            "critical",
            "Choke {{ $labels.subject }} at {{ $labels.site }} is out of critical flow.",
            "Rates now depend on the separator's pressure. See the Well test dashboard.",
        ),
        _of_alarm(
            "meter_drift",
            "Meter drift",
            "warning",
            "{{ $labels.subject }} at {{ $labels.site }} is drifting.",
            "The Meter health and drift dashboard gives the size and the onset.",
        ),
        _rule("meter-silent", "Meter silent", silent, 300, "critical", no_data="Alerting")
        .for_val("1m")
        .annotations(
            {
                "summary": "Run {{ $labels.run }} at {{ $labels.site }} has no data.",
                "description": "If one run is silent, check its instruments; if a whole site, its "
                "link. If no run is named, welltally's sink or InfluxDB is down.",
            }
        ),
    ]
    return alerting.RuleGroup(NAME).folder_uid(NAME).interval(INTERVAL_S).rules(list(rules)).build()


def _of_alarm(kind: str, title: str, severity: str, summary: str, advice: str) -> alerting.Rule:
    query = (
        f"SELECT last(active) FROM alarm_state WHERE \"kind\" = '{kind}' AND $timeFilter "
        'GROUP BY "site", "subject"'
    )
    rule = _rule(kind.replace("_", "-"), title, query, _DAY_S, severity, no_data="OK")
    return rule.for_val("0s").annotations({"summary": summary, "description": advice})


def _rule(
    name: str,
    title: str,
    influxql: str,
    window_s: int,
    severity: str,
    no_data: Literal["OK", "Alerting"],
) -> alerting.Rule:
    """Fires for each series whose last value is 1. A failing query alerts once, as silence."""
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
    notify = alerting.NotificationSettings().receiver(NAME)
    return (
        rule.uid(f"welltally-{name}")
        .folder_uid(NAME)
        .rule_group(NAME)
        .condition("C")
        .labels({"severity": severity})
        .no_data_state(no_data)
        .exec_err_state("Alerting" if no_data == "Alerting" else "KeepLast")
        .notification_settings(notify.group_by(["alertname", "grafana_folder", "site"]))
    )
