"""An accounting system that follows `export --since`, and the totals that it must end with."""

import math
from collections import defaultdict
from decimal import Decimal

from metering.allocation_messages import UNALLOCATED
from tests.formats.books import command, table

_KINDS = ("records", "allocation", "owners")
_MARCH = "--period", "month", "--to", "2026-04-01"
_FIGURES = ("oil_sm3", "gas_sm3", "water_sm3", "theoretical", "corrected", "sales", "closing")


class Importer:
    def __init__(self, stores):
        self._stores = stores
        self._cursors = defaultdict(lambda: "0")
        self._figures, self._adjustments = {}, []

    def follow(self):
        for kind in _KINDS:
            self._figures |= _figures(self._new(kind, *_MARCH))
        self._adjustments += self._new("adjustments")

    def totals(self):
        return _added(self._figures, self._adjustments)

    def _new(self, kind, *options):
        rows = table(command, kind, *options, "--since", self._cursors[kind], *self._stores)
        if rows:
            self._cursors[kind] = rows[0]["cursor"]
        return rows


def restated(stores):
    return _added(_march(stores, "--restated"), [])


def closed_and_adjusted(stores):
    return _added(_march(stores), table(command, "adjustments", *stores))


def within_rounding(totals, due):
    """Allocations add up exactly. A run's volume and its adjustments are exported to 12 digits."""
    near = {
        key: total
        for key, total in due.items()
        if key[-1].endswith("_sm3") and math.isclose(totals.get(key, 0), total, rel_tol=2e-11)
    }
    return totals | near


def _march(stores, *options):
    return _figures(
        row for kind in _KINDS for row in table(command, kind, *_MARCH, *options, *stores)
    )


def _figures(rows):
    return {
        (*_line(row), name): Decimal(row[name] or 0)
        for row in rows
        if row.get("owner") != UNALLOCATED
        for name in _FIGURES
        if name in row
    }


def _added(figures, adjustments):
    totals = defaultdict(Decimal, figures)
    for row in adjustments:
        if row["figure"] in _FIGURES and row["owner"] != UNALLOCATED:
            totals[*_line(row), row["figure"]] += Decimal(row["difference"])
    return {key: total for key, total in totals.items() if total}


def _line(row):
    subject = row.get("run") or row.get("system") or row["subject"]
    source = row.get("source", "")
    return row["site"], subject, row["product"] if source else "", source, row.get("owner", "")
