"""Telling people of the ledger's alarms, for `run` and the sink alike."""
