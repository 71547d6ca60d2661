"""The names of the alarms on the services themselves."""

SERVICES = "(services)"
"""In place of a site."""
STALLED, SITE_STOPPED, NOT_STORED = "service_stalled", "site_stopped", "not_stored"
KINDS = frozenset({STALLED, SITE_STOPPED, NOT_STORED})
