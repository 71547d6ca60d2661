"""Which alarms a receiver is told of, when, and in which message."""
