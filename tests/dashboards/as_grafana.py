"""What Grafana does to a query before InfluxDB sees it, and to the answer of an alert's query."""

import re
from typing import NamedTuple

_STEPS = {"s": 1, "m": 60, "h": 3600}
_POINTS_ACROSS_A_PANEL = 5000


def _regex(values):
    """Grafana's `:regex` format."""
    escaped = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value) for value in values]
    return escaped[0] if len(escaped) == 1 else f"({'|'.join(escaped)})"


def _time_filter(query, start, end):
    return query.replace("$timeFilter", f"time >= {start // 1000}ms and time <= {end // 1000}ms")


def _at(query, now):
    """As if InfluxDB's clock stood at `now`."""
    return query.replace("now()", f"{now // 1000}ms") if now else query


class OpenDashboard:
    """A variable takes the value chosen for it, or else its first, or all if it allows that."""

    def __init__(self, model, influx, start, end, now=None, **chosen):
        self.model, self.influx, self.start, self.end, self.now = model, influx, start, end, now
        self.options, self.values, self._all_values = {}, {}, {}
        self.panels = {panel["title"].partition(": $")[0]: panel for panel in model["panels"]}
        self.unseen = set(self.panels)
        for variable in model["templating"]["list"]:
            name = variable["name"]
            if variable["type"] == "textbox":
                options = [variable["query"]]
            else:
                options = sorted({row["value"] for row in self._run(variable["query"])})
            self.options[name] = options
            self.values[name] = options if variable.get("includeAll") else options[:1]
            if name in chosen:
                assert chosen[name] in options
                self.values[name] = [chosen[name]]
            elif variable.get("allValue"):
                self._all_values[name] = variable["allValue"]

    def rows(self, title):
        """The rows of all of a panel's queries, each with the `legend` of its query."""
        panel = self.panels[title]
        self.unseen.discard(title)
        least = panel.get("interval", "1s")
        step = max(
            int(least[:-1]) * _STEPS[least[-1]],
            (self.end - self.start) // 10**6 // _POINTS_ACROSS_A_PANEL,
        )
        return [
            row | {"legend": target.get("alias")}
            for target in panel["targets"]
            for row in self._run(target["query"].replace("$__interval", f"{step}s"))
        ]

    def lines(self, title):
        """A plot as ``{legend: {time: value}}``, without its gaps."""
        found = {}
        for row in self.rows(title):
            for column, value in row.items():
                if column != "time" and isinstance(value, int | float):
                    legend = re.sub(r"\$tag_(\w+)", lambda tag, row=row: row[tag[1]], row["legend"])
                    found.setdefault(legend.replace("$col", column), {})[row["time"]] = value
        return found

    def line(self, title):
        (line,) = self.lines(title).values()
        return line

    def figure(self, title):
        (value,) = self.line(title).values()
        assert len(self.rows(title)) == 1
        return value

    def colour(self, title):
        """Of a figure. Without data, it is the one that null is mapped to."""
        if not self.lines(title):
            (mapping,) = self.setting(title, "mappings")
            assert (mapping["type"], mapping["options"]["match"]) == ("special", "null+nan")
            return mapping["options"]["result"]["color"]
        base, *steps = self.setting(title, "thresholds")["steps"]
        reached = [step for step in steps if self.figure(title) >= step["value"]]
        return [base, *reached][-1]["color"]

    def setting(self, title, key, column=None):
        """A column's own setting, or else the panel's."""
        config = self.panels[title]["fieldConfig"]
        own = [
            setting["value"]
            for override in config["overrides"]
            for setting in override["properties"]
            if override["matcher"]["options"] == column and setting["id"] == key
        ]
        return own[-1] if own else config["defaults"].get(key)

    def words(self, title, column, key):
        """What a column of states shows in each row."""
        (mapping,) = self.setting(title, "mappings", column)
        return {
            row[key]: row[column] is not None and mapping["options"][f"{row[column]:.0f}"]["text"]
            for row in self.rows(title)
        }

    def annotations(self, name):
        (found,) = (item for item in self.model["annotations"]["list"] if item["name"] == name)
        return self._run(found["target"]["query"])

    def _run(self, query):
        def value(found):
            if found[1] in self._all_values:
                return self._all_values[found[1]]  # Grafana does not escape it
            values = self.values[found[1]] or [""]
            return _regex(values) if found[2] == "regex" else values[0]

        query = _at(_time_filter(query, self.start, self.end), self.now)
        for name, time in {"__from": self.start, "__to": self.end}.items():
            query = query.replace(f"${{{name}}}", str(time // 1000))
        assert not re.search(r"\$\w", query), query
        return self.influx.query(re.sub(r"\$\{(\w+):(regex|raw)\}", value, query))


class Alert(NamedTuple):
    labels: dict[str, str]
    values: dict[str, float]
    """By the letter of each expression."""


def evaluate(rule, influx, now):
    """An alert for each series for which the condition holds.

    A series that is not in the answer is resolved. Only if there is none at all does the rule's
    no-data state count, with one alert that has the rule's own labels.
    """
    own_labels, results = rule.get("labels", {}), {}
    for step in rule["data"]:
        model = step["model"]
        if step["datasourceUid"] != "__expr__":
            start = now - step["relativeTimeRange"]["from"] * 10**6
            found = influx.series(_at(_time_filter(model["query"], start, now), now))
            if not found:
                return [Alert(own_labels, {})] if rule["noDataState"] == "Alerting" else []
            # Grafana refuses text columns, and two series with the same labels.
            assert all(len(series["columns"]) == 2 for series in found)
            result = {
                tuple(series["tags"].items()): [value + 0.0 for _, value in series["values"]]
                for series in found
            }
            assert len(result) == len(found)
        elif model["type"] == "reduce":
            assert model["reducer"] == "last"
            result = {labels: values[-1] for labels, values in results[model["expression"]].items()}
        else:
            ((evaluator,),) = (condition.values() for condition in model["conditions"])
            assert (model["type"], evaluator["type"]) == ("threshold", "gt")
            source = results[model["expression"]]
            result = {labels: value > evaluator["params"][0] for labels, value in source.items()}
        results[step["refId"]] = result
    return [
        Alert(dict(labels) | own_labels, {letter: results[letter][labels] for letter in results})
        for labels, holds in results[rule["condition"]].items()
        if holds
    ]
