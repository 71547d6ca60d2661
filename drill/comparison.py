"""What came through the faults, against `welltally run` undisturbed."""

import math
import re
from collections import Counter, defaultdict
from contextlib import ExitStack

from msgspec.structs import replace

from connectors.archive import Archive
from connectors.ledger import Ledger
from connectors.ledger.entries import key_of
from drill import importer, paging
from drill.field import RUN_SITE
from drill.load import BEGINS, INTERVAL, LOSING_SITE, SIDE_SITES, SITES, START
from metering.allocation_messages import Allocation
from metering.ledger_messages import Adjustment
from metering.messages import Alarm, Event, Record, RunSettings
from metering.service_alarms import STALLED
from metering.times import HOUR, iso
from metering.wire import decode_output
from tests.command import welltally
from tests.formats.books import command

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
        self.differences, self.compared, self.repeats = [], Counter(), 0
        self._field, self._data = field, field.folder / "undisturbed"
        for site in field.sites.values():
            command("run", site, "--data", self._data)
        lossy = any(kind == "input_lost" for _, kind, _ in field.reports)
        whole = [site for site in SITES if not (lossy and site == LOSING_SITE)]
        with ExitStack() as stack:
            self._reference = stack.enter_context(Ledger.open(self._data, create=False))
            self._check_the_load()
            if field.run:
                ledger = stack.enter_context(Ledger.open(field.run_data, create=False))
                self._site(RUN_SITE, ledger, field.run_data, (Record, RunSettings, Event))
                self._same("alarms", *map(_alarms_of_one_site, (ledger, self._reference)))
                self._verify("--data", field.run_data)
                self._told("run", ledger)
            for step in field.paperwork:
                command(*step.arguments(field), "--data", self._data)
            for site in whole:
                self._site(site, field.ledger, field.data, (Record, Allocation, Alarm, RunSettings))
            self._told("sink", field.ledger)
            self._events()
            self._accounts()
            self._records_topic()
            self._influxdb()
            self._verify(*field.stores)
            if lossy:
                self._sums_of_parts()
                self._losses()
                self._verify(*field.stores)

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
            both = (
                _by_key(
                    map(_whatever_the_order, filter(_is_of_the_field, one.latest(kind, site=site)))
                )
                for one in (ledger, self._reference)
            )
            self._same(_NAMES[kind], *both)
        self._same("samples", _samples(data, site), _samples(self._data, site))

    def _events(self):
        """Each fault that must be reported is, and nothing else is."""
        usual, found = (
            [_whatever_the_ledger(one) for one in ledger.events() if one.site not in SIDE_SITES]
            for ledger in (self._reference, self._field.ledger)
        )
        self.differences += [f"event missing: {one}" for one in usual if one not in found]
        more = {(one.site, one.kind, one.subject): True for one in found if one not in usual}
        self._same("reports", more, dict.fromkeys(self._field.reports, True))

    def _told(self, sender, ledger):
        """By the words that the receiver got. The ledger's alarms are compared elsewhere."""
        letters = self._field.pager.letters(sender)
        critical = paging.critical_alarms(ledger)
        assert critical, "no alarm was critical"
        self.compared["critical alarms told"] += len(critical)
        self.differences += [f"{sender} never told: {a}" for a in paging.untold(critical, letters)]
        self.repeats += paging.repeats(letters)

    def _accounts(self):
        """What accounting has of the month, in one export or by its cursors, is the restated."""
        field = self._field
        due = importer.restated(field.stores)
        assert field.ledger.latest(Adjustment) or not field.paperwork, "nothing was adjusted"
        for what, totals in (
            ("closed and adjusted figures", importer.closed_and_adjusted(field.stores)),
            ("imported figures", field.importer.totals()),
        ):
            self._same(what, importer.within_rounding(totals, due), due)

    def _records_topic(self):
        field = self._field
        contents = defaultdict(dict)
        for received in field.deployment.read(field.topics.records):
            if (message := decode_output(received.value)).as_of is None:
                key, revision = key_of(message)
                if contents[key].setdefault(revision, message) != message:
                    self.differences.append(f"two contents: {contents[key][revision]}, {message}")
        highest = {key: revisions[max(revisions)] for key, revisions in contents.items()}
        stored = (one for kind in (Record, Allocation) for one in field.ledger.latest(kind))
        final = _by_key(one for one in stored if one.as_of is None)
        self._same("results on the records topic", highest, final)

    def _sums_of_parts(self):
        """The engine forgot its open sums. They are added here in another order, hence 1e-12."""
        records = self._field.ledger.records(site=LOSING_SITE)
        parts = [one for one in records if one.period == "calc"]
        for whole in (one for one in records if one.period != "calc"):
            inside = (one for one in parts if whole.start <= one.start < whole.end)
            due = math.fsum(one.totals.get("gas_sm3", 0) for one in inside)
            self.compared["sums after a lost state"] += 1
            if not math.isclose(whole.totals.get("gas_sm3", 0), due, rel_tol=1e-12):
                self.differences.append(f"its calc records add up to {due}: {whole}")

    def _influxdb(self):
        """Against the ledger, with the losing site's true state and the withdrawn records."""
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
                for one in self._field.ledger.latest(Record, period=period)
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


def _whatever_the_order(message):
    """How often a figure was revised, and by whom last, depends on the order of its facts."""
    if isinstance(message, Allocation):
        return replace(message, revision=0, by="", reason="")
    if isinstance(message, Record) and message.period != "calc" and message.by:
        return replace(message, revision=min(message.revision, 1), by="", reason="")
    return message


def _whatever_the_ledger(event):
    """A closing counts the faults' reports too, and definitions are named after the chain."""
    if event.kind not in ("month_closed", "redefined"):
        return event
    return replace(event, detail=re.sub(r", with \d+ exc.*|^definitions \w+", "", event.detail))


def _by_key(messages):
    return {key_of(message)[0]: message for message in messages}


def _is_of_the_field(message):
    """A fault that lasts over a minute is a stall, which an undisturbed run does not have."""
    return not (isinstance(message, Alarm) and message.kind == STALLED)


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
