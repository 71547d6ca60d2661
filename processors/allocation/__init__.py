"""The allocation stage. `metering.allocation_messages` states its contract."""

from processors.allocation.amounts import add_components
from processors.allocation.engine import AllocationEngine, reallocate, route

__all__ = ["AllocationEngine", "add_components", "reallocate", "route"]
