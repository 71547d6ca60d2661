"""Each measure beside its peer: `make bench`."""
