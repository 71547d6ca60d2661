"""A query for a range does no more work when the history is longer. The database counts it."""

from sqlalchemy import text

from connectors.ledger.chain import check_chain
from connectors.ledger.feed import Feed, Position
from metering.messages import Event, Record
from metering.times import HOUR
from tests.connectors.ledger.messages import T0, record

SERIES = [("a", "calc"), ("a", "hour"), ("b", "calc")]
_ROWS_READ = text("""
    SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class
    WHERE relnamespace = 'public'::regnamespace
""")


def fill(ledger, hours):
    for hour in hours[::500]:
        some = range(hour, hour + 500)
        ledger.write(
            [record(n, run=run, period=period) for n in some for run, period in SERIES]
            + [record(n, run="plain", by="\u02c8") for n in some]
            + [Event(site="pad", time=T0 + n * HOUR, kind="k", subject="", detail="") for n in some]
        )


def work_of(ledger, query):
    """SQLite's instructions, or the rows that PostgreSQL reads."""
    with ledger.database.transaction(write=True) as connection:
        if connection.dialect.name == "postgresql":
            before = connection.scalar(_ROWS_READ)
            query()
            return int(connection.scalar(_ROWS_READ) - before)
        steps, driver = [], connection.connection.driver_connection
        driver.set_progress_handler(lambda: steps.append(1), 1)
        query()
        driver.set_progress_handler(None, 1)
        return len(steps)


def costs(ledger, hours):
    start, end = T0 + (hours - 20) * HOUR, T0 + (hours - 10) * HOUR
    day = {"start": start, "end": end}
    ledger.write([record(hours + n, run=f"new-{hours}", period="day") for n in range(2)])
    head = ledger.head().number
    queries = {
        "history": lambda: ledger.history(Record, site="pad", **day),
        "of any site": lambda: ledger.history(Record, **day),
        "of some sites": lambda: ledger.history(Record, sites=["pad", "other"], **day),
        "of a run": lambda: ledger.history(Record, site="pad", subject="a", period="calc", **day),
        "events": lambda: ledger.history(Event, site="pad", **day),
        "events of no period": lambda: ledger.history(Event, site="pad", period="", **day),
        "extent": lambda: ledger.extent(Record, site="pad"),
        "extent of a run": lambda: ledger.extent(Record, site="pad", subject="b", period="calc"),
        "census": lambda: ledger.census("pad", "calc", start, end),
        "first number": lambda: ledger.first_number("pad", start, end),
        "revised": lambda: ledger.revised(Record, site="pad", **day),
        "count": lambda: ledger.count(Record, site="pad", **day),
        "subjects": lambda: ledger.subjects(Record, site="pad", **day),
        "feed": lambda: Feed(ledger, Position(hours, 0), limit=10).take(),
        "revisions": lambda: Feed(
            ledger, Position(head - 9, 0), limit=5, revisions_only=True
        ).take(),
        "repeat": lambda: ledger.write([record(hours - 1, run="a")]),
        "repeats far apart": lambda: ledger.write([record(n, run="a") for n in (1, hours - 1)]),
        "check": lambda: check_chain(ledger, head),
    }
    return {name: work_of(ledger, query) for name, query in queries.items()}


def test_ranges_cost_the_same_with_a_longer_history(ledger, database):
    found = []
    for hours in (range(1000), range(1000, 4000)):
        fill(ledger, hours)
        if database:
            with ledger.database.transaction(write=True) as connection:
                connection.execute(text("ANALYZE"))
        found.append(costs(ledger, hours.stop))
    short, long = found
    assert {
        name: (short[name], cost) for name, cost in long.items() if cost > 1.5 * short[name] + 20
    } == {}
