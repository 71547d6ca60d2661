"""The failure drill: `make drill SEED=1`. docs/delivery.md says what it does."""
