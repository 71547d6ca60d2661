"""Taking the analyses that come while `run` is running."""

import logging
from pathlib import Path

from connectors.site_watch import SiteWatch
from connectors.sources.collector import Collector
from metering.errors import InputError

_LOOK_INTERVAL_S = 1.0

_log = logging.getLogger(__name__)


class NewAnalyses:
    """The site file itself stays as it was read. Times are monotonic seconds."""

    def __init__(self, site: Path) -> None:
        self._watch = SiteWatch([site], only_sheets=True)
        [self.site_file] = self._watch.sites.values()
        self.problems: list[str] = []
        self._next_look = 0.0

    def hand_to(self, collector: Collector, now: float) -> None:
        if now < self._next_look or not collector.can_change:
            return
        self._next_look = now + _LOOK_INTERVAL_S
        self._watch.look(now)
        [self.site_file] = self._watch.sites.values()
        problems = list(self._watch.problems.values())
        if self.site_file is not collector.site_file:
            try:
                collector.change(self.site_file)
            except InputError as error:
                problems.append(f"the new analyses wait: {error}")
        for problem in (problem for problem in problems if problem not in self.problems):
            _log.warning("%s", problem)
        self.problems = problems
