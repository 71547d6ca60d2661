"""An entry in words, and as the command that withdraws it."""

import shlex

from connectors.entries.spans import FOR_DAYS
from metering.allocation_messages import Entry
from metering.site.model import Site
from metering.times import iso


def time_cells(entry: Entry, site: Site) -> dict[str, str]:
    """`time`, and `through` where it is needed, written so that they can be read in one way."""
    calendar = site.header.calendar
    if entry.kind not in FOR_DAYS:
        return {"time": iso(entry.time, calendar.zone)}
    first = calendar.contract_date(entry.time)
    if entry.until:
        return {"time": str(first), "through": str(calendar.contract_date(entry.until - 1))}
    return {"time": str(first)} | ({"through": str(first)} if first.day == 1 else {})


def describe(entry: Entry, site: Site) -> str:
    """Such as ``ticket 41 of oil, 2026-01-25T16:20:00-07:00, volume 28.5 Sm3, by hauler``."""
    direction = "from" if entry.kind == "receipt" else "to"
    units = {"hours": "h", "energy": "MJ"}
    volume_unit = "Sm3/d" if entry.kind == "test" else "Sm3"
    parts = [
        " ".join(filter(None, [entry.kind, entry.number, "of", entry.subject])),
        entry.party and f"{direction} {entry.party}",
        " through ".join(dict.fromkeys(time_cells(entry, site).values())),
        *(
            f"{name} {round(amount, 3):.15g} {units.get(name, volume_unit)}"
            for name, amount in entry.figures.items()
        ),
        "" if entry.accepted else "withdrawn",
        entry.by and f"by {entry.by}",
    ]
    return ", ".join(filter(None, parts))


def withdrawing_command(entry: Entry, site: Site) -> str:
    cells = time_cells(entry, site)
    options = {"number": entry.number, "at": cells["time"], "through": cells.get("through")}
    options["party"] = entry.party
    words = [word for name, text in options.items() if text for word in (f"--{name}", text)]
    return shlex.join(
        ["welltally", "book", "SITE", entry.kind, entry.subject, *words, "--by", "NAME", "--reject"]
    )
