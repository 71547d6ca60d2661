"""A run that drifts away from its check meter, judged hour by hour."""

from collections.abc import Sequence

from metering.messages import Record
from metering.site.watch import Check
from processors.alarms.board import Finding, key_of
from processors.alarms.watcher import Pairing, Watcher
from processors.window import Window

DRIFT = "meter_drift"
_CHECK = "check"
_LEAST_FLOW_TIME_S = 600.0
_LEAST_SHARE = 0.1
"""Of the usual hourly volume; below it, one meter or the other is out of its range."""
_USUAL_HOURS = 24


class CheckMeters(Watcher):
    def prepare(self) -> None:
        epoch, pairings = self.epoch, self.state.pairings
        self._checks = {
            key_of(_CHECK, name): timeline.at(epoch.start)
            for name, timeline in epoch.site.checks.items()
        }
        compared = {key: (check.run, check.against) for key, check in self._checks.items()}
        for key in [key for key in pairings if pairings[key].compared != compared.get(key)]:
            del pairings[key]
            self.board.clear(key, self.start)
        for key in compared.keys() - pairings.keys():
            pairings[key] = Pairing(compared[key], ({}, {}))
        self.keys = set(self._checks)

    def see(self, window: Window, records: Sequence[Record]) -> None:
        for record in records:
            if record.period == "hour":
                for key, check in self._checks.items():
                    if record.run in (check.run, check.against):
                        self._take(key, check, record)

    def _take(self, key: str, check: Check, hour: Record) -> None:
        pairing, side = self.state.pairings[key], int(hour.run == check.against)
        usable = hour.quality == "good" and hour.flow_time_s >= _LEAST_FLOW_TIME_S
        total = f"{self.epoch.plans[check.run].run.main_product()}_sm3"
        volumes = pairing.match(side, hour.start, hour.totals.get(total, 0.0) if usable else 0.0)
        if volumes is None or min(volumes) <= 0:
            return
        watched, reference = volumes
        pairing.usual += (reference - pairing.usual) / (_USUAL_HOURS if pairing.usual else 1)
        if max(volumes) < _LEAST_SHARE * pairing.usual:
            return
        test = pairing.test
        if not test.add(hour.start, watched / reference - 1, check.tolerance):
            return
        if not test.side:
            self.board.clear(key, test.changed)
            return
        found = test.estimate()
        finding = Finding(
            DRIFT,
            "warning",
            f"{check.run} reads {found.amount} {check.against}; "
            + found.words(self.local(found.onset), check.tolerance),
            "Either meter may be at fault. Check the transmitters' zero and span, the plate or "
            "rotor for wear and deposits, and both runs' settings; then prove the meter.",
            found.evidence(check.tolerance),
        )
        self.board.raise_alarm(key, test.changed, finding)
