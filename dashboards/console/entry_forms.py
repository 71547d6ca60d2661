"""The form for a new entry, or for correcting one, and the cells that it gives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import cast

from connectors.entries.rows import KINDS
from connectors.entries.spans import FOR_DAYS
from connectors.entries.wording import time_cells
from dashboards.console.entry_words import TITLES, EntryRow, entry_row, product_of
from dashboards.console.evidence import FLUIDS
from dashboards.console.forms import Field, Form, moment_fields
from dashboards.console.sites import NotFoundError, SiteView
from dashboards.console.words import link
from metering.allocation_messages import Entry, EntryKind
from metering.site.systems import entry_subjects
from metering.units import parse_unit

_ABOUT_THE_DATE = "time|date|future|last day does not end"
ON_A_PAGE = 8


@dataclass(frozen=True)
class EntryPaper:
    """`old` is the entry to correct. `month` is the month end to go back to."""

    view: SiteView
    kind: str
    name: str
    old: Entry | None = None
    month: str = ""

    @classmethod
    def of(cls, view: SiteView, kind: str, name: str, which: str, month: str) -> "EntryPaper":
        """`which` is the last part of an entry's identity."""
        if kind not in KINDS or not name.isprintable() or not which.isprintable():
            raise NotFoundError("there is no such kind of entry")
        if not which:
            if (kind, name) not in entry_subjects(view.settings):
                raise NotFoundError(f"the site {view.id} takes no {kind} entry for {name[:80]!r}")
            return cls(view, kind, name, None, month)
        probe = Entry(kind=cast(EntryKind, kind), subject=name, number=which, time=0, by="")
        if not (found := view.ledger.entries.versions(view.id, [probe])):
            raise NotFoundError("the ledger has no such entry")
        return cls(view, kind, name, found[probe.identity][0], month)

    @property
    def address(self) -> str:
        which, units = self.old and self.old.identity[2], self.view.words.units
        return link(
            "/enter",
            site=self.view.id,
            kind=self.kind,
            name=self.name,
            which=which,
            month=self.month,
            units=units,
        )

    def recent(self, skip: int) -> Iterator[tuple[EntryRow, str]]:
        """The latest entries of this kind and name, each with the address that corrects it."""
        view = self.view
        found = view.ledger.entries.around(view.id, self.kind, [self.name], 2**62, later=False)
        for entry in islice(found, skip, skip + ON_A_PAGE):
            yield entry_row(view, entry), replace(self, old=entry).address

    def form(self, span: tuple[int, int] | None = None) -> Form:
        """`span` suggests the days of a new entry."""
        old, title = self.old, TITLES.get(self.kind, self.kind)
        fields = [*self._number(), *self._when(span), *self._figures()]
        note = Field("note", "Note", needed=False, hint="It is kept with the entry.")
        fields.append(replace(note, value=old.note) if old else note)
        if old is None:
            return Form(self.address, f"{title}: {self.name}", "Preview", fields, self._intro())
        row = entry_row(self.view, old)
        return Form(
            self.address,
            f"{row.title} of {self.name}, {row.when}",
            "Preview the correction",
            fields,
            f"Correct it, or withdraw it. Entered by {old.by}: {row.figures}."
            if old.accepted
            else f"{old.by} has withdrawn it. If you correct it, it counts again.",
            ("withdraw", "Preview withdrawing it") if old.accepted else None,
            is_correction=True,
        )

    def cells(self, form: Form, *, withdraw: bool) -> dict[str, str]:
        """As `welltally book` gives them, without the author."""
        cells = {"kind": self.kind, "name": self.name, "note": form["note"]}
        if self.old:
            cells |= time_cells(self.old, self.view.settings) | {"number": self.old.number}
            if withdraw:
                return cells | {"accepted": "no", "party": self.old.party}
        names = {field.name for field in form.fields}
        if "day" in names:
            cells["time"] = form.moment("day")
            if self.kind in FOR_DAYS:
                cells["through"] = form["through"] or form["day"]
        columns = names & {"number", "party", *KINDS[self.kind].quantities}
        return cells | {name: form[name] for name in columns}

    def _intro(self) -> str:
        if self.kind == "volume":
            return "The total of these whole contract days. It replaces what was measured."
        return "Rates while on stream." if self.kind == "test" else ""

    def _number(self) -> Iterator[Field]:
        rule = KINDS[self.kind]
        if rule.number != "none" and not self.old:
            yield Field("number", "Number", needed=rule.number == "needed")
        if rule.party:
            label = "From" if self.kind == "receipt" else "To"
            yield Field("party", label, value=self.old.party if self.old else "")

    def _when(self, span: tuple[int, int] | None) -> list[Field]:
        """The time of an entry without a number is its identity, and so cannot be corrected."""
        old, words = self.old, self.view.words
        if old and not old.number:
            return []
        if self.kind in FOR_DAYS:
            first, last = (words.date(span[0]), words.date(span[1] - 1)) if span else ("", "")
            return [
                Field("day", "First day", "date", first, known_as=_ABOUT_THE_DATE),
                Field("through", "Last day", "date", last, needed=False, known_as="range"),
            ]
        time = old.time if old else span[1] if span and self.kind == "stock" else None
        return moment_fields(
            "day",
            "Date",
            time,
            words.calendar,
            needs_clock=self.kind == "stock",
            known_as=_ABOUT_THE_DATE,
        )

    def _figures(self) -> Iterator[Field]:
        kind, site = self.kind, self.view.settings
        product = product_of(self.view, kind, self.name)
        if kind == "hours":
            yield self._hours()
        elif kind == "test" or (kind == "volume" and self.name not in site.runs):
            systems = (v.settings for one in site.allocations.values() for v in one.versions)
            fluids: set[str] = {one.product for one in systems if self.name in one.sources}
            fluids = fluids or set(FLUIDS)
            fluids |= set(self.old.figures if self.old else ())
            for fluid in (one for one in ("oil", "gas", "water") if one in fluids):
                yield self._amount(fluid, fluid.capitalize(), fluid, needed=len(fluids) == 1)
            if kind == "volume" and "gas" in fluids:
                yield self._amount("energy", "Energy", "energy", needed=False)
        elif kind == "stock":
            yield from self._gauging(product)
        else:
            yield self._amount("volume", f"Net {product}", product)
            if product == "gas":
                yield self._amount("energy", "Energy", "energy", needed=False)
            elif (kind, product) == ("volume", "oil"):
                yield self._amount("water", "Water", "water", needed=False)

    def _amount(self, name: str, label: str, product: str, *, needed: bool = True) -> Field:
        words, per_day = self.view.words, "/d" * (self.kind == "test")
        field = Field(name, label, "amount", unit=words.unit(product) + per_day, needed=needed)
        figures = self.old.figures if self.old else {}
        if (amount := figures.get(name, figures.get(product))) is None:
            return field
        unit = "MJ" if product == "energy" else f"Sm3{per_day}"
        return replace(
            field, value=_short(words.shown(amount, product)), exact=f"{amount:.9f} {unit}"
        )

    def _hours(self) -> Field:
        """Without a unit, so that a number that can be read in two ways is refused."""
        hint = "In all; or write 20 h/d for each of the days."
        field, old = Field("hours", "Hours on stream", hint=hint), self.old
        if old is None or "hours" not in old.figures:
            return field
        return replace(
            field,
            value=f"{old.per_day:.9g} h/d"
            if old.per_day is not None
            else f"{old.figures['hours']:.9g} h",
        )

    def _gauging(self, product: str) -> Iterator[Field]:
        level = self.old.level if self.old else None
        volume = self._amount("volume", f"Net {product}", product, needed=False)
        volume = replace(volume, hint="Or give the level.")
        yield replace(volume, value="", exact="") if level else volume
        is_field = self.view.words.units == "field"
        parts = ("level", "m", "m", "ft"), ("temperature", "K", "°C", "°F")
        for (name, si_unit, *units), si in zip(parts, level or (None, None), strict=True):
            field = Field(name, name.capitalize(), "amount", unit=units[is_field], needed=False)
            if si is not None:
                shown = _short(parse_unit(field.unit).from_si(si))
                field = replace(field, value=shown, exact=f"{si:.9f} {si_unit}")
            yield field


def _short(amount: float) -> str:
    return f"{amount:z.3f}".rstrip("0").removesuffix(".")
