"""One small log to write in any layout, and following the advice of a refusal."""

import re
from datetime import datetime

from tests.connectors.files.sites import utc

OIL = 'oil = { unit = "stb/d" }'
TIMES = ["2026-03-14 22:00", "2026-03-14 23:00", "2026-03-15 00:00"]
VALUES = [2400, 1200.5, 0]
EXPECTED = [(utc(at), "oil", value) for at, value in zip(TIMES, VALUES, strict=True)]
SECOND_BAD = [EXPECTED[0], (EXPECTED[1][0], "oil", None), EXPECTED[2]]
MOMENTS = [datetime.fromisoformat(at) for at in TIMES]


def log(header, row, *columns):
    """In `row`, t is the time, v the value, and 0, 1 and so on the cells of `columns`."""
    rows = zip(MOMENTS, VALUES, *columns, strict=True)
    return "\n".join([header, *(row.format(*rest, t=t, v=v) for t, v, *rest in rows)]) + "\n"


def cells(*before, after=()):
    return [[t, *before, v, *after] for t, v in zip(MOMENTS, VALUES, strict=True)]


def by_day(first, second, title=lambda day: []):
    head = ["Time", "Oil"]
    return {first: [title(1), head, *cells()[:2]], second: [title(2), head, *cells()[2:]]}


PLAIN = log("Time,Oil", "{t},{v}")
LAS = "~V\nVERS. 2.0 :\nWRAP. {} :\n~W\nNULL. -999.25 :\nSTRT. 2026-03-14 22:00:00 : start\n~C\n"
LATER = "2026-03-15 01:00,5\n"


def follow(message, settings, tags):
    """The settings and tags with the first key that the message spells out."""
    value = r"\{.*?\}|\[.*?\]|\".*?\"|[\w:-]+"
    place, key, text = re.search(
        rf"(sources\.logger|tags\.oil)\.(\w+) = ({value})", message
    ).groups()
    if place == "sources.logger":
        also = re.search(r"such as (column = \d)", message)
        return f"{settings}\n{key} = {text}", tags.replace("{", f"{{ {also[1]},") if also else tags
    return settings, re.sub(rf'{key} = ".*?",? ?', "", tags).replace(
        "{", f"{{ {key} = {text},"
    ).replace(", }", "}")
