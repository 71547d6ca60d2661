"""The tables of the current format. A change here needs a migration and a new FORMAT."""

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

# `body` is the message, and the only place that figures are read from. The other columns find it.
entries = Table(
    "entries",
    metadata,
    Column(
        "number",
        BigInteger().with_variant(Integer, "sqlite"),
        primary_key=True,
        autoincrement=False,
    ),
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

checkpoints = Table(
    "checkpoints",
    metadata,
    Column("key", Text, primary_key=True),
    Column("value", LargeBinary, nullable=False),
)

_REFUSAL = "ledger entries are append-only"
APPEND_ONLY = {
    "sqlite": [
        f"CREATE TRIGGER entries_no_{verb} BEFORE {verb} ON entries "
        f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
        for verb in ("update", "delete")
    ],
    "postgresql": [
        "CREATE FUNCTION entries_refuse() RETURNS trigger LANGUAGE plpgsql AS "
        f"$$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$",
        "CREATE TRIGGER entries_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON entries "
        "EXECUTE FUNCTION entries_refuse()",
    ],
}
