"""InfluxDB's share: the ledger's changes, and the live values, trends and health that it lacks."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import msgspec

from connectors.influxdb import InfluxSink
from connectors.ledger import Ledger
from metering.health import SiteHealth
from metering.messages import Alarm, Live, Message, Settings, Trend
from pipeline.views.alarm_states import AlarmStates
from pipeline.views.following import LedgerFollower

MOST_WAITING_BYTES = 128_000_000
_BYTES_AT_A_TIME = 1_000_000

_log = logging.getLogger(__name__)
_decoder: msgspec.msgpack.Decoder[Live | Trend] = msgspec.msgpack.Decoder(Live | Trend)


class InfluxView:
    """One thread, with a ledger of its own, calls `step`. Any other may `show`, and never waits.

    In its place, one thread may call `follow_ledger` while another calls `write_live`.
    `attempt` makes each request, and may repeat it. After a failed step, the next loses nothing.
    """

    def __init__(
        self,
        ledger: Ledger,
        influx: InfluxSink,
        attempt: Callable[[Callable[[], None]], None] = lambda request: request(),
    ) -> None:
        self._influx, self._attempt = influx, attempt
        self._states = AlarmStates(ledger, influx)
        self._follower = LedgerFollower(ledger, influx.name, self._write_changes)
        self._lock = threading.Lock()
        self._settings = {
            site: Settings(site=site, document=document)
            for site, document in ledger.sites().items()
        }
        """They give no points, but the limits that are drawn beside the trends."""
        self._waiting: deque[bytes] = deque()
        self._waiting_bytes = 0
        self._overflowed = False
        self._in_hand: list[Live | Trend] = []
        self._health: Callable[[], None] | None = None
        self._shown_health: Callable[[], None] | None = None

    def show(self, messages: Iterable[Message]) -> None:
        """What the ledger keeps is left out: it comes from there."""
        for message in messages:
            if isinstance(message, Live | Trend):
                self._enqueue(msgspec.msgpack.encode(message))
            elif isinstance(message, Settings):
                with self._lock:
                    self._settings[message.site] = message

    def show_health(
        self,
        now: int,
        sites: Sequence[SiteHealth],
        dead_letters: int = 0,
        service_alarms: Sequence[Alarm] = (),
    ) -> None:
        """It replaces one that still waits."""
        self._health = partial(self._influx.write_health, now, sites, dead_letters, service_alarms)

    def step(self) -> bool:
        """Write some of all that waits, and tell whether there is more."""
        self._in_hand = self._in_hand or self._dequeue()
        self.write_live(self._in_hand)
        self._in_hand = []
        if self.follow_ledger() or self._waiting:
            return True
        self._overflowed = False
        return False

    def follow_ledger(self) -> bool:
        """Write the health and some of the ledger's changes, and tell whether there are more."""
        if (health := self._health) and health is not self._shown_health:
            self._states.refresh()
            self._attempt(health)
            self._shown_health = health
        return self._follower.step()

    def write_live(self, messages: Sequence[Live | Trend]) -> None:
        with self._lock:
            settings, self._settings = self._settings, {}
        self._influx.write(settings.values())
        if messages:
            self._attempt(partial(self._influx.write, messages))

    def _write_changes(self, changes: Sequence[Message]) -> None:
        """Settings bear only on live points, so they go to the thread that writes those."""
        self.show(changes)
        facts = [one for one in changes if not isinstance(one, Settings)]
        self._attempt(partial(self._influx.write, self._states.with_restated(facts)))

    def _enqueue(self, packed: bytes) -> None:
        with self._lock:
            self._waiting.append(packed)
            self._waiting_bytes += len(packed)
            full = self._waiting_bytes > MOST_WAITING_BYTES
            while self._waiting_bytes > MOST_WAITING_BYTES:
                self._waiting_bytes -= len(self._waiting.popleft())
        if full and not self._overflowed:
            self._overflowed = True
            _log.warning(
                "InfluxDB is far behind, so the oldest live values and trends are dropped. The "
                "ledger is not affected, and `welltally rebuild` fills the trends in afterwards"
            )

    def _dequeue(self) -> list[Live | Trend]:
        taken = []
        with self._lock:
            left = max(self._waiting_bytes - _BYTES_AT_A_TIME, 0)
            while self._waiting_bytes > left:
                taken.append(self._waiting.popleft())
                self._waiting_bytes -= len(taken[-1])
        return [_decoder.decode(packed) for packed in taken]
