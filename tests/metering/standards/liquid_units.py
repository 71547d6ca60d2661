"""Conversions for the liquid tests, kept apart from the code under test."""

BARREL = 0.158987294928
GALLON = BARREL / 42
PSI = 6894.757


def fahrenheit(value):
    return (value + 459.67) / 1.8


def celsius(value):
    return value + 273.15


def from_api(gravity):
    return 141.5 * 999.016 / (gravity + 131.5)
