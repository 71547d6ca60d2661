"""What someone with full rights to the database could do."""

from sqlalchemy import select, text

from connectors.ledger.entries import FIRST_LINK, key_of, link, to_text
from connectors.ledger.reading import read_numbered
from connectors.ledger.schema import APPEND_ONLY, packed, plain


def drop_guards(connection):
    for table in APPEND_ONLY:
        triggers = [f"{table}_no_update", f"{table}_no_delete"]
        if connection.dialect.name == "postgresql":
            triggers = [f"{table}_append_only ON {table}"]
        for trigger in triggers:
            connection.execute(text(f"DROP TRIGGER IF EXISTS {trigger}"))


def make_plain(connection):
    """Turn the packed entries into text, which SQL can edit. The chain is sound afterwards."""
    rows = []
    for entry in read_numbered(connection, connection.scalars(select(packed.c.number))):
        key, revision = key_of(entry.message)
        row = (entry.number, *key, revision, entry.written, to_text(entry.message), "")
        rows.append(dict(zip(plain.c.keys(), row, strict=True)))
    connection.execute(packed.delete())
    if rows:
        connection.execute(plain.insert(), rows)
    make_hashes_good(connection)


def make_hashes_good(connection):
    previous, hashes = FIRST_LINK, []
    for row in connection.execute(select(plain).order_by(plain.c.number)).all():
        previous = link(previous, row.number, row.written, row.body)
        hashes.append({"hash": previous, "n": row.number})
    connection.execute(text("UPDATE plain_entries SET hash = :hash WHERE number = :n"), hashes)
    connection.execute(text("DELETE FROM patterns"))
