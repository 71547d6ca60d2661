"""Calc records for a time when a meter was out of service, by the methods that contracts name."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from metering.doubts import is_use
from metering.errors import InputError
from metering.messages import Record
from metering.times import SECOND, iso
from metering.uncertainty import with_unmeasured
from processors.runs.rollup import OpenPeriod, quality_of

_FLAG = "estimate_"
_AS_INDICATED = ("pulses", "indicated_m3", "indicated_kg", "integral_value", "subcritical_s")
_Parts = Sequence[tuple[Record, float]]


def is_estimate(record: Record) -> bool:
    return any(flag.startswith(_FLAG) for flag in record.flags)


def half_way(last_test: int, test: int) -> int:
    """Where a correction starts when nobody knows how long the meter has been wrong."""
    return (last_test + test) // 2


def from_check_meter(
    records: Sequence[Record], check: Sequence[Record], quantities: Sequence[str]
) -> Iterator[Record]:
    """What the check meter registered. A period of it that overlaps is shared by time."""
    for record in records:
        parts, reached = [], record.start
        place = max(bisect_right(check, reached, key=lambda other: other.start) - 1, 0)
        while reached < record.end:
            other = check[place] if place < len(check) else None
            if other is None or not other.start <= reached < other.end or other.quality != "good":
                raise InputError(
                    f"--check: that run has no good record at {iso(reached)}; "
                    "estimate that time by another method"
                )
            until = min(other.end, record.end)
            parts.append((other, (until - reached) / (other.end - other.start)))
            reached, place = until, place + 1
        yield _estimated(record, parts, quantities, "check_meter")


def from_known_error(records: Sequence[Record], error: float) -> Iterator[Record]:
    """`error` is what the meter read over the truth, less 1. Missing time stays missing."""

    def true(name: str, amount: float) -> float:
        return amount if name in _AS_INDICATED or is_use(name) else amount / (1 + error)

    for record in records:
        if not record.flow_time_s or record.missing_s >= record.covered_s:
            yield record
            continue
        measured_s, length = record.covered_s - record.missing_s, record.end - record.start
        totals = {name: true(name, amount) for name, amount in record.totals.items()}
        flowed_s = record.flow_time_s  # all of it is an estimate now
        yield replace(
            record,
            quality=quality_of(length, record.covered_s, record.missing_s, measured_s, 0.0),
            estimated_s=measured_s,
            substituted_s=0.0,
            totals=totals,
            error_terms=with_unmeasured(record.error_terms, totals, flowed_s, flowed_s),
            flags=(*record.flags, f"{_FLAG}known_error"),
        )


def from_average(
    records: Sequence[Record], hours: Sequence[Record], quantities: Sequence[str]
) -> Iterator[Record]:
    """The mean rate of the good ones among `hours`, shut-in time included."""
    good = [hour for hour in hours if hour.quality == "good"]
    if not good:
        raise InputError("--days: the run has no good hour in that time; give more days")
    first = good[0]
    sums = OpenPeriod(first.site, first.run, "month", first.start, good[-1].end, first.averaging)
    for hour in good:
        sums.add(hour)
    whole = sums.record()
    for record in records:
        share = (record.end - record.start) / SECOND / whole.covered_s
        yield _estimated(record, [(whole, share)], quantities, "average")


def _estimated(record: Record, parts: _Parts, quantities: Sequence[str], method: str) -> Record:
    """The first of `quantities` is the run's own product. Only a gas analysis is carried over."""
    known = [name for name in quantities if all(name in part.totals for part, _ in parts)]
    if quantities[0] not in known:
        raise InputError(f"{parts[0][0].run!r} has no {quantities[0]}, so cannot stand in")
    length_s = (record.end - record.start) / SECOND
    lacking = (f"{_FLAG}without_{name}" for name in quantities if name not in known)
    return replace(
        record,
        quality="estimated",
        covered_s=length_s,
        flow_time_s=sum(part.flow_time_s * share for part, share in parts),
        missing_s=0.0,
        substituted_s=0.0,
        estimated_s=length_s,
        totals={name: sum(part.totals[name] * share for part, share in parts) for name in known},
        averages={key: x for key, x in parts[0][0].averages.items() if key.startswith("x_")},
        factors={},
        weight=sum(part.weight * share for part, share in parts),
        error_terms={},
        flags=(f"{_FLAG}{method}", *lacking),
    )
