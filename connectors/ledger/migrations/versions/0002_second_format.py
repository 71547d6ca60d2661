"""The second format. No entry of the chain is rewritten."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_KEY = {
    "kind": sa.Text,
    "site": sa.Text,
    "period": sa.Text,
    "start": sa.BigInteger,
    "subject": sa.Text,
    "variant": sa.Text,
}


def upgrade() -> None:
    _number_provisional_rows()


def _number_provisional_rows() -> None:
    connection = op.get_bind()
    held = connection.execute(sa.text("SELECT * FROM provisional ORDER BY as_of")).mappings().all()
    op.drop_table("provisional")
    provisional = op.create_table(
        "provisional",
        *(sa.Column(name, kind, primary_key=True) for name, kind in _KEY.items()),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("has_author", sa.Boolean, nullable=False),
        sa.Column("as_of", sa.BigInteger, nullable=False),
        sa.Column("serial", sa.BigInteger, nullable=False),
        sa.Column("body", sa.Text, nullable=False),
    )
    op.create_index("provisional_serials", "provisional", ["serial"], unique=True)
    last_serial = op.create_table("last_serial", sa.Column("serial", sa.BigInteger, nullable=False))
    if held:
        rows = [{**row, **_filing(row["body"]), "serial": n} for n, row in enumerate(held, 1)]
        op.bulk_insert(provisional, rows)
        op.bulk_insert(last_serial, [{"serial": len(rows)}])


def _filing(body: str) -> dict[str, Any]:
    try:
        fields = json.loads(body)
        return {"revision": int(fields.get("revision", 0)), "has_author": bool(fields.get("by"))}
    except (ValueError, TypeError, AttributeError):  # a damaged row is kept for `verify` to name
        return {"revision": 0, "has_author": False}
