"""The site file: its sources, tags, meter runs and their dated settings."""
