"""Panels, variables and annotations in one style, from the foundation SDK's builders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, stat, table, timeseries
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.runtime import UnknownDataquery
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as models

from dashboards.grafana.influxql import chosen

DATA_SOURCE_UID = "welltally"
TAG = "welltally"
_DATA_SOURCE = options.DataSourceRef(type_val="influxdb", uid=DATA_SOURCE_UID)
_Style = Mapping[str, Any]

DASHED: _Style = {"custom.lineStyle": {"fill": "dash", "dash": [8, 6]}}
DATE: _Style = {"unit": "dateTimeAsIso"}


def coloured(colour: str) -> _Style:
    return {"color": {"mode": "fixed", "fixedColor": colour}}


def warning_from(value: float, colour: str = "red") -> _Style:
    """For a table's column."""
    steps = [{"value": None, "color": "transparent"}, {"value": value, "color": colour}]
    return {
        "thresholds": {"mode": "absolute", "steps": steps},
        "color": {"mode": "thresholds"},
        "custom.cellOptions": {"type": "color-background"},
    }


class Query(Builder[Dataquery]):
    """The SDK has no builder for InfluxDB, so this is the data source's own JSON."""

    def __init__(self, influxql: str, **model: object) -> None:
        self._model = {"refId": "A", "query": influxql, "rawQuery": True, **model}

    def build(self) -> Dataquery:
        return UnknownDataquery(self._model)


@dataclass(frozen=True)
class Plot:
    """Each query has its legend, in which `$col` and `$tag_NAME` stand for names."""

    title: str
    unit: str
    queries: Sequence[tuple[str, str]]
    description: str = ""
    width: int = 12
    step: str = "1m"
    bars: bool = False
    styles: Mapping[str, _Style] | None = None

    def panel(self) -> timeseries.Panel:
        legend = common.VizLegendOptions().show_legend(True)
        panel = (
            timeseries.Panel()
            .axis_label(self.unit)
            .unit("none")
            .interval(self.step)
            .legend(legend.placement(options.LegendPlacement.BOTTOM))
            .tooltip(common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI))
        )
        if self.bars:
            panel.draw_style(options.GraphDrawStyle.BARS).fill_opacity(70)
            panel.bar_alignment(options.BarAlignment.AFTER)
            panel.stacking(common.StackingConfig().mode(options.StackingMode.NORMAL))
        for letter, (alias, query) in zip("ABCDEF", self.queries, strict=False):
            panel.with_target(Query(query, refId=letter, alias=alias, resultFormat="time_series"))
        for name, style in (self.styles or {}).items():
            panel.override_by_name(name, _properties(style))
        return panel


@dataclass(frozen=True)
class Table:
    """`time` is the heading of the time column; without one, it is hidden."""

    title: str
    query: str | Sequence[str]
    description: str = ""
    width: int = 24
    time: str = ""
    styles: Mapping[str, _Style] | None = None
    empty: str = "-"

    def panel(self) -> table.Panel:
        panel = table.Panel()
        queries = [self.query] if isinstance(self.query, str) else self.query
        for letter, query in zip("AB", queries, strict=False):
            panel.with_target(Query(query, refId=letter, resultFormat="table"))
        time: _Style = {"displayName": self.time} if self.time else {"custom.hidden": True}
        for name, style in {"Time": time, **(self.styles or {})}.items():
            panel.override_by_name(name, _properties(style))
        return panel.no_value(self.empty).filterable(True)


@dataclass(frozen=True)
class Figure:
    """The newest value of a query. With `alarming`, it is red from one upward."""

    title: str
    query: str
    unit: str = ""
    description: str = ""
    width: int = 6
    alarming: bool = False
    empty: str = "no data"

    def panel(self) -> stat.Panel:
        steps = [models.Threshold(None, "text")]
        if self.alarming:
            steps = [models.Threshold(None, "green"), models.Threshold(1, "red")]
        return (
            stat.Panel()
            .with_target(Query(self.query, resultFormat="time_series", alias="$col"))
            .reduce_options(common.ReduceDataOptions().calcs(["last"]))
            .graph_mode(options.BigValueGraphMode.NONE)
            .thresholds(dashboard.ThresholdsConfig().steps(steps))
            .unit(f"suffix: {self.unit}" if self.unit else "none")
            .no_value(self.empty)
        )


def _properties(style: _Style) -> list[models.DynamicConfigValue]:
    return [models.DynamicConfigValue(key, value) for key, value in style.items()]


def variable(
    name: str, label: str, query: str, *, several: bool = False
) -> dashboard.QueryVariable:
    built = dashboard.QueryVariable(name).label(label).datasource(_DATA_SOURCE).query(query)
    built.refresh(models.VariableRefresh.ON_DASHBOARD_LOAD).allow_custom_value(False)
    built.sort(models.VariableSort.ALPHABETICAL_ASC)
    if several:
        built.multi(True).include_all(True)
        built.current(models.VariableOption(text="All", value="$__all"))
    return built


def _annotation(name: str, colour: str, query: str) -> dashboard.AnnotationQuery:
    target = Query(query, fromAnnotations=True, textColumn="text", tagsColumn="label")
    built = dashboard.AnnotationQuery().name(name).icon_color(colour)
    return built.datasource(_DATA_SOURCE).target(target)


def site_annotations() -> list[dashboard.AnnotationQuery]:
    select = 'AS text, "subject" AS label_subject, "kind" AS label_kind'
    where = f"{chosen('site')} AND $timeFilter"
    changes = f"SELECT detail {select}, author AS label_author FROM event WHERE {where}"
    alarms = f"SELECT summary {select} FROM alarm WHERE active = 1 AND {where}"
    return [_annotation("Changes", "blue", changes), _annotation("Alarms", "red", alarms)]


def board(
    name: str,
    title: str,
    panels: Sequence[Plot | Table | Figure],
    variables: Sequence[Builder[models.VariableModel]],
    annotations: Sequence[dashboard.AnnotationQuery] = (),
    span: str = "12h",
) -> models.Dashboard:
    others = dashboard.DashboardLink("welltally").type(models.DashboardLinkType.DASHBOARDS)
    built = (
        dashboard.Dashboard(title)
        .uid(f"welltally-{name}")
        .tags([TAG])
        .time(f"now-{span}", "now")
        .refresh("10s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(others.tags([TAG]).keep_time(True))
        .variables(list(variables))
        .annotations(list(annotations))
    )
    for number, spec in enumerate(panels, 1):
        panel = spec.panel().id(number).title(spec.title).description(spec.description)
        height = 4 if isinstance(spec, Figure) else 9
        built.with_panel(panel.datasource(_DATA_SOURCE).span(spec.width).height(height))
    return built.build()
