"""One module a standard: plain functions of floats or numpy arrays, in SI units."""
