"""Tickets, well tests, hours on stream, stock readings and other typed facts, from sheets."""
