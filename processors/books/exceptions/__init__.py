"""Exceptions: what is in doubt in a site's month. Start at `listing.exceptions_of`.

They are worked out from the facts when asked for, so one goes away as soon as its cause does.
"""
