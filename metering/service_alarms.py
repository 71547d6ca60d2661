"""The names of the alarms on the services themselves."""

SERVICES = "(services)"
"""In place of a site."""
STALLED, SITE_STOPPED, NOT_STORED = "service_stalled", "site_stopped", "not_stored"
RESULT_DISCARDED = "result_discarded"
"""An event: the books lack a result that `recalc` cannot make again."""
SET_ASIDE = frozenset({SITE_STOPPED, NOT_STORED})
"""Each stands, and is an exception, for as long as its dead letter waits."""
BACKUP_FAILED, NOT_PUBLISHED = "backup_failed", "not_published"
KINDS = SET_ASIDE | {STALLED, BACKUP_FAILED, NOT_PUBLISHED}

UNREAD_BY_THE_SINK = "left Kafka before the sink read them"
"""Stored events tell the loss of a sink from that of a worker by these words."""
