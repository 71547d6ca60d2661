"""Revising, estimating and verifying records that are already in the ledger."""
