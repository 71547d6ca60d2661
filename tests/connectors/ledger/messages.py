"""Hand-made messages for the ledger's tests."""

from datetime import UTC, datetime

from metering.messages import Record, Settings
from metering.times import HOUR, from_datetime

T0 = from_datetime(datetime(2026, 3, 2, tzinfo=UTC))


def settings(site="pad", zone="Europe/Oslo"):
    header = {
        "id": site,
        "timezone": zone,
        "base_pressure": "101.325 kPa",
        "base_temperature": "15 degC",
    }
    return Settings(site=site, document={"site": header})


def record(hour=0, gas=100.0, hours=1, **fields):
    usual = {
        "site": "pad",
        "run": "gas",
        "period": "hour",
        "start": T0 + hour * HOUR,
        "end": T0 + (hour + hours) * HOUR,
        "quality": "good",
        "covered_s": 3600.0,
        "flow_time_s": 3600.0,
        "missing_s": 0.0,
        "substituted_s": 0.0,
        "estimated_s": 0.0,
        "totals": {"gas_sm3": gas},
        "averages": {"temperature_k": 263.15},
        "factors": {},
        "averaging": "flow-dependent-linear",
        "weight": 1.0,
    }
    return Record(**usual | fields)
