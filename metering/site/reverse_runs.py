"""A bidirectional meter is two runs. The one with `reverse_of` takes the other's settings."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from metering.documents import suggest
from metering.errors import InputError
from metering.site.runs import Run
from metering.site.stacks import with_tags_named
from metering.site.tags import Tag
from metering.site.timeline import Timeline, Version, read_timeline

Table: TypeAlias = dict[str, Any]
_SIGNALS = ("differential", "rate", "mass_rate", "pulses", "total")
_OTHER_TAP = {"upstream": "downstream", "downstream": "upstream"}
_ONE_WAY_KINDS, _ONE_WAY_TAPS = ("venturi", "cone"), ("d-d/2", "pipe")


def is_reverse(table: object) -> bool:
    """As a site file has it. In a run's stored settings, it is already written out."""
    return isinstance(table, dict) and "reverse_of" in table and "takes" not in table


def with_reverse_runs(
    runs: Mapping[str, Timeline[Run]],
    tables: Mapping[str, Table],
    tags: Mapping[str, Timeline[Tag]],
    build: Callable[[Table, str], Run],
    context: Mapping[str, Any],
    file: str,
) -> dict[str, Timeline[Run]]:
    """`runs`, and those of `tables`, each with the settings of its direction."""
    found = dict(runs)
    for name, table in tables.items():
        place, forward = f"{file}: runs.{name}", str(table["reverse_of"])
        if forward not in runs:
            hint = suggest(forward, runs)
            raise InputError(f"{place}.reverse_of: there is no forward run {forward!r}; {hint}")
        if found[forward] is not runs[forward]:
            raise InputError(f"{place}.reverse_of: {forward!r} has a reverse run already")
        own = read_timeline(table, place, lambda keys, _: keys, context)
        versions = []
        for time in sorted({*own.starts, *runs[forward].starts}):
            ours, theirs = own.version_at(time), runs[forward].version_at(time)
            if ours.table.get("reverse_of") != forward:
                raise InputError(f"{place}.changes: `reverse_of` stays; add a new run")
            keys = _reversed(theirs.table, ours.table, place)
            dated = ours if ours.start == time else theirs
            versions.append(Version(time, build(keys, place), keys, dated.by, dated.reason))
            _check_signal(versions[-1].settings, tags, time, place)
        found[name] = Timeline(versions)
        found[forward] = Timeline([_forward(one, build, place) for one in runs[forward].versions])
    return found


def _forward(version: Version[Run], build: Callable[[Table, str], Run], place: str) -> Version[Run]:
    keys = version.table | {"takes": "positive"}
    return replace(version, settings=build(keys, place), table=keys)


def _reversed(forward: Table, own: Table, place: str) -> Table:
    keys = {key: value for key, value in forward.items() if key != "high_words"}
    if keys.get("static_tap") in _OTHER_TAP:
        keys["static_tap"] = _OTHER_TAP[keys["static_tap"]]
    same_signal = all(own[key] == forward.get(key) for key in _SIGNALS if key in own)
    keys |= own | {"takes": "negative" if same_signal else "positive"}
    if keys["kind"] != forward["kind"] or keys.get("product") != forward.get("product"):
        raise InputError(f"{place}: it is the same meter, so remove `kind` and `product`")
    if keys["kind"] in _ONE_WAY_KINDS and "discharge_coefficient" not in own:
        raise InputError(
            f"{place}: the standard covers a {keys['kind']} in one direction only; give the "
            "`discharge_coefficient` of a calibration in reverse"
        )
    if same_signal and keys.get("taps") in _ONE_WAY_TAPS:
        raise InputError(
            f"{place}: {keys['taps']} taps fit one direction only; give the `differential` of a "
            "second pair"
        )
    return keys


def _check_signal(run: Run, tags: Mapping[str, Timeline[Tag]], time: int, place: str) -> None:
    if run.takes != "negative":
        return
    signal = run.flow_signal()
    if run.counter_words():
        raise InputError(
            f"{place}: a counter does not show the direction; give the `pulses` or `total` that "
            "counts in reverse"
        )
    if not isinstance(signal, str):
        raise InputError(f"{place}: a fixed flow signal has one direction; name a tag")
    for name in with_tags_named([signal], lambda each: [tags[each].at(time)]):
        if (span := tags[name].at(time).range) and span[0] >= 0:
            raise InputError(
                f"{place}: the `range` of {name} has nothing below zero; write it like "
                f"[{-span[1]:g}, {span[1]:g}], or name a transmitter that reads reverse flow"
            )
