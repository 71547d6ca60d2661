"""Why a source or a system got its month's figures, as data. Start at `explaining.py`."""
