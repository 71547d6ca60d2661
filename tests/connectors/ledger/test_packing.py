import hashlib
import itertools
import math
import random
import re
import struct
import tracemalloc

import msgspec
import pytest
from sqlalchemy import select, text

from connectors.ledger import Ledger, packing
from connectors.ledger.books import cursor_of, find_cursor
from connectors.ledger.chain import BrokenLedgerError, check_chain
from connectors.ledger.entries import to_text
from connectors.ledger.schema import packed, patterns, plain, series
from metering.errors import InputError
from metering.messages import Record
from tests.command import welltally
from tests.connectors.ledger.messages import record, settings
from tests.connectors.ledger.tampering import drop_guards

NOISY = """
[site]
id = "north-field-pad-12"
timezone = "UTC"
base_pressure = "101.325 kPa"
base_temperature = "15 degC"
calculation_period = "1 min"
[sources.rig]
kind = "simulator"
start = 2026-03-02T06:00:00
duration = "10 h"
interval = "20 s"
[tags]
dp = { unit = "mbar", accuracy = { absolute = 0.6 }, value = 250, swing = "9 %", noise = "1 %" }
p = { unit = "barg", accuracy = { absolute = 0.1 }, value = 50, noise = "0.1 %" }
t = { unit = "degC", accuracy = { absolute = 0.3 }, value = 40, noise = "0.1 %" }
[runs.gas]
kind = "orifice"
static_tap = "upstream"
pipe = "5.761 in"
bore = "3.0 in"
differential = "dp"
pressure = "p"
temperature = "t"
meter_uncertainty = "0.5 %"
composition = { C1 = 90.5, C2 = 4.5, C3 = 1.5, N2 = 2.5, CO2 = 1.0 }
"""


def rows_of(ledger, table):
    with ledger.database.transaction() as connection:
        return connection.execute(select(table)).all()


def texts(ledger):
    """Text shows what equality hides: the order of keys, and the sign of zero."""
    return [to_text(entry.message) for entry in ledger.history(Record)]


def test_any_float_and_any_order_of_keys_comes_back(ledger):
    chance = random.Random(11)
    edges = [0.0, -0.0, 5e-324, 1.7976931348623157e308, -1.7976931348623157e308, 1e16, 60.0]

    def figure():
        [anything] = struct.unpack("d", chance.randbytes(8))
        return (
            anything if math.isfinite(anything) and chance.random() < 0.6 else chance.choice(edges)
        )

    def figures():
        return {name: figure() for name in chance.choice(["", "a", "ab", "ba"])}

    sent = [
        record(hour, totals=figures(), error_terms={"a": figures()}, weight=figure(), revision=hour)
        for hour in range(300)
    ]
    sent += [record(hour, figure(), by="Ka\u02c8iulani, 1.5") for hour in (300, 301)]
    ledger.write(sent[:150])
    ledger.write(sent)
    assert texts(ledger) == list(map(to_text, sent))
    assert (len(rows_of(ledger, patterns)), len(rows_of(ledger, plain))) == (16, 16 + 2)
    assert check_chain(ledger) == ledger.head()


def test_records_are_taken_apart_alike_together_and_one_by_one():
    chance = random.Random(5)
    odd = [-0.0, math.nan, math.inf, -math.inf, *struct.unpack(">d", b"\xcb" * 8)]
    texts_of_one_length = [("ab", ""), ("cd", ""), ("a", "b"), ("\u02c8", ""), ("", "\u02c8")]
    for _ in range(20):
        names = chance.choice([["a"], ["a", "b"], ["\u02c8"], [""]])
        records = [
            record(
                hour,
                totals={chance.choice(names): chance.choice([*odd, *(chance.random(),) * 9])},
                factors=dict.fromkeys(names, chance.random()),
                **dict(zip(("run", "by"), chance.choice(texts_of_one_length), strict=True)),
            )
            for hour in range(chance.choice([30, 60, 300]))
        ]
        assert packing.take_apart(records) == [packing.take_apart([one])[0] for one in records]


def test_an_auditor_can_redo_hashes_and_figures_from_the_description(ledger):
    """As docs/accounting.md describes it, with none of the ledger's code."""
    sent = [record(0, 100.25), record(1, 99.5), record(2, -3e-9, weight=2.0, revision=4)]
    ledger.write(sent)
    [first], digest = rows_of(ledger, plain), "0" * 64
    digest = hashlib.sha256(f"{digest} 1 {first.written} {first.body}".encode()).hexdigest()
    floats = re.compile(r"(?<=:)-?\d+[.e][-\de]+")
    for row, message in zip(rows_of(ledger, packed), sent[1:], strict=True):
        covered = f"{row.pattern} {row.start} {row.revision} {row.figures.hex()}"
        line = f"{digest} {row.number} {row.written} {covered}"
        digest = hashlib.sha256(line.encode()).hexdigest()
        assert digest.startswith(row.hash.hex())
        of_pattern, found = floats.findall(first.body), []
        at = (len(of_pattern) + 1) // 2
        for figure, length in zip(of_pattern, row.figures.hex(), strict=False):
            stored = int.from_bytes(row.figures[at : (at := at + int(length))], "little")
            difference = -(stored + 1) // 2 if stored % 2 else stored // 2
            bits = (int.from_bytes(struct.pack(">d", float(figure))) + difference) % 2**64
            found += struct.unpack(">d", bits.to_bytes(8))
        assert found == list(map(float, floats.findall(to_text(message))))
    assert ledger.head() == (3, digest)


def test_a_record_may_gain_fields(ledger, monkeypatch):
    class Later(Record, tag="record", kw_only=True):
        drift: float = 0.5

    ledger.write([record(0), record(1)])
    monkeypatch.setattr(packing, "_decoder", msgspec.msgpack.Decoder(Later))
    later = [Later(**msgspec.structs.asdict(record(hour)), drift=hour / 7) for hour in (2, 3)]
    ledger.write(later)
    found = [entry.message for entry in ledger.history(Record)]
    assert (found[1], found[3]) == (Later(**msgspec.structs.asdict(record(1))), later[1])
    assert check_chain(ledger).number == 4


def test_a_pattern_is_found_again_and_one_that_was_undone_is_forgotten(ledger, tmp_path, database):
    with ledger.rehearsal():
        ledger.write([record(0, 1.0), record(1, 2.0)])
    with Ledger.open(tmp_path, database) as other:
        other.write([record(0, run="b"), record(1, run="b"), record(0, 3.0)])
    ledger.write([record(1, 4.0)])
    assert ledger.records(run="gas") == [record(0, 3.0), record(1, 4.0)]
    assert (len(rows_of(ledger, patterns)), check_chain(ledger).number) == (2, 4)


def test_each_write_in_a_transaction_ends_with_a_cursor(ledger):
    cursors = []
    with ledger.transaction(write=True):
        for first in (0, 3):
            ledger.write([record(hour) for hour in range(first, first + 3)])
            cursors.append(cursor_of(ledger.head()))
    assert [find_cursor(ledger, cursor, "--since") for cursor in cursors] == [3, 6]


def changed(value):
    """Each byte changed in turn, and the length."""
    if isinstance(value, int):
        return [value + 1, value - 1]
    if isinstance(value, str):
        places = range(0, len(value), 1 + len(value) // 20)
        flipped = [value[:at] + chr(ord(value[at]) ^ 1) + value[at + 1 :] for at in places]
        return [*flipped, value + " "]
    flipped = [value[:at] + bytes([value[at] ^ 1]) + value[at + 1 :] for at in range(len(value))]
    return [*flipped, value + b"\0", value[:-1], *([value[:4]] if len(value) == 32 else [])]


@pytest.mark.parametrize(
    ("table", "column", "value", "named"),
    [
        (plain, "number", 1, 1),
        (packed, "number", 2, 2),
        (packed, "number", 3, 3),
        (packed, "number", 5, 5),
        (series, "id", 1, 2),
    ],
    ids=["pattern", "within a write", "end of a write", "end of the chain", "series"],
)
def test_any_changed_byte_is_found_and_named(ledger, table, column, value, named):
    ledger.write([record(0, 1.1), record(2, 2.2), record(4, 3.3)])
    ledger.write([record(6, 4.4), record(8, 5.5)])
    with ledger.database.transaction(write=True) as connection:
        drop_guards(connection)
        chosen = table.c[column] == value
        row = connection.execute(select(table).where(chosen)).mappings().one()
        for name in set(row) - {"number"}:
            for other in changed(row[name]):
                with ledger.rehearsal():
                    connection.execute(table.update().where(chosen), {name: other})
                    with pytest.raises(BrokenLedgerError, match=f"entry {named}, .* changed"):
                        check_chain(ledger)
        assert check_chain(ledger).number == 5


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("DELETE FROM packed_entries WHERE number = 2", "entry 2 has been removed"),
        ("DELETE FROM packed_entries WHERE number = 3", "entry 2, .* after it have been removed"),
        ("UPDATE packed_entries SET number = 1 WHERE number = 2", "entry 1, .* changed"),
        ("UPDATE packed_entries SET figures = 'text' WHERE number = 2", "entry 2, .* changed"),
        ("UPDATE plain_entries SET body = CAST(x'ff' AS TEXT)", "entry 1, .* changed"),
        ("UPDATE patterns SET entry = 2", "entry 2 as a pattern"),
    ],
)
def test_other_damage_is_named(tmp_path, statement, problem):
    with Ledger.open(tmp_path) as ledger:
        ledger.write([record(hour) for hour in range(3)])
        with ledger.database.transaction(write=True) as connection:
            drop_guards(connection)
            connection.execute(text(statement))
        with pytest.raises(BrokenLedgerError, match=problem):
            check_chain(ledger)


def test_a_check_from_an_entry_trusts_earlier_writes(ledger):
    ledger.write([settings(), record(0), record(1), record(2)])
    ledger.write([record(3), record(4), record(5)])
    with ledger.database.transaction(write=True) as connection:
        drop_guards(connection)
        connection.execute(packed.update().where(packed.c.number == 3), {"figures": b"\xff"})
    assert [check_chain(ledger, after) for after in (5, 6, 99)] == [ledger.head()] * 3
    with pytest.raises(BrokenLedgerError, match="entry 3"):
        check_chain(ledger, 4)
    with pytest.raises(InputError, match="entry 3 or its pattern is damaged"):
        ledger.records()


def test_a_check_takes_no_more_memory_for_a_longer_chain(tmp_path):
    peaks = []
    with Ledger.open(tmp_path) as ledger:
        for hours in (range(2500), range(2500, 10_000)):
            ledger.write(map(record, hours))
            check_chain(ledger)
            tracemalloc.start()
            check_chain(ledger)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_noisy_orifice_record_takes_300_bytes_at_most(tmp_path):
    (tmp_path / "site.toml").write_text(NOISY)
    welltally("run", tmp_path / "site.toml", "--data", tmp_path / "one")
    with Ledger.open(tmp_path / "one") as ledger:
        one_run = sorted((entry.message for entry in ledger.history(Record)), key=lambda r: r.end)
    path = tmp_path / "ten" / "ledger.sqlite"
    Ledger.open(path.parent).close()
    empty = path.stat().st_size
    with Ledger.open(path.parent) as ledger, ledger.transaction(write=True):
        for _, minute in itertools.groupby(one_run, key=lambda r: r.end):
            runs = itertools.product(minute, range(10))
            ledger.write(msgspec.structs.replace(one, run=f"separator-{n}") for one, n in runs)
        count = ledger.count(Record, period="calc")
    assert count >= 5990
    assert (path.stat().st_size - empty) / count <= 300
