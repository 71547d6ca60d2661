"""What edge, worker and sink share: logs, signals, health, metrics and waiting for Kafka."""
