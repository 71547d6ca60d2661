"""The export of run tickets, well tests, hours on stream and stock readings."""

from connectors.exports.formats import Row, Table
from connectors.exports.selection import Reader
from metering.allocation_messages import Entered
from metering.quantities import column

_COLUMNS = ["site", "kind", "name", "time", "number", "accepted", "by", "note", "top_system"]


def entries(reader: Reader) -> Table:
    """Every version, in the order taken in, once for each top system that it went to."""
    chosen, rows = reader.selection, list[Row]()
    for stored in reader.ledger.history(Entered, after=chosen.since or 0, site=chosen.site):
        site = stored.message.site
        for entry in stored.message.entries:
            if chosen.subject not in (None, entry.subject):
                continue
            if not reader.reaches(site, entry.time, entry.time + 1):
                continue
            cells = (
                *(site, entry.kind, entry.subject, reader.time(site, entry.time), entry.number),
                *("yes" if entry.accepted else "no", entry.by, entry.note, stored.message.key),
            )
            row: Row = dict(zip(_COLUMNS, cells, strict=True))
            for figure, amount in entry.figures.items():
                shown = column(figure if figure == "hours" else f"{figure}_sm3", chosen.units)
                row[shown.name + ("_d" if entry.kind == "test" else "")] = shown.show(amount)
            rows.append(row)
    return Table.of("entries", _COLUMNS, rows)
