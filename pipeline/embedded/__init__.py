"""The whole pipeline in one process, with no server."""
