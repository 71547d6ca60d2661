"""Drafting a site file from data files."""
