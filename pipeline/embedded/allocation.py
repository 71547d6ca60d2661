"""The allocation stage inside one process, with its states in the ledger."""

from collections.abc import Iterable

from connectors.ledger import Ledger
from metering.allocation_messages import AllocationInput
from metering.messages import Output
from processors.allocation import AllocationEngine, route


def run_allocation_stage(
    ledger: Ledger, inputs: Iterable[AllocationInput]
) -> tuple[list[Output], dict[str, bytes]]:
    """The results, and the checkpoints to store with them.

    Other sites' processes share these states, so call it inside the transaction that stores them.
    """
    engines: dict[str, AllocationEngine] = {}
    results: list[Output] = []
    for key, message in (pair for sent in inputs for pair in route(sent)):
        name = f"allocation/{key}"
        if name not in engines:
            engines[name] = AllocationEngine(ledger.checkpoint(name))
        results += engines[name].apply(message)
    return results, {name: engine.snapshot() for name, engine in engines.items()}
