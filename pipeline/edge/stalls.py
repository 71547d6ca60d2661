"""An edge that cannot send cannot reach the ledger either, so it reports a stall afterwards.

Meanwhile it is not ready, and the sink raises `link_down` for a live site.
"""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from connectors.sources.clock import edge_clock
from metering.errors import InputError
from metering.wire import encode
from pipeline.edge.sender import Outbox
from pipeline.service.lifecycle import Lifecycle
from pipeline.service.progress import ALARM_AFTER_S, ProgressWatch
from processors.service_alarms import edge_stall_frame


class SendingWatch:
    """For another thread than the sender's."""

    def __init__(self, lifecycle: Lifecycle, clock: Callable[[], float] = time.monotonic) -> None:
        self._lifecycle, self._sites = lifecycle, ProgressWatch(clock)
        self._stalled: dict[str, tuple[float, str]] = {}

    def look(self, outboxes: Iterable[Outbox]) -> None:
        boxes = {box.site: box for box in outboxes}
        waiting = {
            f"the spool of {site}": box.sent for site, box in boxes.items() if box.spool.depth
        }
        self._lifecycle.progress.report("sending", waiting)
        for site, box in boxes.items():
            self._sites.report(site, {"the spool": box.sent} if box.spool.depth else {})
        stalls = self._sites.stalls()
        for site, box in boxes.items():
            if (stall := stalls.get(site)) and stall.seconds >= ALARM_AFTER_S:
                causes = [
                    *map(str, box.problems.copy().values()),
                    self._lifecycle.problems.get("kafka"),
                ]
                known = self._stalled.get(site, (0, ""))[1]
                self._stalled[site] = stall.seconds, "; ".join(filter(None, causes)) or known
            elif site in self._stalled:
                with suppress(OSError, InputError):  # the site reports a spool that takes nothing
                    frame = edge_stall_frame(site, *self._stalled.pop(site), edge_clock().wall())
                    box.spool.append([encode(frame)], {})
