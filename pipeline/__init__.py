"""Wiring: the command line, the embedded runner and the Kafka services."""
