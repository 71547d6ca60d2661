"""Readings taken by hand: entering them, the logbook that keeps them, and their source."""
