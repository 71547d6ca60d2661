"""Pull the daily allocation from welltally into a database. It needs only Python.

    WELLTALLY_API_TOKEN=... python pull.py http://127.0.0.1:8470 accounting.sqlite

Run it as often as you like. The rows and the cursors are stored in one transaction, so a pull that
is killed or cut off changes nothing, and the next one fetches the same rows again.

A closed month's days stay as they were closed. What changes in it later is in `adjustments`: add
their differences to that month, or to the month that they are booked in.
"""

import json
import os
import sqlite3
import sys
from contextlib import closing
from urllib.error import HTTPError
from urllib.request import Request, urlopen

TABLES = """
CREATE TABLE IF NOT EXISTS allocation (
    site TEXT, system TEXT, product TEXT, source TEXT, start TEXT,
    revision INTEGER, unit TEXT, corrected REAL, sales REAL,
    PRIMARY KEY (site, system, product, source, start)
);
CREATE TABLE IF NOT EXISTS adjustments (
    site TEXT, system TEXT, product TEXT, source TEXT, month TEXT,
    booked_month TEXT, unit TEXT, figure TEXT, difference REAL
);
CREATE TABLE IF NOT EXISTS cursors (kind TEXT PRIMARY KEY, cursor TEXT);
"""
STORE = {
    # A new revision replaces the row that has its key.
    "allocation": """
        INSERT OR REPLACE INTO allocation
        VALUES (:site, :system, :product, :source, :start, :revision, :unit, :corrected, :sales)
    """,
    # Each comes once. Those of a meter or of an owner would count the same change again.
    "adjustments": """
        INSERT INTO adjustments
        SELECT :site, :subject, :product, :source, :month,
            :booked_month, :unit, :figure, :difference
        WHERE :of = 'allocation' AND coalesce(:owner, '') = ''
    """,
}


def pull(url, token, database):
    database.executescript(TABLES)
    count = 0
    with database:
        database.execute("BEGIN IMMEDIATE")  # two pulls at once take turns
        cursors = dict(database.execute("SELECT kind, cursor FROM cursors"))
        for kind, store in STORE.items():
            request = Request(
                f"{url.rstrip('/')}/api/v1/{kind}?since={cursors.get(kind, 0)}",
                headers={"Authorization": f"Bearer {token}"},
            )
            with urlopen(request, timeout=300) as answer:
                rows = json.load(answer)  # unlike CSV, JSON that is cut off cannot pass for whole
                cursor = answer.headers["Welltally-Cursor"]
            count += database.executemany(store, rows).rowcount
            database.execute("INSERT OR REPLACE INTO cursors VALUES (?, ?)", [kind, cursor])
    return count


if __name__ == "__main__":
    with closing(sqlite3.connect(sys.argv[2])) as connection:
        try:
            print(pull(sys.argv[1], os.environ["WELLTALLY_API_TOKEN"], connection), "rows")
        except HTTPError as refusal:
            sys.exit(f"{refusal}: {refusal.read().decode()}")
