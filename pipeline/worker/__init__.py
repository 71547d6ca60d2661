"""The Faust worker: partitions (the engines and their state) and the app (delivery)."""
