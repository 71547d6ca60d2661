"""What Grafana does to a query before InfluxDB sees it, and to the answer of an alert's query."""

import re

_STEPS = {"s": 1, "m": 60}
_POINTS_ACROSS_A_PANEL = 5000


def _regex(values):
    """Grafana's `:regex` format."""
    escaped = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value) for value in values]
    return escaped[0] if len(escaped) == 1 else f"({'|'.join(escaped)})"


def _time_filter(query, start, end):
    return query.replace("$timeFilter", f"time >= {start // 1000}ms and time <= {end // 1000}ms")


class OpenDashboard:
    """A variable takes the value chosen for it, or else its first, or all if it allows that."""

    def __init__(self, model, influx, start, end, **chosen):
        self.model, self.influx, self.start, self.end = model, influx, start, end
        self.options, self.values = {}, {}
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
        return value

    def annotations(self, name):
        (found,) = (item for item in self.model["annotations"]["list"] if item["name"] == name)
        return self._run(found["target"]["query"])

    def _run(self, query):
        def value(found):
            values = self.values[found[1]]
            return _regex(values) if found[2] == "regex" else values[0]

        query = _time_filter(query, self.start, self.end)
        assert not re.search(r"\$\w", query), query
        return self.influx.query(re.sub(r"\$\{(\w+):(regex|raw)\}", value, query))


def evaluate(rule, influx, now):
    """The labels of each series for which the condition holds, or the rule's no-data state."""
    results = {}
    for step in rule["data"]:
        model = step["model"]
        if step["datasourceUid"] != "__expr__":
            start = now - step["relativeTimeRange"]["from"] * 10**6
            rows = influx.query(_time_filter(model["query"], start, now))
            if not rows:
                return rule["noDataState"]
            result = {}
            for row in rows:
                labels = tuple(value for _, value in sorted(row.items()) if isinstance(value, str))
                result.setdefault(labels, []).append(row["last"])
        elif model["type"] == "reduce":
            assert model["reducer"] == "last"
            result = {labels: values[-1] for labels, values in results[model["expression"]].items()}
        else:
            ((evaluator,),) = (condition.values() for condition in model["conditions"])
            assert (model["type"], evaluator["type"]) == ("threshold", "gt")
            source = results[model["expression"]]
            result = {labels: value > evaluator["params"][0] for labels, value in source.items()}
        results[step["refId"]] = result
    return {labels for labels, holds in results[rule["condition"]].items() if holds}
