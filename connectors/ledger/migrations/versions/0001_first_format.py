"""The first format."""

import sqlalchemy as sa
from alembic import op

from connectors.ledger.schema import guards

revision = "0001"
down_revision = None


def upgrade() -> None:
    key = {
        "kind": sa.Text,
        "site": sa.Text,
        "period": sa.Text,
        "start": sa.BigInteger,
        "subject": sa.Text,
        "variant": sa.Text,
    }
    number = sa.BigInteger().with_variant(sa.Integer, "sqlite")
    op.create_table(
        "entries",
        sa.Column("number", number, primary_key=True, autoincrement=False),
        *(sa.Column(name, kind, nullable=False) for name, kind in key.items()),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("written", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
        sa.Column("hash", sa.Text, nullable=False),
    )
    op.create_index("entry_keys", "entries", [*key, "revision"], unique=True)
    op.create_table(
        "provisional",
        *(sa.Column(name, kind, primary_key=True) for name, kind in key.items()),
        sa.Column("as_of", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_table(
        "checkpoints",
        sa.Column("key", sa.Text, primary_key=True),
        sa.Column("value", sa.LargeBinary, nullable=False),
    )
    for statement in guards(op.get_bind().dialect.name, ["entries"]):
        op.execute(statement)
