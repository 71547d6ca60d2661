"""The wire's bytes are made with `struct` and slices, apart from the code under test."""

import random
import struct
from itertools import permutations

import pytest

from connectors.sources.modbus.blocks import decode
from connectors.sources.modbus.byte_order import BYTE_ORDERS, OrderWatch
from metering.site.sources.modbus import Location
from metering.site.tags import Tag

DP = Tag.model_validate({"unit": "mbar", "range": (0.0, 600.0)})
PULSES = Tag.model_validate({"unit": "pulses", "counts": "running"})


def doubts(values, true, stated, tag=DP, kind="float32"):
    watch, found = OrderWatch(Location(1, "holding", 0, kind, stated, 2), [tag]), []
    for value in values:
        packed = struct.pack(">f" if kind == "float32" else ">I", value)
        content = bytes(packed["ABCD".index(letter)] for letter in true)
        found.append(watch.doubt(content, decode(content, kind, stated)))
    return found


@pytest.mark.parametrize(("true", "stated"), list(permutations(BYTE_ORDERS, 2)))
def test_a_wrong_order_is_recognised_and_stays_so(true, stated):
    chance = random.Random(1)
    assert true in doubts([232.0], true, stated)[0]
    noisy = doubts([chance.gauss(232, 3) for _ in range(300)], true, stated)
    assert all(noisy[10:])
    assert noisy[-1].endswith(f"make sense as {true}")
    counts = [5_000_000 + 500 * second + chance.randrange(9) for second in range(300)]
    assert all(doubts(counts, true, stated, PULSES, "uint32")[140:])


@pytest.mark.parametrize("order", BYTE_ORDERS)
def test_true_readings_are_believed(order):
    chance = random.Random(2)
    around_zero = [chance.gauss(0, 0.01) for _ in range(2000)]
    fading = [50 * 0.7**step for step in range(330)]
    steps = [0.0, 232.0, 0.0, 0.001, 599.9, -9999.0, 3.4e38, 20.1]
    assert not any(doubts([*around_zero, *steps, *fading, 12.0], order, order))
    counts = [3, 4, 260, 516, 70_000, 2**32 - 5, 7, 900_000, 0, 10]
    assert not any(doubts(counts, order, order, PULSES, "uint32"))


def test_a_counter_with_swapped_words_books_no_step():
    assert all(doubts(range(5_000_000, 5_100_000, 500), "CDAB", "ABCD", PULSES, "uint32")[1:])


def test_one_absurd_reading_of_a_proven_tag_costs_only_itself():
    absurd = struct.unpack(">f", bytes.fromhex("00004368"))[0]
    found = doubts([232.0, 231.0, absurd, 20.1], "ABCD", "ABCD")
    assert [bool(doubt) for doubt in found] == [False, False, True, False]


@pytest.mark.parametrize("true", BYTE_ORDERS[1:])
@pytest.mark.parametrize("step", [1, 10])
def test_a_slow_counter_in_a_wrong_order_books_no_step(true, step):
    counts = range(5_000_000, 5_000_000 + 300 * step, step)
    assert all(doubts(counts, true, "ABCD", PULSES, "uint32")[1:])


def test_a_float_total_and_an_integer_with_swapped_words_are_recognised():
    total = Tag.model_validate({"unit": "m3", "counts": "running"})
    # 1,050,832 is 49 80 46 80, which reads as 16,421 when swapped.
    assert all(doubts([1_050_832 + n for n in range(50)], "CDAB", "ABCD", total)[1:])
    assert all(doubts([232, 233, 231, 231, 240], "CDAB", "ABCD", DP, "uint32")[1:])


@pytest.mark.parametrize("order", BYTE_ORDERS)
def test_odd_but_true_readings_are_believed(order):
    chance = random.Random(3)
    flowing = [chance.gauss(232, 3) for _ in range(20)]
    assert not any(doubts([232.0, -0.0, -0.0], order, order))
    for _ in range(30):
        assert not any(doubts([*flowing, chance.uniform(1e-8, 9e-7)], order, order))
    assert not any(doubts([chance.gauss(0, 1e-7) for _ in range(100)], order, order)[10:])
    round_steps = range(5_000_000, 5_100_000, 256)
    assert not any(doubts(round_steps, order, order, PULSES, "uint32"))
