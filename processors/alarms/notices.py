"""What an edge has to tell, as an event or an alarm."""

from metering.frames import Notice
from metering.messages import Alarm, Event


def from_notice(site: str, notice: Notice) -> Event | Alarm:
    kind, subject, start, words = notice.kind, notice.subject, notice.start, notice.words
    if not notice.severity:
        return Event(site=site, time=start, kind=kind, subject=subject, detail=words)
    return Alarm(
        site=site,
        subject=subject,
        kind=kind,
        start=start,
        end=notice.end,
        severity="critical" if notice.severity == "critical" else "warning",
        summary=words,
        advice=notice.advice,
        evidence=notice.evidence,
    )
