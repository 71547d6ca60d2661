"""Setting a site up: a starter file, a check of its connections, one calculation."""
