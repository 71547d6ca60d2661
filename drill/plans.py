"""Which faults a drill has, and running one."""

from functools import partial

from drill import broker_faults, faults, paperwork, side_faults
from drill.comparison import Comparison

_SHOWN = 10


def full(chance, *, brokers=1):
    in_any_order = [
        *[faults.kill_services] * 7,
        *[faults.kill_run] * 3,
        faults.rescale,
        faults.freeze_worker,
        faults.second_sink,
        partial(faults.stop_kafka, seconds=10),
        partial(faults.stop_stores, seconds=60),
        faults.stop_pager,
        faults.kill_while_paging,
        faults.fill_disk,
        faults.send_bad_messages,
        faults.send_duplicates,
        faults.lose_input_then_state,
        side_faults.refuse_site_file,
        side_faults.step_clock,
        *(of_three_brokers() if brokers == 3 else []),
    ]
    chance.shuffle(in_any_order)
    return [
        faults.conflict_in_influxdb,
        faults.lose_worker_state,
        *in_any_order,
        *month_end(chance),
    ]


def of_three_brokers():
    topics = "frames", "records", "worker_state", "offsets"
    kills = [partial(broker_faults.kill_leader, topic) for topic in topics]
    return [*kills, broker_faults.kill_two_brokers]


def month_end(chance):
    """Corrections come before the closing, after it, after reopening, and after closing again."""
    first, second, third, *rest = chance.sample(paperwork.CORRECTIONS, len(paperwork.CORRECTIONS))
    close, reopen = paperwork.CLOSE_NORTH, paperwork.REOPEN
    steps = first, close, paperwork.CLOSE_SOUTH, second, reopen, third, close, *rest
    return [paperwork.pass_month_end, *(partial(paperwork.under_kills, step) for step in steps)]


def short():
    return [
        faults.kill_services,
        faults.send_bad_messages,
        faults.send_duplicates,
        faults.kill_run,
        partial(faults.stop_stores, seconds=1),
        paperwork.pass_month_end,
        partial(paperwork.undisturbed, paperwork.CLOSE_NORTH),
        partial(paperwork.under_kills, paperwork.METER_FACTOR),
    ]


def carry_out(field, plan):
    """Returns the differences."""
    field.say(field.flowing())
    for fault in plan:
        fault(field)
    field.finish(least_hours=114)
    comparison = Comparison(field)
    counts = ", ".join(f"{count:,} {what}" for what, count in comparison.compared.items() if count)
    field.say(f"compared over {field.hours} hours: {counts}")
    field.say(f"{comparison.repeats} messages about alarms came twice")
    for difference in comparison.differences[:_SHOWN]:
        print(difference[:1500])
    return comparison.differences
