"""Dated gas analyses from a laboratory's sheets."""
