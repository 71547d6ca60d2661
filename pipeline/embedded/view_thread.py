"""Writing to InfluxDB beside `welltally run`."""

import logging
import threading

from metering.errors import InputError
from pipeline.views.influx import InfluxView

_REST_S = 0.2
_RETRY_S = 2

_log = logging.getLogger(__name__)


class ViewThread:
    """It tries again for as long as the run lasts."""

    def __init__(self, view: InfluxView) -> None:
        self._view = view
        self._finishing = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def finish(self) -> Exception | None:
        """Wait until InfluxDB has everything, or fails once more; then give the reason."""
        self._finishing.set()
        self._thread.join()
        return self._failure

    def _run(self) -> None:
        while True:
            last = self._finishing.is_set()
            try:
                more = self._view.step()
            except (OSError, InputError) as error:
                known, self._failure = self._failure, error
                if self._finishing.is_set():
                    return
                if not known:
                    _log.warning("%s. The ledger goes on, and InfluxDB will catch up", error)
                self._finishing.wait(_RETRY_S)
            except Exception as error:
                self._failure = error
                raise
            else:
                self._failure = None
                if last and not more:
                    return
                self._finishing.wait(0 if more else _REST_S)
