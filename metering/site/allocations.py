"""The `[allocations]` table: which sources share which sales."""

from typing import Annotated

from pydantic import Field

from metering.documents import Section
from metering.site.fields import run_name
from metering.site.runs import Product


class AllocationSystem(Section):
    """Sources whose production is commingled and sold together."""

    product: Product = Field(description="What is allocated.")
    sources: tuple[Annotated[str, run_name()], ...] = Field(description="Who produced it.")
    sales: tuple[Annotated[str, run_name()], ...] = Field(description="The sales meters.")
