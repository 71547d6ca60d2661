"""Kafka through kafka-python: connecting, topics, reading a stretch of a log, dead letters."""
