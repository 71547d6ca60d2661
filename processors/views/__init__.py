"""Live values and trends, for screens. No record depends on them."""
