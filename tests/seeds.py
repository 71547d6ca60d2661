"""The seeds of the property tests that are slow. `make seeds` runs more of them."""

import os

SEEDS = range(int(os.environ.get("WELLTALLY_TEST_SEEDS", "2")))
