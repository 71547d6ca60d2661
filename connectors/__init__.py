"""All I/O: sources of samples, and the stores and streams that results go to."""
