"""Which faults a drill has, and running one."""

from functools import partial

from drill import faults
from drill.comparison import Comparison

_SHOWN = 10


def full(chance):
    in_any_order = [
        *[faults.kill_services] * 7,
        *[faults.kill_run] * 3,
        faults.rescale,
        faults.freeze_worker,
        partial(faults.stop_kafka, seconds=10),
        partial(faults.stop_stores, seconds=60),
        faults.fill_disk,
        faults.send_bad_messages,
        faults.send_duplicates,
        faults.lose_input_then_state,
    ]
    chance.shuffle(in_any_order)
    return [faults.conflict_in_influxdb, faults.lose_changelogs, *in_any_order]


def short():
    return [
        faults.kill_services,
        faults.send_bad_messages,
        faults.send_duplicates,
        faults.kill_run,
        partial(faults.stop_stores, seconds=1),
    ]


def carry_out(field, plan):
    """Returns the differences."""
    field.say(field.flowing())
    for fault in plan:
        fault(field)
    field.finish(least_hours=96)
    comparison = Comparison(field)
    counts = ", ".join(f"{count:,} {what}" for what, count in comparison.compared.items() if count)
    field.say(f"compared over {field.hours} hours: {counts}")
    for difference in comparison.differences[:_SHOWN]:
        print(difference[:1500])
    return comparison.differences
