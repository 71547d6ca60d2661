"""The source that reads files: which rows are new, and giving them in order of time."""
