"""The ledger: the append-only, hash-chained record for accounting."""

from connectors.ledger.ledger import Ledger

__all__ = ["Ledger"]
