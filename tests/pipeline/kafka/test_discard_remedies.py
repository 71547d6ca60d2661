"""What the books say of each kind of discarded result, when they really lack it."""

import pytest
from msgspec.structs import replace

from connectors.kafka.dead_letters import DeadLetter
from metering.allocation_messages import Entered, Entry, SiteDay
from metering.errors import InputError
from metering.messages import Record, RunSettings
from metering.times import DAY, HOUR, from_datetime
from metering.wire import encode
from pipeline.service.reports import discarded_result
from processors.books import posting
from tests.pipeline.accounts.pad import SIGNED, START, Pad

MIDNIGHT = from_datetime(START)


def discard(pad, *results, site="pad"):
    letter = DeadLetter(
        topic="x.records",
        partition=0,
        offset=7,
        sent=MIDNIGHT + 99 * DAY,
        site=site,
        size=1,
        reason="",
    )
    with pad.ledger() as ledger:
        ledger.write([discarded_result(letter, encode(one)) for one in results])


def listed(pad, kind):
    return [row for row in pad.export("exceptions") if row["kind"] == kind]


def run_without(pad, monkeypatch, is_lost):
    lost, add = [], posting._add_facts

    def add_the_rest(store, messages, *rest):
        messages = list(messages)
        lost.extend(filter(is_lost, messages))
        return add(store, [one for one in messages if not is_lost(one)], *rest)

    with monkeypatch.context() as patch:
        patch.setattr(posting, "_add_facts", add_the_rest)
        pad.run()
    return lost


def follow(pad, exception):
    _, _, _, _, start, _, end = exception["remedy"].split()
    pad.recalc(start, end)


def test_the_first_records_of_a_site_are_listed_and_restored(tmp_path, monkeypatch):
    pad = Pad(tmp_path).log(20, 26)

    def is_first(one):
        return (
            isinstance(one, Record) and one.period == "calc" and one.start == MIDNIGHT + 20 * HOUR
        )

    discard(pad, *run_without(pad, monkeypatch, is_first))
    (exception,) = listed(pad, "recalc_waiting")
    follow(pad, exception)
    assert pad.figures("b", "day")[0] == pytest.approx(4 * 3)
    assert not listed(pad, "recalc_waiting")


def test_a_site_day_comes_back_with_its_tank_levels(tmp_path, monkeypatch):
    pad = Pad(tmp_path).log(20, 26)
    discard(pad, *run_without(pad, monkeypatch, lambda one: type(one) is SiteDay and not one.as_of))
    follow(pad, *listed(pad, "recalc_waiting"))
    with pad.ledger() as ledger:
        tank = ledger.latest(SiteDay)[0].tanks["tank"]
    assert (tank.first, tank.last) == pytest.approx((20, 24))  # it gains 1 m3 an hour
    assert not listed(pad, "recalc_waiting")


def test_recalc_says_when_a_run_lacks_its_settings(tmp_path, monkeypatch):
    pad = Pad(tmp_path).log(20, 22)
    discard(pad, *run_without(pad, monkeypatch, lambda one: isinstance(one, RunSettings)))
    assert {row["subject"] for row in listed(pad, "not_stored")} == {"settings"}
    with pytest.raises(InputError, match="lacks the settings of run"):
        pad.recalc()


def test_recalc_does_not_settle_what_it_cannot_restore(database, tmp_path):
    pad = Pad(tmp_path, database).log(20, 22).run()
    with pad.ledger() as ledger:
        record = ledger.records("calc", run="a")[0]
    ticket = Entry(kind="ticket", subject="oil", time=MIDNIGHT + 21 * HOUR, figures={}, by="hauler")
    discard(pad, Entered(site="pad", sequence=1, entries=(ticket,)))
    discard(pad, replace(record, start=2**63, end=2**63 + 1))
    discard(pad, record, site="".join(chr(0x20000 + n * n % 40009) for n in range(1000)))
    pad.recalc()
    entries, other = listed(pad, "not_stored")
    assert (entries["subject"], entries["start"]) == ("entries", "2026-01-30T21:00:00+00:00")
    assert entries["remedy"].startswith("welltally accept")
    pad("accept", entries["id"], other["id"], *SIGNED)
    assert {row["status"] for row in listed(pad, "not_stored")} == {"accepted"}
