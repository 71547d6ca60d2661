"""The tables of the current format. A change here needs a migration and a new FORMAT."""

from collections.abc import Sequence
from typing import get_args

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
)

from metering.calendar import Period

PERIODS = ("", *get_args(Period))
"""All that the column `period` can hold."""
FORMAT = "0002"
"""The newest migration."""

metadata = MetaData()

_Number = BigInteger().with_variant(Integer, "sqlite")  # SQLite's own row number

# The chain is in two tables, which share its numbers.
# `body` is the message, and the only place that figures are read from. The other columns find it.
plain = Table(
    "plain_entries",
    metadata,
    Column("number", _Number, primary_key=True, autoincrement=False),
    Column("kind", Text, nullable=False),
    Column("site", Text, nullable=False),
    Column("period", Text, nullable=False),
    Column("start", BigInteger, nullable=False),
    Column("subject", Text, nullable=False),
    Column("variant", Text, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("written", BigInteger, nullable=False),
    Column("body", Text, nullable=False),
    Column("hash", Text, nullable=False),
    Index(
        "entry_keys",
        *("kind", "site", "period", "start", "subject", "variant", "revision"),
        unique=True,
    ),
)

# Records, as `packing` describes. `pattern` is the number of a plain entry.
packed = Table(
    "packed_entries",
    metadata,
    Column("number", _Number, primary_key=True, autoincrement=False),
    Column("series", Integer, nullable=False),
    Column("start", BigInteger, nullable=False),
    Column("revision", Integer, nullable=False),
    Column("written", BigInteger, nullable=False),
    Column("pattern", BigInteger, nullable=False),
    Column("figures", LargeBinary, nullable=False),
    Column("hash", LargeBinary, nullable=False),
    Index("packed_keys", "series", "start", "revision", unique=True),
)
SHORT_HASH_BYTES = 4
"""Enough to name a changed entry. The last entry of a write keeps its whole hash, for the proof."""

# A number for each run's records of one period, so that no packed row repeats the names.
series = Table(
    "series",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("site", Text, nullable=False),
    Column("period", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Index("series_names", "site", "period", "subject", unique=True),
)

# Which plain entry is the pattern for each shape's digest. Only writers need it.
patterns = Table(
    "patterns",
    metadata,
    Column("shape", LargeBinary, primary_key=True),
    Column("entry", BigInteger, nullable=False),
)

provisional = Table(
    "provisional",
    metadata,
    Column("kind", Text),
    Column("site", Text),
    Column("period", Text),
    Column("start", BigInteger),
    Column("subject", Text),
    Column("variant", Text),
    Column("revision", Integer, nullable=False),
    Column("has_author", Boolean, nullable=False),
    Column("as_of", BigInteger, nullable=False),
    Column("serial", BigInteger, nullable=False),
    Column("body", Text, nullable=False),
    PrimaryKeyConstraint("kind", "site", "period", "start", "subject", "variant"),
    Index("provisional_serials", "serial", unique=True),
)

# One row, once there has been a provisional one: the highest serial, which outlives its own row.
last_serial = Table("last_serial", metadata, Column("serial", BigInteger, nullable=False))

# The version of each ticket, test and other entry that stands. It follows from the chain alone.
standing_entries = Table(
    "standing_entries",
    metadata,
    *(Column(name, Text, primary_key=True) for name in ("site", "kind", "name", "subject")),
    Column("time", BigInteger),
    Column("until", BigInteger),
    Column("batch", BigInteger, nullable=False),
    Column("body", Text, nullable=False),
    Column("on_sheet", Text),
    Index("standing_times", "site", "kind", "time"),
    Index("standing_ranges", "site", "kind", "until"),
    Index("standing_subjects", "site", "kind", "subject", "time"),
)

checkpoints = Table(
    "checkpoints",
    metadata,
    Column("key", Text, primary_key=True),
    Column("value", LargeBinary, nullable=False),
)

APPEND_ONLY = (plain.name, packed.name, series.name, patterns.name)
_REFUSAL = "ledger entries are append-only"


def guards(dialect: str, tables: Sequence[str]) -> list[str]:
    """The statements that make tables append-only."""
    if dialect == "sqlite":
        return [
            f"CREATE TRIGGER {table}_no_{verb} BEFORE {verb} ON {table} "
            f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
            for table in tables
            for verb in ("update", "delete")
        ]
    return [
        "CREATE OR REPLACE FUNCTION entries_refuse() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$",
        *(
            f"CREATE TRIGGER {table}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            "EXECUTE FUNCTION entries_refuse()"
            for table in tables
        ),
    ]
