"""Warnings about a valid site file that will still cost money. Each names its key and a size."""

from metering.site.model import Site
from processors.advice.calibrations import calibration_warnings
from processors.advice.defaults import default_warnings


def site_warnings(site: Site) -> list[str]:
    return list(dict.fromkeys([*default_warnings(site), *calibration_warnings(site)]))
