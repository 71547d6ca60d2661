"""The tables of the current format. A change here needs a migration and a new FORMAT."""

from sqlalchemy import (
    BigInteger,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    Table,
    Text,
)

FORMAT = "0001"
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
    Column("as_of", BigInteger, nullable=False),
    Column("body", Text, nullable=False),
    PrimaryKeyConstraint("kind", "site", "period", "start", "subject", "variant"),
)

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
