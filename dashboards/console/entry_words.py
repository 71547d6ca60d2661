"""What can be entered at a site, and an entry in the reader's units."""

from typing import NamedTuple, get_args

from connectors.entries.spans import FOR_DAYS
from dashboards.console.sites import SiteView
from metering.allocation_messages import Entry, EntryKind
from metering.site.systems import entry_subjects, former_names

TITLES = {
    "ticket": "Ticket",
    "test": "Well test",
    "stock": "Gauging",
    "hours": "Hours on stream",
    "volume": "Typed volume",
    "receipt": "Receipt",
    "transfer": "Transfer",
    "load": "Load oil",
}


class EntryRow(NamedTuple):
    """An entry in the reader's units."""

    title: str
    when: str
    figures: str
    entry: Entry


def names_by_kind(view: SiteView) -> dict[str, list[str]]:
    """What can be entered at this site."""
    subjects, former = entry_subjects(view.settings), former_names(view.settings)
    found = {
        kind: sorted(name for of, name in subjects if of == kind and name not in former)
        for kind in dict.fromkeys([*TITLES, *get_args(EntryKind)])
    }
    return {kind: names for kind, names in found.items() if names}


def entry_row(view: SiteView, entry: Entry) -> EntryRow:
    words = view.words
    end = entry.until or entry.time + 1
    when = words.days(entry.time, end) if entry.kind in FOR_DAYS else words.time(entry.time)
    parts = []
    for name, amount in entry.figures.items():
        if name == "hours":
            parts.append(f"{amount:,g} h")
        else:
            product = product_of(view, entry.kind, entry.subject) if name == "volume" else name
            unit = words.unit(product) + "/d" * (entry.kind == "test")
            parts.append(f"{product} {words.amount(amount, product)} {unit}")
    parts += [f"{'from' if entry.kind == 'receipt' else 'to'} {entry.party}"] * bool(entry.party)
    title = f"{TITLES.get(entry.kind, entry.kind)} {entry.number}".strip()
    return EntryRow(title, when, ", ".join(parts) if entry.accepted else "withdrawn", entry)


def product_of(view: SiteView, kind: str, name: str) -> str:
    """What the entry's `volume` is of."""
    site = view.settings
    if kind == "volume" and name in site.runs:
        return site.runs[name].first.main_product()
    if kind in ("ticket", "receipt", "transfer") and name in site.allocations:
        return site.allocations[name].first.product
    holders = (one.last for one in site.allocations.values() if name in one.last.tanks)
    return next((one.product for one in holders if kind == "stock"), "oil")
