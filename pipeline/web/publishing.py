"""Keeping InfluxDB and the records topic up with what is done through the server."""

import logging
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import TypeAlias

from connectors.ledger import Ledger
from metering.errors import InputError
from pipeline.views.publishing import Publisher
from pipeline.web.context import Ledgers

OpenViews: TypeAlias = Callable[[Ledger, bool], AbstractContextManager[Publisher]]
"""The flag says whether to check first that the views can be reached."""
_RETRY_S = 10

_log = logging.getLogger(__name__)


class ViewKeeper:
    """It works in the background, so a view that is away holds up no request."""

    def __init__(self, ledgers: Ledgers, open_views: OpenViews) -> None:
        self._ledgers, self._open_views = ledgers, open_views
        self._wanted, self._stopping = threading.Event(), False
        # A wrong option is refused now. And a new view starts at the ledger's end, so it must be
        # known before the first action, also if it is away.
        for check in (True, False):
            with suppress(OSError), ledgers.lend() as ledger, open_views(ledger, check):
                break
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        self._wanted.set()

    def stop(self) -> None:
        """What is not sent by then stays in the ledger for the next start."""
        self._stopping = True
        self.wake()
        self._thread.join(_RETRY_S)
        self._ledgers.close()

    def _run(self) -> None:
        is_behind = False
        while True:
            self._wanted.clear()
            is_last = self._stopping
            try:
                with self._ledgers.lend() as ledger, self._open_views(ledger, False) as publisher:
                    publisher.catch_up()
                is_behind = False
            except (OSError, InputError) as error:
                if not is_behind:
                    _log.warning("a view is behind the ledger, and will catch up: %s", error)
                is_behind = True
            if is_last:
                return
            self._wanted.wait(_RETRY_S if is_behind else None)
