"""MQTT: plain JSON, and Sparkplug B."""
