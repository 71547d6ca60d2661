"""The part of `recalc` that applies a site file's systems, wells and tanks."""

from connectors.archive import Archive
from connectors.ledger import Ledger
from metering.site.model import Site
from pipeline.accounts.archive_check import check_days
from pipeline.accounts.correction import Correction
from pipeline.accounts.replay import replay_days
from processors.allocation.facts import Span
from processors.books.facts import Facts
from processors.books.redefining import Redefinition, days_within, reread_days


def redefine(
    correction: Correction, ledger: Ledger, archive: Archive, site: Site, head: int
) -> list[Span]:
    """Add the facts to the correction. Returns the days that they are of."""
    span = correction.start, correction.end
    with ledger.transaction():
        known = Facts(ledger).site(site.id)
        if known is None or not (days := days_within(known, span)):
            return []
        redefinition = Redefinition(known, site, span, correction.author, head)
        correction.facts += redefinition.facts()
        if redefinition.ended:
            correction.notes.append(
                f"The site file no longer has the system {', '.join(sorted(redefinition.ended))}, "
                "so the days that had it keep their definitions. To change them, put it back "
                "with a dated change to `active = false`."
            )
        if redefinition.days and known.latest.clocked_from is not None:
            reached = known.retired_at or known.progress.reached or days[-1][1]
            replayed = replay_days(site, archive, days[0][0], days[-1][1], reached)
            revised = list(reread_days(known, redefinition.days, replayed))
            check_days(ledger, archive, site, revised)
            correction.facts += revised
    return days
