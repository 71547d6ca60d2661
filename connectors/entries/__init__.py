"""Run tickets, well tests, hours on stream and stock readings, from sheets."""
