"""Alarms, raised and cleared in event time.

Each is decided by segments, slices or records, none of which depends on where a window ends. So
the same samples give the same alarms, however they are cut into frames.
"""
