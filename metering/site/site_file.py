"""A whole site file: the site, and the sources that feed its tags."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metering.documents import parse_toml, refuse_unknown_keys, suggest, validate
from metering.errors import InputError
from metering.site.entry_sheets import AnalysisSheets, EntrySheets
from metering.site.header import Header
from metering.site.model import TABLES, Site, entries, parse_site
from metering.site.sources.base import Address, SourceSettings
from metering.site.sources.external import ExternalSettings
from metering.site.sources.file import FileSettings
from metering.site.sources.manual import ManualSettings
from metering.site.sources.modbus import ModbusSettings
from metering.site.sources.mqtt import MqttSettings, SparkplugSettings
from metering.site.sources.opcua import OpcUaSettings
from metering.site.sources.simulator import SimulatorSettings
from metering.site.tags import Tag

SOURCE_KINDS: dict[str, type[SourceSettings]] = {
    "external": ExternalSettings,
    "file": FileSettings,
    "manual": ManualSettings,
    "modbus": ModbusSettings,
    "mqtt": MqttSettings,
    "opcua": OpcUaSettings,
    "simulator": SimulatorSettings,
    "sparkplug": SparkplugSettings,
}
_TAG_DEFAULTS = ("stale_after", "no_signal")


@dataclass(frozen=True)
class SourcePlan:
    """All that a connector needs: its settings, and the address of each of its tags."""

    name: str
    settings: SourceSettings
    addresses: dict[str, Address]
    site: Site
    folder: Path
    """Paths in the settings are relative to this."""


@dataclass(frozen=True)
class SiteFile:
    site: Site
    sources: dict[str, SourcePlan]
    entries: EntrySheets | None = None
    folder: Path = Path()
    analyses: AnalysisSheets | None = None
    """Their rows are in `site` only if the file was loaded from disk."""

    @property
    def external(self) -> dict[str, SourcePlan]:
        """The sources that the user's own producers send to Kafka."""
        plans = self.sources.items()
        return {name: plan for name, plan in plans if isinstance(plan.settings, ExternalSettings)}


def parse_site_file(content: bytes, path: Path) -> SiteFile:
    name = str(path)
    document = parse_toml(content, name)
    try:
        refuse_unknown_keys(document, [*TABLES, "sources", "entries", "analyses"])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    header = parse_site({key: document[key] for key in ["site"] if key in document}, name).header
    source_tables = entries(document, "sources", name)
    if not source_tables and entries(document, "tags", name):
        source_tables = {"external": {"kind": "external"}}  # nothing else could feed them
    settings = {
        source: _source_settings(table, f"{name}: sources.{source}", header)
        for source, table in source_tables.items()
    }
    addresses: dict[str, dict[str, Address]] = {source: {} for source in settings}
    tags = {}
    for tag, table in entries(document, "tags", name).items():
        place = f"{name}: tags.{tag}"
        source = _source_of(table, list(settings), place)
        meaning, addresses[source][tag] = _split_tag(table, settings[source].ADDRESS, place)
        defaults = {k: v for k, v in source_tables[source].items() if k in _TAG_DEFAULTS}
        tags[tag] = settings[source].TAG_DEFAULTS | defaults | meaning | {"source": source}

    rest = {key: table for key, table in document.items() if key in TABLES}
    site = parse_site(rest | {"tags": tags}, name)
    _refuse_takes(rest.get("runs", {}), name)
    plans = {
        source: SourcePlan(source, settings[source], addresses[source], site, path.parent)
        for source in settings
    }
    for plan in plans.values():
        _check_tags(plan, name)
    sheets = None
    if "entries" in document:
        sheets = validate(EntrySheets, document["entries"], f"{name}: entries")
    analyses = None
    if "analyses" in document:
        analyses = validate(AnalysisSheets, document["analyses"], f"{name}: analyses")
    return SiteFile(site, plans, sheets, path.parent, analyses)


def _refuse_takes(runs: dict[str, Any], name: str) -> None:
    """Without a run for the other direction, its flow would be lost without a word."""
    for run, table in runs.items():
        if any("takes" in keys for keys in (table, *table.get("changes", ()))):
            raise InputError(f"{name}: runs.{run}.takes: remove it; add a run with `reverse_of`")


def _check_tags(plan: SourcePlan, name: str) -> None:
    for tag, address in plan.addresses.items():
        try:
            for version in plan.site.tags[tag].versions:
                plan.settings.check_tag(address, version.settings)
        except InputError as error:
            raise InputError(f"{name}: tags.{tag}: {error}") from None


def _source_settings(table: object, place: str, header: Header) -> SourceSettings:
    kind = str(table.get("kind", "")) if isinstance(table, dict) else ""
    if kind not in SOURCE_KINDS:
        problem = f"{kind!r} is not a kind of source" if kind else "missing"
        raise InputError(f"{place}.kind: {problem}; {suggest(kind, SOURCE_KINDS)}")
    return validate(SOURCE_KINDS[kind], table, place, {"timezone": header.timezone})


def _source_of(table: object, sources: list[str], place: str) -> str:
    if not isinstance(table, dict):
        raise InputError(f'{place}: should be a table, such as {{ unit = "barg" }}')
    if "source" not in table and len(sources) == 1:
        return sources[0]
    source = str(table.get("source", ""))
    if source not in sources:
        problem = f"there is no [sources.{source}]" if source else "say which source feeds it"
        raise InputError(f"{place}.source: {problem}; {suggest(source, sources)}")
    return source


def _split_tag(
    table: dict[str, Any], model: type[Address], place: str
) -> tuple[dict[str, Any], Address]:
    address_keys = [field.alias or key for key, field in model.model_fields.items()]
    try:
        refuse_unknown_keys(table, [*Tag.model_fields, "changes", *address_keys])
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    address = {key: value for key, value in table.items() if key in address_keys}
    meaning = {key: value for key, value in table.items() if key not in address_keys}
    return meaning, validate(model, address, place)
