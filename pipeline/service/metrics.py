"""The Prometheus metrics. A service shows only the series that it has set."""

from prometheus_client import Counter, Gauge

LAG = Gauge("welltally_lag_messages", "Messages in Kafka that are not handled yet.", ["topic"])
MESSAGES = Counter("welltally_messages", "Messages sent by an edge, or handled.", ["topic"])
DATA_AGE = Gauge(
    "welltally_data_age_seconds", "Age of a run's newest complete inputs.", ["site", "run"]
)
SOURCE_UP = Gauge("welltally_source_up", "1 while a source is connected.", ["site", "source"])
SPOOL_MESSAGES = Gauge("welltally_spool_messages", "Messages that wait on disk.", ["site"])
SPOOL_BYTES = Gauge("welltally_spool_bytes", "Their size.", ["site"])
SPOOL_LIMIT = Gauge("welltally_spool_limit_bytes", "The size at which collecting stops.", ["site"])
RECEIVER_UP = Gauge("welltally_receiver_up", "0 while alarms cannot be sent to it.", ["receiver"])
DEAD_LETTERS = Counter("welltally_dead_letters", "Messages that were set aside.", ["topic"])
DEAD_LETTERS_WAITING = Gauge(
    "welltally_dead_letters_waiting", "Dead letters neither replayed nor discarded.", ["topic"]
)
LOSSES = Counter("welltally_losses", "Times that Kafka no longer had what was needed.", ["kind"])
