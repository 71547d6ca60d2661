"""The Faust worker: stages (what is computed), partitions (their state) and the app (delivery)."""
