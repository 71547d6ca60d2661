"""What a new kind of meter must say of itself."""

from types import SimpleNamespace

from processors.meters import amount_name
from processors.meters.dispatch import METERS


def test_a_new_kind_names_the_total_that_holds_its_signal(monkeypatch):
    belt = METERS["reported"]._replace(amount_name=lambda run: "weighed_kg")
    monkeypatch.setitem(METERS, "belt", belt)
    assert amount_name(SimpleNamespace(run=SimpleNamespace(kind="belt"))) == "weighed_kg"
