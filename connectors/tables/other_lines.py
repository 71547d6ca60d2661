"""Lines that are not data: titles, a repeated header, totals. Some change what follows them."""

import re
from collections.abc import Iterator

from connectors.tables.companions import names_a_subject
from connectors.tables.dates import is_date
from connectors.tables.findings import Finding, Notes
from connectors.tables.header import TIME_NAME
from connectors.tables.layout import Layout
from connectors.tables.names import key, split_unit, stated_unit, words
from connectors.tables.numbers import simplify
from connectors.tables.roles import Roles
from metering.errors import InputError

_TITLE = re.compile(r"\W*([^:=\t]{2,30}?)\s*[:=\t][:=\s]*([^\t]+)")
_LIKE_A_WELL = re.compile(r"[^\W\d]{1,20}[- ]?#?\d[\w/-]{0,20}")
_NUMBERED = re.compile(r"\W*(well|meter)\s+(#?\S*\d\S*)\s*", re.I)


def subject_of(cells: list[str]) -> tuple[str, str] | None:
    """The kind and the name, of a title such as "Well: A-1"."""
    text = "\t".join(cell.strip() for cell in cells[:40] if cell.strip())
    found = _TITLE.match(text) or _NUMBERED.fullmatch(text)
    if found and names_a_subject(words(found[1])):
        return key(found[1]), found[2].strip()
    return None


def subjects_above(layout: Layout) -> dict[str, str]:
    rows = [*(cells for _, cells in layout.above), *layout.subheads]
    return dict(filter(None, map(subject_of, rows)))


class OtherLines:
    """Judges each line without a time. A fault counts only if rows of data follow it."""

    def __init__(self, layout: Layout, roles: Roles, notes: Notes) -> None:
        self._layout, self._roles, self._notes = layout, roles, notes
        self._subjects = subjects_above(layout)
        self._names = {key(split_unit(heading.own)[0]) for heading in layout.headings} - {""}
        rows = [*(cells for _, cells in layout.above), *layout.subheads]
        self._known = {_keys(cells) for cells in rows}
        self._fault: tuple[int, InputError] | None = None
        self._title: tuple[int, str] | None = None
        self.new_parts: dict[int, str] = {}
        """Lines that may begin another well's rows, each with its new title."""

    def check_above(self) -> None:
        """Rows under an earlier, different header would be lost without a word."""
        layout, column = self._layout, min(self._roles.timings[0].roles)
        for line, cells in layout.above if layout.table.names_at is None else ():
            others = [cell for at, cell in enumerate(cells) if at != column and cell.strip()]
            timed = len(cells) > column and is_date(cells[column])
            if timed and sum(map(bool, map(simplify, others))) > len(others) / 2:
                if layout.settings.header_row:
                    self._notes.add(Finding.ABOVE_HEADER, 1, layout.place(line))
                    continue
                raise InputError(
                    f"{layout.place(line)}: data above the names on line {layout.header_line}; "
                    "save each part as a file of its own, or pass over the first with "
                    f"{layout.source}.header_row = {layout.header_line}"
                )

    def judge(self, line: int, cells: list[str]) -> None:
        if self._fault or _keys(cells) in self._known:
            return
        padded = cells + [""] * (len(self._layout.names) - len(cells))
        if self._is_header(padded):
            problem, renamed = self._other_header(padded), self._other_name(padded)
            if self._title and line - self._title[0] <= 5 and len(self.new_parts) < 100:
                self.new_parts[line] = self._title[1]
        else:
            problem = self._other_subject(cells) or self._other_unit(padded)
            renamed = self._other_tier(padded)
            text = " ".join(filter(None, map(str.strip, cells)))
            if not re.search(r"(?i)\d[-/.:]\d\d?[-/.:]\d|\d:\d\d|page|total|export|print", text):
                self._title = line, text[:40]
                if _LIKE_A_WELL.fullmatch(text) and len(self.new_parts) < 100:
                    self.new_parts[line] = text
        if problem:
            self._fault = line, self.refusal(line, problem)
        elif renamed and self._roles.by_position:
            self._notes.add(Finding.OTHER_NAMES, 1, f"{self._layout.place(line)}: {renamed}")
        elif renamed:
            self._fault = line, self._needs_positions(line, renamed)

    def check_rows_up_to(self, line: int) -> None:
        if self._fault and line > self._fault[0]:
            raise self._fault[1]

    def refusal(self, line: int, problem: str) -> InputError:
        return InputError(
            f"{self._layout.place(line)}: {problem}; save that part as a file of its own, "
            "with a source of its own if it is another well's or in other units"
        )

    def _needs_positions(self, line: int, renamed: str) -> InputError:
        source, long = self._layout.source, self._roles.long
        keys = {f"tags.{tag}.column": at for tag, at in self._roles.values.items()}
        if long:
            keys = {f"{source}.tag_column": long[0], f"{source}.value_column": long[1]}
        listed = ", ".join(f"{name} = {at + 1}" for name, at in list(keys.items())[:10])
        return InputError(
            f"{self._layout.place(line)}: a second header with other names ({renamed}). If each "
            f"column holds the same as before, give every position: {listed}. If not, save that "
            "part as a file of its own"
        )

    def _is_header(self, cells: list[str]) -> bool:
        if any(simplify(cells[at]) for at in self._roles.value_columns):
            return False
        names = [key(split_unit(cell)[0]) for cell in cells[:200]]
        time = names[min(min(self._roles.timings[0].roles), len(names) - 1)]
        is_time = len(time) < 20 and bool(TIME_NAME.search(time)) and not time.endswith(":")
        has_names = all(cells[at].strip() for at in self._roles.value_columns)
        is_dated = any(map(is_date, cells[:10]))
        return len(self._names & set(names)) > 1 or (is_time and has_names and not is_dated)

    def _renamed(self, cells: list[str]) -> Iterator[tuple[int, str]]:
        """Each column in use that has another name now, with both names."""
        layout, roles = self._layout, self._roles
        times = {at for timing in roles.timings for at in timing.roles}
        unclear = {column.at for column in roles.qualities if column.form == "unclear"}
        for at in sorted(roles.described().keys() - roles.subjects.keys() - unclear):
            name, own = cells[at], layout.headings[at].own
            if at in times and not re.search("utc|gmt", key(name + own)):
                continue
            if key(split_unit(name)[0]) != key(split_unit(own)[0]):
                yield at, f"{name.strip()[:40]!r} under {own[:40]!r}"

    def _other_name(self, cells: list[str]) -> str:
        return next((names for _, names in self._renamed(cells)), "")

    def _other_header(self, cells: list[str]) -> str:
        """A change that reading by position would not put right."""
        layout, roles = self._layout, self._roles
        for at, names in self._renamed(cells):
            if key(split_unit(cells[at])[0]) in self._names:
                return f"a second header with the columns in another order ({names})"
            if re.search("utc|gmt", key(names)) and any(at in t.roles for t in roles.timings):
                return f"a second header with another time zone ({names})"
        units = [split_unit(cell)[1] for cell in cells]
        for at in sorted(roles.value_columns):
            first = layout.headings[at].unit
            if units[at] and not stated_unit(units[at]) and key(units[at]) != key(first):
                return f"a second header gives the unit {units[at][:40]!r}"
        return self._other_unit(units)

    def _other_tier(self, cells: list[str]) -> str:
        """Of a header in several rows: one of the others again, with another name over a value."""
        layout = self._layout
        for tier in (*(row for _, row in layout.above[-2:]), *layout.subheads):
            pairs = [(key(old), key(new)) for old, new in zip(tier[:200], cells, strict=False)]
            for at in (at for at in self._roles.value_columns if at < len(pairs)):
                is_part = pairs[at][0] in key(layout.names[at]) and all(pairs[at])
                if (
                    is_part
                    and len(set(pairs[at])) > 1
                    and any(old and old == new for old, new in pairs)
                ):
                    return repr(cells[at].strip()[:40])
        return ""

    def _other_unit(self, cells: list[str]) -> str:
        for at in sorted(self._roles.value_columns):
            first = self._layout.headings[at].unit
            old, new = stated_unit(first), stated_unit(cells[at]) if len(cells[at]) > 1 else None
            differs = new and (not old or (old.scale, old.reference) != (new.scale, new.reference))
            if new and differs and (old or self._layout.settings.check_units):
                before = f"was in {first!r}" if old else "had none"
                return f"a second header gives the unit {new.text!r}, and the column {before}"
        return ""

    def _other_subject(self, cells: list[str]) -> str:
        if subject := subject_of(cells):
            first = self._subjects.get(subject[0])
            if first and key(first) != key(subject[1]):
                return f"the rows of {subject[1][:40]!r} follow those of {first[:40]!r}"
        return ""


def _keys(cells: list[str]) -> tuple[str, ...]:
    return tuple(filter(None, map(key, cells[:200])))
