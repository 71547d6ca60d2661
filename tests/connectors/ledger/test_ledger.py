import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from connectors.ledger import Ledger, schema
from connectors.ledger.chain import check_chain
from connectors.ledger.migrations import upgrade
from metering.errors import InputError
from metering.messages import Alarm, Event, Live, Record, RunSettings, Settings
from metering.times import HOUR, MINUTE
from tests.connectors.ledger.messages import T0, record, settings
from tests.servers import free_port


def execute(ledger, statement):
    with ledger.database.transaction(write=True) as connection:
        connection.execute(text(statement))


def test_a_repeat_is_stored_once(ledger):
    event = Event(site="pad", time=T0, kind="note", subject="a\0b", detail="x")
    live = Live(site="pad", time=T0, tags={}, rates={})
    batch = [settings(), record(0), record(1), record(0), event, live]
    ledger.write(batch, {"state": b"\0one"})
    head = ledger.head()
    ledger.write(batch, {"state": b"\0two"})
    assert (head.number, ledger.head()) == (4, head)
    assert ledger.records(period="hour") == [record(0), record(1)]
    assert ledger.events() == [event]
    assert (ledger.checkpoint("state"), ledger.checkpoint("other")) == (b"\0two", None)


def test_repeats_are_found_at_both_ends_of_each_unbroken_range(ledger):
    ledger.write([record(hour) for hour in range(12) if hour != 4])
    ledger.write([record(hour) for hour in (11, 0, 1, 3, 4, 5, 8, 12)])
    assert ledger.records() == [record(hour) for hour in range(13)]
    assert ledger.head().number == 13


def test_a_repeat_with_other_figures_is_logged_once_and_the_first_is_kept(ledger):
    ledger.write([record(gas=100.0)])
    ledger.write([record(gas=101.5)])
    ledger.write([record(gas=101.5)])
    assert ledger.records() == [record(gas=100.0)]
    [event] = ledger.events()
    assert (event.kind, event.subject) == ("conflicting_repeat", "gas")
    assert "101.5" in event.detail


def test_the_latest_revision_is_read_and_ranges_leave_out_their_end(ledger):
    ledger.write([record(1, 7.0, revision=1), record(0), record(1), record(2), record(run="b")])
    found = ledger.records("hour", "pad", "gas", T0 + HOUR, T0 + 2 * HOUR)
    assert found == [record(1, 7.0, revision=1)]


def test_settings_that_return_to_an_earlier_state_are_the_newest(ledger):
    other = Settings(site="pad", document=settings().document | {"tags": {}})
    for message in (settings(), other, settings(), settings()):
        ledger.write([message])
    assert len(ledger.history(Settings)) == 3
    assert ledger.sites() == {"pad": settings().document}


def test_a_site_without_settings_has_those_of_its_last_run(ledger):
    def of_run(site, run, start):
        return RunSettings(site=site, run=run, id=run, start=start, document={"of": run})

    ledger.write([of_run("old", "b", 9), settings(), of_run("old", "a", 1), of_run("pad", "c", 1)])
    assert ledger.sites() == {"old": {"of": "a"}, "pad": settings().document}


def test_the_engines_record_ends_a_provisional_revision(ledger):
    ledger.write([record(gas=3.0, revision=1, as_of=T0 + MINUTE)])
    ledger.write([record()])
    assert ledger.records() == [record()]


def test_a_cleared_alarm_stays_cleared(ledger):
    alarm = {"site": "pad", "subject": "dp", "kind": "sensor_frozen", "start": T0}
    alarm |= {"severity": "warning", "summary": "", "advice": ""}
    ledger.write([Alarm(**alarm), Alarm(**alarm, end=T0 + HOUR), Alarm(**alarm)])
    assert [found.end for found in ledger.alarms()] == [T0 + HOUR]


@pytest.mark.parametrize("in_one_batch", [False, True])
def test_provisional_records_give_way_to_newer_and_final_ones(ledger, in_one_batch):
    sent = []

    def send(*messages):
        sent.extend(messages)
        ledger.write(sent if in_one_batch else messages)
        return ledger.records(run="gas")

    early, late = T0 + 10 * MINUTE, T0 + 70 * MINUTE
    first = record(0, 1.0, as_of=early)
    second, day = record(1, 2.0, as_of=late), record(0, 9.0, 24, period="day", as_of=late)
    other_run = record(0, run="other", as_of=early)
    assert send(first, other_run) == [first]
    assert ledger.head().number == 0
    assert send(second, day) == [day, second]
    assert send(first) == [day, second]
    assert send(record(0)) == [day, record(0), second]
    assert send(record(0, 5.0, as_of=late)) == [day, record(0), second]
    assert send(record(1)) == [record(0), record(1)]
    assert ledger.records(run="other") == [other_run]


def test_a_provisional_revision_follows_a_final_one(ledger):
    final, held = record(gas=2.0, revision=2), record(gas=3.0, revision=3, as_of=T0 + MINUTE)
    ledger.write([final, record(gas=9.0, revision=2, as_of=T0)])
    assert ledger.provisional(Record) == []
    ledger.write([record()])
    for message in (held, final, record()):  # a repeat changes nothing
        ledger.write([message])
        assert ledger.records() == [held]
    ledger.write([record(gas=4.0, revision=3)])
    assert (ledger.provisional(Record), ledger.records()) == ([], [record(gas=4.0, revision=3)])


def test_only_an_original_releases_other_provisional_records(ledger):
    day = record(0, 9.0, 24, period="day", as_of=T0 + MINUTE)
    ledger.write([day, record(0, revision=1)])
    assert ledger.provisional(Record) == [day]
    ledger.write([record(1)])
    assert ledger.provisional(Record) == []


def test_answers_from_the_index(ledger):
    ledger.write([record(site="other"), record(5), record(1, period="day"), record(2, run="b")])
    ledger.write([record(1), record(2), record(2, revision=3), record(3, as_of=T0 + 9 * HOUR)])
    hours = T0, T0 + 5 * HOUR
    assert ledger.census("pad", "hour", *hours) == {"gas": (2, 3), "b": (1, 0)}
    assert (ledger.first_number("pad", *hours), ledger.first_number("pad", 0, T0)) == (3, None)
    assert [entry.number for entry in ledger.newest_first(Record, end=T0 + 2 * HOUR)] == [5, 3, 1]
    assert ledger.extent(Record) == (T0, T0 + 5 * HOUR)
    assert ledger.extent(Record, site="pad", subject="b") == (T0 + 2 * HOUR, T0 + 2 * HOUR)
    assert ledger.extent(Record, subject="gas", start=T0 + 1, end=T0 + 3 * HOUR) == (
        T0 + HOUR,
        T0 + 2 * HOUR,
    )
    assert ledger.extent(Event) is None


def test_a_rehearsal_leaves_nothing_and_a_checkpoint_can_be_deleted(ledger):
    def rehearse():
        with ledger.rehearsal():
            ledger.write([record(1, run="new")], {"state": None})
            assert (len(ledger.records()), ledger.checkpoint("state")) == (2, None)

    with ledger.transaction(write=True):
        ledger.write([record()], {"state": b""})
        rehearse()
    rehearse()
    assert (ledger.records(), ledger.checkpoint("state")) == ([record()], b"")


def test_a_figure_that_is_not_a_number_is_left_out(ledger):
    ledger.write([record(averages={"pressure_pa": math.nan, "temperature_k": 263.15})])
    assert ledger.records() == [record()]


def test_a_failed_transaction_stores_nothing(ledger):
    def fail():
        with ledger.transaction(write=True):
            ledger.write([record()], {"state": b"1"})
            raise KeyError("half way")

    with pytest.raises(KeyError, match="half way"):
        fail()
    assert (ledger.records(), ledger.checkpoint("state")) == ([], None)


@pytest.mark.parametrize(
    "statement",
    ["UPDATE plain_entries SET body = ''", *(f"DELETE FROM {name}" for name in schema.APPEND_ONLY)],
)
def test_the_database_refuses_to_change_an_entry(ledger, statement):
    ledger.write([record(0), record(1)])
    with pytest.raises(OSError, match="append-only"):
        execute(ledger, statement)


def test_writers_at_the_same_time_make_one_chain(tmp_path, database):
    def write(run):
        with Ledger.open(tmp_path, database) as ledger:
            for hour in range(15):
                ledger.write([record(hour, run=run), record(hour, run="shared")])

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, "abc"))
    with Ledger.open(tmp_path, database) as ledger:
        assert check_chain(ledger).number == 60


def test_the_migrations_make_the_tables_of_a_new_ledger(ledger):
    with ledger.database.transaction(write=True) as connection:
        for table in [*schema.metadata.tables, "alembic_version"]:
            connection.execute(text(f"DROP TABLE {table}"))
        if connection.dialect.name == "postgresql":
            connection.execute(text("DROP FUNCTION entries_refuse"))
        upgrade(connection)
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, schema.metadata) == []
        assert context.get_current_revision() == schema.FORMAT
    ledger.write([record()])
    assert ledger.records() == [record()]


def test_a_newer_format_is_refused(ledger, tmp_path, database):
    execute(ledger, "UPDATE alembic_version SET version_num = '0099'")
    with pytest.raises(InputError, match=r"format version 99.*upgrade welltally"):
        Ledger.open(tmp_path, database)


def test_opening_does_not_load_alembic(tmp_path):
    program = (
        "import sys, pathlib; from connectors.ledger import Ledger\n"
        "for _ in 'ab': Ledger.open(pathlib.Path(sys.argv[1])).close()\n"
        "sys.exit('alembic' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program, tmp_path], check=False).returncode == 0


def test_what_is_no_ledger_is_named(tmp_path):
    with pytest.raises(InputError, match="no ledger here"):
        Ledger.open(tmp_path / "absent", create=False)
    assert not (tmp_path / "absent").exists()
    (tmp_path / "ledger.sqlite").write_text("a letter, not a database" * 20)
    with pytest.raises(InputError, match="restore it from a backup"):
        Ledger.open(tmp_path)


def test_database_addresses(tmp_path, monkeypatch):
    address = f"127.0.0.1:{free_port()}/books"
    with pytest.raises(InputError, match="postgresql://USER"):
        Ledger.open(tmp_path, "books")
    with pytest.raises(InputError, match=r"^--database: move the password to \w+$"):
        Ledger.open(tmp_path, f"postgresql://clerk:hunter2@{address}")
    monkeypatch.setenv("WELLTALLY_DATABASE_PASSWORD", "hunter2")
    with pytest.raises(ConnectionError) as refusal:
        Ledger.open(tmp_path, f"postgresql://clerk@{address}")
    assert "hunter2" not in str(refusal.value)


def test_a_writer_that_gives_up_names_the_other_writer(tmp_path, monkeypatch):
    monkeypatch.setattr("connectors.ledger.database._WRITER_WAIT_S", 0)
    with (
        Ledger.open(tmp_path) as first,
        Ledger.open(tmp_path) as second,
        first.transaction(write=True),
        pytest.raises(OSError, match="another process is writing to it"),
    ):
        second.write([], {"name": b"value"})
