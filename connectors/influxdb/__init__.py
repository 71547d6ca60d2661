"""InfluxDB, the view that Grafana queries. The ledger is the record, and can refill it."""

from connectors.influxdb.points import SiteHealth
from connectors.influxdb.sink import InfluxSink

__all__ = ["InfluxSink", "SiteHealth"]
