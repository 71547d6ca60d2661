"""How a record says what is in doubt: a flag, and totals that give the size.

The sizes are named `doubt_<flag>_<figure>`, such as `doubt_over_range_gas_sm3`. As totals they add
up through hours, days and months, and are exported in the reader's units.
"""

from collections.abc import Mapping

AVERAGING = "averaging"
OVER_RANGE = "over_range"
MAINTENANCE = "maintenance"
COMPOSITION_SUM = "composition_sum"
REVERSE_FLOW = "reverse_flow"
COUNTER_AMBIGUOUS = "counter_ambiguous"
COUNTER_LEFT_OUT = "counter_left_out"
COUNTER_DIGITS = "counter_digits"
STEP_ACCEPTED, STEP_REJECTED = "step_accepted", "step_rejected"
BACKUP_IN_USE, TRANSMITTERS_DIFFER = STACK_FLAGS = "backup_in_use", "transmitters_differ"
FROM_SAMPLES = (
    *STACK_FLAGS,
    *(AVERAGING, OVER_RANGE, MAINTENANCE, COMPOSITION_SUM, REVERSE_FLOW),
    *(COUNTER_AMBIGUOUS, COUNTER_LEFT_OUT, COUNTER_DIGITS, STEP_ACCEPTED, STEP_REJECTED),
)
"""The flags that a record's averages alone cannot tell."""
SETTINGS_REFUSED = "settings_refused"
"""Made while the site's newest file was refused. It has no size, and `recalc` takes it away."""
NEGATIVE_DIFFERENCE, PART_WITHOUT_RECORDS = "negative_difference", "part_without_records"
SECONDS = "s"
"""The figure that says how long a doubt lasted."""
_PREFIX, _OF_TRANSMITTER = "doubt_", "from_"


def size_name(flag: str, figure: str) -> str:
    return f"{_PREFIX}{flag}_{figure}"


def part_without(quantity: str) -> str:
    """The flag of a sum whose part has a volume, but not this quantity to go with it."""
    return f"part_without_{quantity}"


def is_size(name: str) -> bool:
    return name.startswith(_PREFIX)


def use_names(transmitter: str, amount: str) -> tuple[str, str]:
    """The totals that say for how long a stacked transmitter was in use, and for what amount."""
    return f"{_OF_TRANSMITTER}{transmitter}_time_s", f"{_OF_TRANSMITTER}{transmitter}_{amount}"


def is_use(name: str) -> bool:
    return name.startswith(_OF_TRANSMITTER)


def sizes_of(flag: str, totals: Mapping[str, float]) -> dict[str, float]:
    """By figure.

    >>> sizes_of(OVER_RANGE, {"gas_sm3": 90.0, "doubt_over_range_gas_sm3": 7.5})
    {'gas_sm3': 7.5}
    """
    start = size_name(flag, "")
    return {name.removeprefix(start): x for name, x in totals.items() if name.startswith(start)}
