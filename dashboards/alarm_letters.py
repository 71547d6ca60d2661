"""The words of a message about alarms. It is plain text, and the first lines matter most."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from urllib.parse import quote

from metering.alarm_handling import Letter
from metering.times import HOUR, SECOND, to_datetime
from processors.alarms.folding import Fault
from processors.alarms.watcher import lasting
from processors.notifying.cases import Item

_IN_FULL = 6
_IN_BRIEF = 40
_GRAFANA_PAGE = "/d/welltally-overview?var-site={site}&from={from}&to={to}"


@dataclass(frozen=True)
class LetterWriter:
    zone_of: Callable[[str], tzinfo]
    link: str = ""
    """Grafana's address, or any address with `{site}` in it."""

    def letter(self, items: Sequence[Item]) -> Letter:
        """The items come with the most urgent first."""
        first, rest = items[0], items[_IN_FULL:]
        blocks = [self._in_full(item, headed=len(items) > 1) for item in items[:_IN_FULL]]
        blocks += ["\n".join(map(_headline, rest[:_IN_BRIEF]))] if rest else []
        if len(rest) > _IN_BRIEF:
            blocks.append(f"And {len(rest) - _IN_BRIEF:,} more: see `welltally alarms list`.")
        title, sites = _headline(first), {item.fault.key.site for item in items}
        if len(sites) > 1:
            title = f"{_standing(first)} at {len(sites):,} sites: {first.fault.key.kind}"
            if first.news != "cleared":
                kind = first.fault.key.kind
                blocks.append(f"To acknowledge all: welltally alarms ack --kind {kind} --by NAME")
        elif len(items) > 1:
            title += f", and {len(items) - 1:,} more"
        if first.news == "cleared":
            return Letter(title, "\n\n".join(blocks), "success")
        return Letter(title, "\n\n".join(blocks), "failure" if first.fault.critical else "warning")

    def _in_full(self, item: Item, *, headed: bool) -> str:
        fault, alarm = item.fault, item.fault.latest
        start = self._local(alarm.site, alarm.start)
        lines = [_headline(item)] if headed else []
        if alarm.end is None:
            lines += [alarm.summary, f"Since {start}."]
        else:
            length = f" ({lasting(alarm.end - alarm.start)})" if alarm.end > alarm.start else ""
            over = f"It is over. It lasted from {start} to {self._local(alarm.site, alarm.end)}"
            lines += [f"{over}{length}.", f"The alarm was: {alarm.summary}"]
        worst = f"The worst value was {fault.worst_value}." if fault.worst_value else ""
        if fault.count > 1:
            first = self._local(alarm.site, fault.start)
            lines.append(f"It has happened {fault.count:,} times since {first}. {worst}".strip())
        elif worst and alarm.end is not None:
            lines.append(worst)
        if item.news != "cleared":
            lines.append(f"What to check: {alarm.advice}")
            lines.append(f"To acknowledge: welltally alarms ack {fault.id} --by NAME")
        if self.link:
            lines.append(self._link_to(fault))
        return "\n".join(lines)

    def _link_to(self, fault: Fault) -> str:
        end = fault.latest.end
        start, to = fault.start - HOUR, "now" if end is None else str((end + HOUR) // 1000)
        return _address(self.link, fault.key.site, str(start // 1000), to)

    def _local(self, site: str, time: int) -> str:
        return local_time(time, self.zone_of(site))


def trial_letter(routes: str, link: str) -> Letter:
    address = link and _address(link, "All", "now-6h", "now")
    body = f"This is a test, and nothing is wrong. You will get {routes}.\n{address}"
    return Letter("Test from welltally", body.strip(), "info")


def _address(link: str, site: str, start: str, end: str) -> str:
    address = link if "{site}" in link else link.rstrip("/") + _GRAFANA_PAGE
    for name, value in {"from": start, "to": end, "site": site}.items():
        address = address.replace(f"{{{name}}}", quote(value, safe=""))
    return address


def local_time(time: int, zone: tzinfo) -> str:
    return to_datetime(time - time % SECOND, zone).isoformat(" ")


def _headline(item: Item) -> str:
    site, subject, kind = item.fault.key
    what = kind if subject == site else f"{kind}, {subject}"
    return f"{_standing(item)} at {site}: {what}"


def _standing(item: Item) -> str:
    severity = "CRITICAL" if item.fault.critical else "Warning"
    return {
        "raised": severity,
        "reminder": f"{severity}, not acknowledged,",
        "passed": f"{severity}, now over,",
        "cleared": "Cleared",
    }[item.news]
