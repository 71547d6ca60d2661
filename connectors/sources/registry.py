"""Which class reads each kind of source. Each is imported only when a site uses it."""

from importlib import import_module

from connectors.sources.base import Position, Source
from metering.errors import InputError
from metering.site.site_file import SourcePlan

# Kind: its module, its class, and the extra that installs its library.
_SOURCES: dict[str, tuple[str, str, str | None]] = {
    "file": ("connectors.sources.files.source", "FileSource", None),
    "manual": ("connectors.readings.source", "ManualSource", None),
    "simulator": ("connectors.sources.simulator", "Simulator", None),
    "modbus": ("connectors.sources.modbus.source", "ModbusSource", "modbus"),
    "opcua": ("connectors.sources.opcua.source", "OpcUaSource", "opcua"),
    "mqtt": ("connectors.sources.mqtt.json_source", "JsonSource", "mqtt"),
    "sparkplug": ("connectors.sources.mqtt.sparkplug_source", "SparkplugSource", "mqtt"),
}


def open_source(plan: SourcePlan, position: Position | None) -> Source:
    module, name, extra = _SOURCES[plan.settings.kind]
    try:
        source_class: type[Source] = getattr(import_module(module), name)
    except ModuleNotFoundError as error:
        if extra is None:
            raise
        raise InputError(
            f"sources.{plan.name} needs {error.name}; install welltally with the extra [{extra}]"
        ) from None
    return source_class(plan, position)
