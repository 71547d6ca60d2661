"""The stateful steps from samples to records. No I/O and no wall clock."""
