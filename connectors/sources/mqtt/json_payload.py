"""Finding values, times and qualities in a JSON message."""

import json
from collections.abc import Mapping
from datetime import datetime

from connectors.sources.live_buffer import Sample, graded
from connectors.sources.mqtt.broker import PayloadError
from metering.frames import Quality
from metering.site.sources.mqtt import MqttSettings
from metering.times import SECOND, from_datetime

_ABSENT = object()
# The years 2000 to 2100, in which an epoch's size tells its unit.
_EARLIEST, _LATEST = 946_684_800, 4_102_444_800


def parse_samples(
    payload: bytes, fields: Mapping[str, str | None], settings: MqttSettings, now: int
) -> list[Sample]:
    """The samples in one message. `fields` has the tags of its topic, with their `field`."""
    try:
        document = json.loads(payload)
    except (ValueError, RecursionError):
        raise PayloadError("not JSON") from None
    is_batch = isinstance(document, list) and settings.time_field
    samples = []
    for record in document if is_batch else [document]:
        time = _time(_find(record, settings.time_field)) if settings.time_field else now
        quality = _quality(record, settings)
        for tag, field in fields.items():
            is_bare = field is None and len(fields) == 1 and not isinstance(record, dict | list)
            value = record if is_bare else _find(record, field or tag)
            if value is not _ABSENT:
                samples.append(graded(tag, time, value, quality))
    if not samples:
        raise PayloadError("no tag's `field` is in it")
    return samples


def _find(record: object, path: str) -> object:
    if isinstance(record, dict) and path in record:
        return record[path]
    step, _, rest = path.partition(".")
    if isinstance(record, dict):
        found = record.get(step, _ABSENT)
    elif isinstance(record, list) and step.isdecimal() and int(step) < len(record):
        found = record[int(step)]
    else:
        return _ABSENT
    return _find(found, rest) if rest else found


def _quality(record: object, settings: MqttSettings) -> Quality:
    if settings.quality_field is None:
        return Quality.GOOD
    given = _find(record, settings.quality_field)
    good = {str(word).lower() for word in settings.good_quality}
    is_good = isinstance(given, int | str) and str(given).lower() in good
    return Quality.GOOD if is_good else Quality.BAD


def _time(value: object) -> int:
    if value is _ABSENT:
        raise PayloadError("`time_field` is not in it")
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return _iso_time(str(value))
    if isinstance(value, int | float):
        for per_second in (1, 10**3, 10**6, 10**9):
            if _EARLIEST * per_second <= value < _LATEST * per_second:
                return round(value * SECOND / per_second)
    raise PayloadError("its time is not an epoch in the years 2000 to 2099")


def _iso_time(text: str) -> int:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise PayloadError("its time is neither ISO 8601 nor an epoch") from None
    if moment.tzinfo is None:
        raise PayloadError("its time has no offset, such as Z or +01:00")
    time = from_datetime(moment)
    if not _EARLIEST * SECOND <= time < _LATEST * SECOND:
        raise PayloadError("its time is not in the years 2000 to 2099")
    return time
