"""The allocation stage. `metering.allocation_messages` states its contract."""

from processors.allocation.engine import AllocationEngine, reallocate, route

__all__ = ["AllocationEngine", "reallocate", "route"]
