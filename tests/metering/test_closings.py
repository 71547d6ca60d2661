from metering.closings import Closings
from metering.ledger_messages import Closure


def test_a_sites_closings_are_found_without_a_look_at_the_other_sites():
    """A sink asks for each of its sites in every batch, so a search would cost their square."""
    compared = []

    class Name(str):
        __slots__ = ()
        __hash__ = str.__hash__

        def __eq__(self, other):
            compared.append(other)
            return super().__eq__(other)

    closures = [Closure(site=site, start=0, end=1, by="accounts") for site in ("a", "b", "c")]
    closings = Closings((closure, number, 0) for number, closure in enumerate(closures, 1))
    assert [spell.number for spell in closings.of(Name("b"))] == [2]
    assert set(compared) == {"b"}
    assert closings.of("d") == []
    assert [spell.closure for spell in closings.of()] == closures
