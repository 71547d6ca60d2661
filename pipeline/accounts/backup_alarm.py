"""Nobody watches a backup that runs by a schedule, so its failure is an alarm."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from connectors.ledger import Ledger
from connectors.wall_clock import wall_clock
from metering.errors import InputError
from metering.messages import Alarm
from metering.service_alarms import BACKUP_FAILED, SERVICES

_SUBJECT = "backup"


@contextmanager
def alarm_on_failure(data: Path, database: str | None) -> Iterator[None]:
    """The alarm stands until a backup succeeds."""
    try:
        yield
    except Exception as error:
        _tell(data, database, error)
        raise
    _tell(data, database, None)


def _tell(data: Path, database: str | None, failure: Exception | None) -> None:
    # The ledger may be what has failed, or be read-only.
    with suppress(OSError, InputError), Ledger.open(data, database, create=False) as ledger:
        alarms, now = ledger.alarms(site=SERVICES, subject=_SUBJECT), wall_clock()
        standing = [alarm for alarm in alarms if alarm.end is None]
        if standing and not failure:
            ledger.write([replace(alarm, end=max(now, alarm.start)) for alarm in standing])
        elif failure and not standing:
            ledger.write([_raised(failure, now)])


def _raised(failure: Exception, now: int) -> Alarm:
    return Alarm(
        site=SERVICES,
        subject=_SUBJECT,
        kind=BACKUP_FAILED,
        start=now,
        severity="warning",
        summary=f"The backup has failed: {failure}"[:1000],
        advice="The older backups are still there. Remove the cause, and run it again.",
    )
