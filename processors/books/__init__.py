"""The books, as a function of the facts. Start at `posting.post`."""
