"""One site's books, as a page reads them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from connectors.exports.selection import month_name, parse_month
from connectors.ledger import Ledger
from dashboards.wording import Wording
from metering.definitions import Terms
from metering.errors import InputError
from metering.quantities import UnitSystem
from metering.site.model import Site, parse_site
from processors.allocation.facts import Span
from processors.books.facts import Facts, StoredSite
from processors.books.verification import months_of


class NotFoundError(InputError):
    """An address names something that the ledger does not have."""


@dataclass(frozen=True)
class SiteView:
    ledger: Ledger
    stored: StoredSite
    words: Wording

    @classmethod
    def of(cls, ledger: Ledger, site: str, units: UnitSystem) -> "SiteView":
        stored = Facts(ledger).site(site) if site.isprintable() else None
        if stored is None:
            raise NotFoundError(f"the ledger has no site {site[:80]!r}")
        return cls(ledger, stored, Wording(stored.calendar, units))

    @property
    def id(self) -> str:
        return self.stored.site

    @cached_property
    def settings(self) -> Site:
        return parse_site(self._documents[self.id])

    @property
    def is_one_of_several(self) -> bool:
        return len(self._documents) > 1

    @cached_property
    def _documents(self) -> dict[str, dict[str, Any]]:
        return self.ledger.sites()

    @cached_property
    def months(self) -> list[Span]:
        return list(months_of(self.stored))

    def month(self, name: str) -> Span:
        """Without a name, the last one that has figures."""
        if name:
            return parse_month(name[:20], self.stored.calendar)
        if not self.months:
            raise NotFoundError(
                f"the site {self.id} has no figures until it has samples or entries"
            )
        return self.months[-1]

    def month_name(self, time: int) -> str:
        return month_name(time, self.stored.calendar)

    def month_title(self, time: int) -> str:
        return f"{self.stored.calendar.contract_date(time):%B %Y}"

    def neighbours(self, month: Span) -> tuple[Span | None, Span | None]:
        """The months with figures before and after it."""
        return (
            max((one for one in self.months if one < month), default=None),
            min((one for one in self.months if one > month), default=None),
        )

    def month_due(self) -> Span:
        """The first after those that are closed."""
        open_from = self.stored.closings.open_from(self.id) or 0
        return next((one for one in self.months if one[0] >= open_from), None) or self.month("")

    def terms(self, month: Span) -> Terms:
        """What was defined at the month's start or at its end."""
        first, last = (self.stored.terms(time) for time in (month[0], month[1] - 1))
        return Terms(
            first.systems | last.systems, first.wells | last.wells, first.tanks | last.tanks
        )
