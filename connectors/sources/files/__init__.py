"""Reading samples from files, as people really save them."""
