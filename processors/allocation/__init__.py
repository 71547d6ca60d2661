"""Allocation as a pure function of a month's facts. Start at `periods.allocate_month`."""
