"""What came through the faults, against `welltally run` undisturbed. Nothing has a tolerance."""

from collections import Counter
from contextlib import ExitStack

from connectors.archive import Archive
from connectors.ledger import Ledger
from connectors.ledger.entries import key_of
from drill.field import RUN_SITE
from drill.load import BEGINS, INTERVAL, LOSING_SITE, SITES, START
from metering.allocation_messages import Allocation
from metering.messages import Alarm, Event, Record, RunSettings
from metering.times import HOUR, iso
from tests.command import welltally

_NAMES = {
    Record: "records",
    Allocation: "allocations",
    Alarm: "alarms",
    RunSettings: "settings",
    Event: "events",
}
_TOTALS = ("gas_sm3", "oil_sm3", "water_sm3", "mass_kg", "energy_mj")


class Comparison:
    def __init__(self, field):
        self.differences, self.compared = [], Counter()
        self._field, self._data = field, field.folder / "undisturbed"
        for site in field.sites.values():
            welltally("run", site, "--data", self._data)
        lossy = any(kind == "input_lost" for _, kind, _ in field.reports)
        whole = [site for site in SITES if not (lossy and site == LOSING_SITE)]
        with ExitStack() as stack:
            self._reference = stack.enter_context(Ledger.open(self._data, create=False))
            self._check_the_load()
            for site in whole:
                self._site(site, field.ledger, field.data, (Record, Allocation, Alarm, RunSettings))
            self._events()
            self._influxdb()
            if lossy:
                self._losses()
            self._verify(*field.stores)
            if field.run:
                ledger = stack.enter_context(Ledger.open(field.run_data, create=False))
                self._site(RUN_SITE, ledger, field.run_data, (Record, RunSettings, Event))
                self._same("alarms", *map(_alarms_of_one_site, (ledger, self._reference)))
                self._verify("--data", field.run_data)

    def _same(self, what, found, expected):
        self.compared[what] += len(expected)
        self.differences += [
            f"{what} {key}: found {found.get(key)}, expected {expected.get(key)}"
            for key in expected | found
            if found.get(key) != expected.get(key)
        ]

    def _check_the_load(self):
        """A comparison of nothing with nothing would pass."""
        reference = self._reference
        assert any(alarm.end for alarm in reference.alarms()), "no alarm was cleared"
        assert any(one.reason for one in reference.latest(RunSettings)), "no setting changed"
        shared = reference.latest(Allocation, site="south", period="day")
        assert sum(day.total.corrected > 0 for day in shared) > 1, "no allocation across sites"

    def _site(self, site, ledger, data, kinds):
        for kind in kinds:
            both = (_by_key(one.latest(kind, site=site)) for one in (ledger, self._reference))
            self._same(_NAMES[kind], *both)
        self._same("samples", _samples(data, site), _samples(self._data, site))

    def _events(self):
        """Each fault that must be reported is, and nothing else is."""
        usual = self._reference.events()
        found = self._field.ledger.events()
        self.differences += [f"event missing: {one}" for one in usual if one not in found]
        more = {(one.site, one.kind, one.subject): True for one in found if one not in usual}
        self._same("reports", more, dict.fromkeys(self._field.reports, True))

    def _influxdb(self):
        """Against the ledger, which holds the losing site's true state too."""
        for period in ("calc", "hour", "day", "month"):
            rows = self._field.influx.query(
                f"SELECT rank, quality, {', '.join(_TOTALS)} FROM record "
                f"WHERE period = '{period}' GROUP BY site, run"
            )
            shown = {
                (row["site"], row["run"], period, row["time"] // 10**6): (
                    row["quality"],
                    *(row[name] for name in _TOTALS),
                )
                for row in sorted(rows, key=lambda row: row["rank"])
            }
            stored = {
                (one.site, one.run, period, one.start // 10**6): (
                    one.quality,
                    *map(one.totals.get, _TOTALS),
                )
                for one in self._field.ledger.records(period)
            }
            self._same("records in InfluxDB", shown, stored)

    def _verify(self, *options):
        try:
            welltally("verify", *options)
        except AssertionError as failure:
            self.differences.append(f"`welltally verify` fails: {failure}")

    def _losses(self):
        """No wrong record may look good, and `recalc` must mend all but the archive's gap."""
        field = self._field
        archived, taken = _samples(field.data, LOSING_SITE), _samples(self._data, LOSING_SITE)
        gap = [time for _, time in taken.keys() - archived.keys()]
        assert gap, "no input was lost"
        first, last = min(gap), max(gap) + INTERVAL
        outside = {key: one for key, one in taken.items() if not first <= key[1] < last}
        self._same("samples", archived, outside)

        expected = _by_key(self._reference.records(site=LOSING_SITE))
        for key, record in _by_key(field.ledger.records(site=LOSING_SITE)).items():
            if record != expected.get(key) and record.quality == "good":
                self.differences.append(f"wrong, and marked good: {record}")

        span = "--from", BEGINS.isoformat(), "--to", iso(START + field.hours * HOUR)
        author = "--by", "drill", "--reason", "state was lost", "--yes"
        welltally("recalc", field.sites[LOSING_SITE], *span, *author, *field.stores)

        def totals(ledger):
            return {
                key: (record.quality, record.totals)
                for key, record in _by_key(ledger.records(site=LOSING_SITE)).items()
                if record.end <= first or record.start >= last
            }

        self._same("records after recalc", totals(field.ledger), totals(self._reference))


def _by_key(messages):
    return {key_of(message)[0]: message for message in messages}


def _alarms_of_one_site(ledger):
    """Without those of the system that spans sites, since `run` meters only one of them."""
    return _by_key(one for one in ledger.alarms(site=RUN_SITE) if one.subject != "plant")


def _samples(data, site):
    """Values as their bits, so that NaN equals itself."""
    return {
        (day.tags[tag], time): (bits, quality)
        for day in Archive(data).days(site)
        for tag, time, bits, quality in zip(
            *(one.tolist() for one in (day.tag, day.time, day.value.view("i8"), day.quality)),
            strict=True,
        )
    }
