"""Expected values are API 20.1's formulas (1.9.7 to 1.9.9), worked in exact fractions."""

import random
from fractions import Fraction

import pytest

from metering.standards.allocation import allocate, apportion


def test_apportioned_shares_add_up_and_stay_within_one_of_exact():
    rng = random.Random(1)
    for _ in range(500):
        weights = {str(n): rng.choice([0, 1, rng.random(), 1e15]) for n in range(9)} | {"x": 1e-9}
        total = rng.randint(-(10 ** rng.randint(0, 15)), 10 ** rng.randint(0, 15))
        shares = apportion(total, weights)
        whole = sum(map(Fraction, weights.values()))
        assert sum(shares.values()) == total
        assert all(abs(shares[n] - total * Fraction(w) / whole) < 1 for n, w in weights.items())
        assert apportion(total, dict(reversed(weights.items()))) == shares


@pytest.mark.parametrize("weights", [{"a": 0}, {"a": 2, "b": -1}])
def test_weights_that_share_nothing_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        apportion(1, weights)


def test_the_standards_formulas():
    rng = random.Random(2)
    for _ in range(300):
        theoretical = {name: rng.randint(1, 10**6) for name in "abcd"}
        opening = {name: rng.randint(0, 10**5) for name in "abcd"}
        sales, closing = rng.randint(4 * 10**5, 10**7), rng.randint(0, 10**6)
        found = allocate(
            theoretical=theoretical, opening=opening, disposals={"sales": sales}, closing=closing
        )
        production = sales + closing - sum(opening.values())
        for name in "abcd":
            corrected = Fraction(theoretical[name] * production, sum(theoretical.values()))
            entitlement = (corrected + opening[name]) * sales / (sales + closing)
            assert abs(found.corrected[name] - corrected) < 1
            assert abs(found.disposals["sales"][name] - entitlement) < 2


def test_all_is_conserved_and_no_stock_turns_negative_whatever_the_figures():
    rng = random.Random(3)

    def size():
        return rng.choice([0, 1, rng.randint(0, 20), rng.randint(0, 10**9)])

    for _ in range(3000):
        theoretical = {"a": 1 + size(), "b": size(), "c": size()}
        opening = {name: size() for name in theoretical}
        disposals = {use: size() * rng.choice([1, 1, -1]) for use in ("sales", "fuel", "flare")}
        closing = size()
        found = allocate(
            theoretical=theoretical, opening=opening, disposals=disposals, closing=closing
        )
        assert {use: sum(by.values()) for use, by in found.disposals.items()} == disposals
        assert sum(found.closing.values()) == closing
        for name in theoretical:
            gone = sum(by[name] for by in found.disposals.values())
            assert opening[name] + found.corrected[name] - gone == found.closing[name] >= 0
