"""The sink's loop that tells people of alarms."""

from contextlib import suppress
from functools import partial

from connectors.ledger import Ledger
from pipeline.notifier.notifier import STEP_S, Notifier, Setup
from pipeline.service import metrics
from pipeline.service.lifecycle import Lifecycle

_FAREWELL_S = 1.5


class NotifyLoop:
    def __init__(self, ledger: Ledger, setup: Setup, lifecycle: Lifecycle) -> None:
        self._notifier = lifecycle.retry("ledger", partial(Notifier, ledger, setup))
        self._lifecycle = lifecycle

    def run(self) -> None:
        try:
            while True:
                self._lifecycle.progress.report("notifications")
                self._lifecycle.retry("ledger (notify)", self._notifier.step)
                self._show()
                self._lifecycle.sleep(STEP_S)
        finally:
            with suppress(OSError):  # then the next start sends those messages once more
                self._notifier.settle(_FAREWELL_S)

    def _show(self) -> None:
        for sender in self._notifier.senders:
            metrics.RECEIVER_UP.labels(sender.receiver.name).set(not sender.failure)
            if sender.failure:
                self._lifecycle.trouble(sender.label, sender.failure)
            else:
                self._lifecycle.recovered(sender.label)
