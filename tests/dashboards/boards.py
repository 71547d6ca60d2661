"""The dashboards' models, and reading what their panels show."""

from functools import cache

import pytest

from dashboards.grafana.provisioning import resources


def close(expected):
    """The factors have seven digits, but that of the inch of water five."""
    return pytest.approx(expected, rel=2e-5)


@cache
def models(units):
    return {model["uid"]: model for model in resources(units, "", "", "").dashboards}


def first(line):
    return line[min(line)]
