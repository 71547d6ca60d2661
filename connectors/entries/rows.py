"""A row of a sheet as an entry, checked against the site."""

import difflib
from typing import Literal, NamedTuple, TypeAlias, cast

from msgspec.structs import replace

from connectors.entries.figures import figures_of, hours_per_day, level_of
from connectors.entries.sent import SentRow
from connectors.entries.sheets import SheetRow
from connectors.entries.spans import span_of
from connectors.tables.names import key
from metering.allocation_messages import MAX_NOTE_LENGTH, Entry, EntryKind
from metering.documents import suggest
from metering.errors import InputError, about
from metering.site.fields import MAX_NAME_LENGTH, is_name
from metering.site.model import Site
from metering.site.systems import entry_subjects, former_names

Identity: TypeAlias = tuple[str, str, str]


class _Kind(NamedTuple):
    quantities: tuple[str, ...]
    names: str
    number: Literal["needed", "optional", "none"] = "none"
    party: bool = False


KINDS = {
    "ticket": _Kind(("volume", "energy"), "system with `tickets = true`", "needed"),
    "receipt": _Kind(("volume", "energy"), "system", "needed", party=True),
    "transfer": _Kind(("volume", "energy"), "system", "needed", party=True),
    "test": _Kind(("oil", "gas", "water"), "well of a system"),
    "hours": _Kind(("hours",), "well of a system"),
    "volume": _Kind(("volume", "oil", "gas", "water", "energy"), "run, or a well of a system"),
    "load": _Kind(("volume",), "well or run that is a source of an oil system", "optional"),
    "stock": _Kind(("volume", "level", "temperature"), "tank of a system"),
}
ACCEPTED = dict.fromkeys(("", "yes", "y", "true", "1"), True) | dict.fromkeys(
    ("no", "n", "false", "0"), False
)
_NEARLY = 0.8


class RowReader:
    def __init__(self, site: Site) -> None:
        self._site, self._subjects, self._former = site, entry_subjects(site), former_names(site)

    def entry(self, row: SheetRow) -> Entry:
        try:
            return self._entry(row)
        except InputError as error:
            raise InputError(f"{row.place}: {error}", field=error.field) from None

    def identity(self, entry: Entry | SentRow) -> Identity:
        """The same under each of a well's names."""
        kind, subject, which = entry.identity
        if kind in ("test", "hours", "volume", "load"):
            subject = self._former.get(subject, subject)
        return kind, subject, which

    def _entry(self, row: SheetRow) -> Entry:
        kind, site = row.cells.get("kind", "").lower(), self._site
        name, by, note = (_text(row, column) for column in ("name", "by", "note"))
        if kind not in KINDS:
            raise InputError(
                f"kind {kind[:40]!r} is not known; {suggest(kind, KINDS)}", field="kind"
            )
        with about("name"):
            self._check_name(kind, name)
        if not is_name(by):
            raise InputError(
                f"say who entered it in `by`, in up to {MAX_NAME_LENGTH} printable characters",
                field="by",
            )
        if len(note) > MAX_NOTE_LENGTH:
            raise InputError(
                f"the note is over {MAX_NOTE_LENGTH} characters; shorten it", field="note"
            )
        quantities = KINDS[kind].quantities
        if stray := row.quantities.keys() - set(quantities):
            raise InputError(
                f"a {kind} entry takes {', '.join(quantities)}; remove {min(stray)}",
                field=min(stray),
            )
        accepted = ACCEPTED.get(row.cells.get("accepted", "").lower())
        if accepted is None:
            raise InputError("`accepted` is yes, no or empty", field="accepted")
        with about("time"):
            time, until = span_of(row, kind, site)
        if accepted and not row.quantities:
            needed = "oil, gas or water" if kind == "test" else quantities[0]
            raise InputError(
                f"a {kind} entry needs its {needed}{' or level' * (kind == 'stock')}",
                field=quantities[0],
            )
        if accepted and kind == "ticket" and not site.allocations[name].at(time).tickets:
            raise InputError(
                f"{name!r} has no `tickets = true` at that time; check the date", field="time"
            )
        with about("number"):
            number = _number(_text(row, "number"), kind)
        entry = Entry(
            kind=cast(EntryKind, kind),
            subject=name,
            time=time,
            until=until,
            number=number,
            party=_text(row, "party"),
            accepted=accepted,
            by=by,
            note=note,
        )
        with about("party"):
            _check_party(entry, site)
        hours = row.quantities.get("hours") if entry.until else None
        figures = figures_of(row.quantities, entry, site)
        per_day = hours_per_day(hours) if hours else None
        return replace(entry, figures=figures, per_day=per_day, level=level_of(row.quantities))

    def _check_name(self, kind: str, name: str) -> None:
        if (kind, name) in self._subjects:
            return
        if kind == "volume" and name in self._site.sums:
            raise InputError(f"{name!r} is a sum, and follows its parts; give the volume of a part")
        known = sorted(subject for used, subject in self._subjects if used == kind)
        problem = f"{name[:40]!r} is not a {KINDS[kind].names}; {suggest(name, known)}"
        if "well" in KINDS[kind].names and name not in (*self._site.wells, *self._site.runs):
            problem += f' (if the well was renamed, add formerly = ["{name[:40]}"] to it)'
        raise InputError(problem)


def _text(row: SheetRow, column: str) -> str:
    """A leading apostrophe is how a spreadsheet is told that a cell is text."""
    return row.cells.get(column, "").removeprefix("'")


def _number(text: str, kind: str) -> str:
    rule = KINDS[kind].number
    if text and rule == "none":
        raise InputError(f"a {kind} entry takes no `number`; remove it, or put it in `note`")
    if (text or rule == "needed") and not is_name(text):
        raise InputError(f"a {kind} needs its `number`, in up to {MAX_NAME_LENGTH} characters")
    # Spreadsheets drop leading zeros, which must not make one ticket into two.
    return text.lstrip("0") or "0" if text.isdigit() else text


def _check_party(entry: Entry, site: Site) -> None:
    party, systems = entry.party, site.allocations
    if party and not KINDS[entry.kind].party:
        raise InputError("only receipts and transfers take a `party`; remove it, or use `note`")
    if not KINDS[entry.kind].party or not entry.accepted:
        return
    if not is_name(party):
        where = "came from" if entry.kind == "receipt" else "went"
        raise InputError(f"say where it {where} in `party`, in up to {MAX_NAME_LENGTH} characters")
    if party == entry.subject:
        raise InputError(f"`party` is {party!r} itself; name the other side")
    if party not in systems:
        # A mistyped system would pass for an outsider, and would never get its receipt.
        by_key = {key(name): name for name in systems}
        local = key(party).removeprefix(key(f"{site.id}/"))
        if near := difflib.get_close_matches(local, by_key, n=1, cutoff=_NEARLY):
            raise InputError(
                f"party {party!r} is nearly the system {by_key[near[0]]!r}; write that name "
                "exactly, or give an outside party a name that differs more"
            )
    elif entry.kind == "receipt":
        raise InputError(
            f"{party!r} is a system of this site; enter a transfer from it with the party "
            f"{entry.subject!r}, which is the receipt too"
        )
    elif (theirs := systems[party].first.product) != (ours := systems[entry.subject].first.product):
        raise InputError(f"{party!r} allocates {theirs}, so it cannot take {ours}; check `party`")
