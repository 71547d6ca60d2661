"""Which alarms the receiver has heard of, read from the messages as a person would read them."""

import re
import time
from collections import Counter
from datetime import datetime

from metering.times import SECOND

SETTINGS = {"WELLTALLY_NOTIFY_AGE_HOURS": "1000000", "WELLTALLY_NOTIFY_REPEAT_MINUTES": "0.05"}
"""The drill's sites live in the past, and 600 times as fast as real ones."""
_PATIENCE_S = 30
_HEADLINE = re.compile(r"(?:CRITICAL|Warning|Cleared).*? at (\S+): (\w+)(?:, (?!and )([^,\n]+))?")
_START = re.compile(r"(?:[Ss]ince|lasted from) (\d{4}-\d\d-\d\d [\d:]+[+-]\d\d:\d\d)")


def critical_alarms(ledger):
    return [alarm for alarm in ledger.alarms() if alarm.severity == "critical"]


def untold(alarms, letters):
    """A message covers a fault's episodes from the first start that it names to the last.

    A clearing wakes nobody, so it does not count.
    """
    spans = {}
    for letter in letters:
        for block in letter["message"].split("\n\n"):
            named = _HEADLINE.match(block) or _HEADLINE.match(letter["title"])
            starts = [datetime.fromisoformat(text).timestamp() for text in _START.findall(block)]
            if named and starts and not named[0].startswith("Cleared"):
                site, kind, subject = named.groups()
                spans.setdefault((site, kind, subject or site), []).append(starts)
    return [
        alarm
        for alarm in alarms
        if not any(
            min(starts) <= alarm.start // SECOND <= max(starts)
            for starts in spans.get((alarm.site, alarm.kind, alarm.subject), ())
        )
    ]


def repeats(letters):
    """Reminders are meant to come again."""
    texts = (f"{letter['title']}\n{letter['message']}" for letter in letters)
    return sum(n - 1 for text, n in Counter(texts).items() if "not acknowledged" not in text)


def wait_for_last_messages(ledger, pager):
    """What is still untold after this is reported by the comparison."""
    deadline = time.monotonic() + _PATIENCE_S
    while untold(critical_alarms(ledger), pager.letters("sink")) and time.monotonic() < deadline:
        time.sleep(0.5)
