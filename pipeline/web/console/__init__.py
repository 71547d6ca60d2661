"""The pages for people."""

from fastapi import FastAPI


def mount(app: FastAPI) -> None:
    """Add the console's routes and error pages."""
