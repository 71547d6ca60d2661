"""What a person can do to the books. The commands, the API and the console all call these.

They take text as it was typed. `confirm` is described in `confirming.py`.
"""

import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Literal

from connectors.archive import Archive
from connectors.disk_space import writing_temporary_files
from connectors.entries.reading import entries_from_sheet, entry_from_cells
from connectors.exports.selection import choose_site, parse_time
from connectors.ledger import Ledger
from connectors.tables.findings import Notes
from metering.allocation_messages import Entry
from metering.calendar import Calendar
from metering.errors import InputError, about
from metering.ledger_messages import Listed
from metering.quantities import UnitSystem
from metering.site.entry_sheets import EntrySheets
from metering.site.model import Site
from metering.site.site_file import parse_site_file
from pipeline.accounts import exceptions
from pipeline.accounts.booking import EntryBooking, stored_site
from pipeline.accounts.closing import close as close
from pipeline.accounts.closing import reopen as reopen
from pipeline.accounts.confirming import UNSEEN as UNSEEN
from pipeline.accounts.confirming import Confirm, Proposal, settle
from pipeline.accounts.outcome import Outcome
from pipeline.accounts.recalculation import recalculate
from pipeline.accounts.signing import author_of
from processors.books.booking import check_same_month
from processors.corrections.estimates import half_way
from processors.corrections.outage import Outage
from processors.corrections.step_decisions import decide_steps
from processors.recalculation.resent import TAKEN, ResentValues

MOST_DAYS = 366
_one_recalculation = threading.Lock()
"""Each may hold a million records."""


def book_entry(
    ledger: Ledger,
    site: str | None,
    cells: Mapping[str, str],
    *,
    by: str,
    replace: bool = False,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal[".", ","] | None = None,
    confirm: Confirm[Outcome] = None,
    units: UnitSystem = "metric",
) -> Outcome:
    """`cells` are by the columns of a sheet, with their units."""
    settings = EntrySheets(folder=".", date_order=date_order, decimal=decimal)

    def read(found: Site) -> tuple[list[Entry], list[str]]:
        try:
            return [entry_from_cells({**cells, "by": cells.get("by") or by}, found, settings)], []
        except InputError as error:
            error.args = (str(error).removeprefix("the entry: "),)
            raise

    return _book(ledger, site, read, by, replace, confirm, units)


def book_sheet(
    ledger: Ledger,
    site: str | None,
    file_name: str,
    content: bytes,
    *,
    by: str,
    replace: bool = False,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal[".", ","] | None = None,
    confirm: Confirm[Outcome] = None,
    units: UnitSystem = "metric",
) -> Outcome:
    """`file_name` is only for messages."""
    settings = EntrySheets(folder=".", date_order=date_order, decimal=decimal)

    def read(found: Site) -> tuple[list[Entry], list[str]]:
        name, ignored = file_name[:100] or "the sheet", Notes()
        with writing_temporary_files(), tempfile.TemporaryDirectory(prefix="welltally-") as folder:
            (path := Path(folder, "sheet")).write_bytes(content)
            try:
                if not (entries := entries_from_sheet(path, found, settings, by, ignored)):
                    raise InputError(f"{path}: it holds no entry")
            except InputError as error:
                with about("sheet"):
                    raise InputError(str(error).replace(str(path), name)) from None
        lines = (line.replace(str(path), name) for line in ignored.lines())
        return entries, [f"{line[0].upper()}{line[1:]}." for line in lines]

    return _book(ledger, site, read, by, replace, confirm, units)


def _book(
    ledger: Ledger,
    site: str | None,
    read: Callable[[Site], tuple[list[Entry], list[str]]],
    by: str,
    replace: bool,
    confirm: Confirm[Outcome],
    units: UnitSystem,
) -> Outcome:
    """`read` gives the entries, and notes on what it has ignored."""
    entries, ignored = read(found := stored_site(ledger, site))

    def propose() -> Proposal:
        booking = EntryBooking(ledger, found, entries, by)
        if confirm is UNSEEN:
            booking.check_undoes_nothing()
        proposal = booking.proposal()
        proposal.correction.notes += ignored
        for old, new in () if replace else booking.pairs:
            try:
                check_same_month(old, new, found.header.calendar)
            except InputError:
                if confirm is not None:
                    raise
                proposal.correction.notes.append(
                    f"{new.kind.capitalize()} {new.number} is already booked in another month. "
                    "Check its number and date; to move it, choose `replace`."
                )
        return proposal

    return settle(ledger, propose, confirm, units)


def estimate(
    ledger: Ledger,
    site: str | None,
    run: str,
    *,
    start: str | None = None,
    last_test: str | None = None,
    end: str,
    check: str | None = None,
    error: str | None = None,
    days: int | None = None,
    days_after: int = 0,
    by: str,
    reason: str,
    confirm: Confirm[Outcome] = None,
    units: UnitSystem = "metric",
) -> Outcome:
    if sum(method is not None for method in (check, error, days)) != 1:
        raise InputError("give one method: --check RUN, --error PERCENT or --days N")
    if days_after and days is None:
        raise InputError("--days-after goes with --days")
    for option, count in (("--days", days or 0), ("--days-after", days_after)):
        if not 0 <= count <= MOST_DAYS:
            raise InputError(f"{option}: give 0 to {MOST_DAYS} days")
    if (start is None) == (last_test is None):
        with about("from"):
            raise InputError("give --from or, if nobody knows when the fault began, --last-test")
    author = author_of(by, reason)

    def propose() -> Proposal:
        with ledger.transaction():
            name, calendar = choose_site(ledger, site)
            if last_test is None:
                span = _span(start or "", end, calendar, "--from")
            else:
                span = _span(last_test, end, calendar, "--last-test")
                span = half_way(*span), span[1]
            with about("from"):
                outage = Outage(ledger, name, calendar, run, span, author)
            if check is not None:
                with about("check"):
                    correction = outage.by_check_meter(check)
            elif error is not None:
                correction = outage.by_known_error(_share(error))
            else:
                with about("days"):
                    correction = outage.by_average(days or 0, days_after)
        return Proposal(correction, (name, run, span, author))

    return settle(ledger, propose, confirm, units)


def step(
    ledger: Ledger,
    site: str | None,
    run: str,
    *,
    start: str,
    end: str,
    accept: bool,
    by: str,
    reason: str,
    confirm: Confirm[Outcome] = None,
    units: UnitSystem = "metric",
) -> Outcome:
    author = author_of(by, reason)

    def propose() -> Proposal:
        with ledger.transaction(), about("from"):
            name, calendar = choose_site(ledger, site)
            span = _span(start, end, calendar, "--from")
            correction = decide_steps(ledger, name, calendar, run, span, author, accept=accept)
        return Proposal(correction, (name, run, span, author))

    return settle(ledger, propose, confirm, units)


def recalc(
    ledger: Ledger,
    data: Path,
    site: str | None,
    *,
    site_file: str | Site | None = None,
    start: str,
    end: str,
    runs: Sequence[str] = (),
    replace_estimates: bool = False,
    resent: bool = False,
    by: str,
    reason: str,
    confirm: Confirm[Outcome] = None,
    units: UnitSystem = "metric",
) -> Outcome:
    """`site_file` is the text of a corrected one. Without it, the ledger's settings are used."""
    author, runs = author_of(by, reason), list(dict.fromkeys(runs))
    with about("site_file"):
        if isinstance(site_file, str):
            written = parse_site_file(site_file.encode(errors="replace"), Path("site file"))
            if written.analyses:
                raise InputError(
                    "its [analyses] are in sheets that did not come with it; leave the site file "
                    "out, to use the settings that the site last sent, or run `welltally recalc`"
                )
            site_file = written.site
        if site_file and site not in (None, site_file.id):
            raise InputError(f"that is the site file of {site_file.id!r}, not of {site!r}")
    corrected = site_file or stored_site(ledger, site)
    span = _span(start, end, corrected.header.calendar, "--from")

    def propose() -> Proposal:
        with _one_recalculation:
            values = ResentValues(ledger, Archive(data), corrected, runs, span, author, take=resent)
            correction = recalculate(
                ledger,
                values.archive,
                corrected,
                runs,
                span,
                author,
                replace_estimates=replace_estimates,
                resent=resent,
            )
        correction.notes += values.notes
        correction.facts += values.events
        taken = [event for event in values.events if event.kind == TAKEN]
        asked = corrected.document, runs, span, replace_estimates, taken, author
        return Proposal(correction, asked, finish=values.post, covers_new_records=True)

    return settle(ledger, propose, confirm, units)


def accept(
    ledger: Ledger, site: str | None, ids: Sequence[str], *, by: str, reason: str
) -> list[Listed]:
    """Each has the acceptance that it had before, if any."""
    author = author_of(by, reason)
    with about("ids"):
        if not ids:
            raise InputError("say which exceptions to accept")
        return exceptions.accept(ledger, site, ids, author)


def _span(start: str, end: str, calendar: Calendar, first_option: str) -> tuple[int, int]:
    span = parse_time(start, calendar, first_option), parse_time(end, calendar, "--to")
    if span[0] >= span[1]:
        raise InputError(f"--to is the first moment left out, so must come after {first_option}")
    return span


def _share(text: str) -> float:
    try:
        percent = float(text.strip().removesuffix("%"))
    except ValueError:
        percent = None
    if percent is None or not text.strip().endswith("%") or not -90 <= percent <= 100:
        raise InputError(f"--error: {text!r} is not from -90% to 100%; write it like 1.5%")
    return percent / 100
