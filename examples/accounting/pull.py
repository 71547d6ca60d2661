"""Pull the daily allocation from welltally into a database table. It needs only Python.

    WELLTALLY_API_TOKEN=... python pull.py http://127.0.0.1:8470 accounting.sqlite

Run it as often as you like. The rows and the cursor are stored in one transaction, so a pull that
is killed or cut off changes nothing, and the next one fetches the same rows again.
"""

import csv
import io
import os
import sqlite3
import sys
from contextlib import closing
from urllib.request import Request, urlopen

TABLES = """
CREATE TABLE IF NOT EXISTS allocation (
    site TEXT, system TEXT, product TEXT, source TEXT, start TEXT,
    revision INTEGER, unit TEXT, corrected REAL, sales REAL,
    PRIMARY KEY (site, system, product, source, start)
);
CREATE TABLE IF NOT EXISTS cursors (kind TEXT PRIMARY KEY, cursor TEXT);
"""
# A new revision replaces the row that has its key.
STORE = """
INSERT OR REPLACE INTO allocation
VALUES (:site, :system, :product, :source, :start, :revision, :unit, :corrected, :sales)
"""


def pull(url, token, database):
    database.executescript(TABLES)
    with database:
        database.execute("BEGIN IMMEDIATE")  # two pulls at once take turns
        saved = database.execute("SELECT cursor FROM cursors WHERE kind = 'allocation'").fetchone()
        request = Request(
            f"{url}/api/v1/allocation?period=day&format=csv&since={saved[0] if saved else 0}",
            headers={"Authorization": f"Bearer {token}"},
        )
        with urlopen(request, timeout=300) as answer:  # reading an answer that is cut off raises
            rows = csv.DictReader(io.TextIOWrapper(answer, "utf-8", newline=""))
            count = database.executemany(STORE, rows).rowcount
            cursor = answer.headers["Welltally-Cursor"]
        database.execute("INSERT OR REPLACE INTO cursors VALUES ('allocation', ?)", [cursor])
    return count


if __name__ == "__main__":
    with closing(sqlite3.connect(sys.argv[2])) as connection:
        print(pull(sys.argv[1], os.environ["WELLTALLY_API_TOKEN"], connection), "rows")
