"""Reading who gets which alarms: lines of `[severity=...] [site=...] URL...`."""

import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import NamedTuple

from metering.errors import InputError

SEVERITIES = ("critical", "warning")
_FILTER = re.compile(r"""\s*(\w+)\s*=\s*((?:"[^"]*"|,\s+(?!\S*(?:://|=))|[^\s"])*)""")
_WORD = re.compile(r'"([^"]*)"|([^,\s"]+)')


class Route(NamedTuple):
    severities: tuple[str, ...] = SEVERITIES
    sites: tuple[str, ...] = ("*",)

    def takes(self, site: str, severity: str) -> bool:
        return severity in self.severities and any(
            site == pattern or fnmatchcase(site, pattern) for pattern in self.sites
        )

    def __str__(self) -> str:
        sites = "every site" if self.sites == ("*",) else ", ".join(self.sites)
        return f"{' and '.join(self.severities)} alarms of {sites}"


def read_routes(texts: Iterable[str], origin: str) -> Iterator[tuple[str, Route, str]]:
    """Each line's place, route and URLs. No error repeats the line, which holds secrets."""
    lines = (line.strip() for text in texts for line in text.splitlines())
    for number, line in enumerate(lines, 1):
        if not line or line.startswith("#"):
            continue
        place, line = f"{origin}, line {number}", re.sub("[“”„]", '"', line)
        filters: dict[str, tuple[str, ...]] = {}
        while found := _FILTER.match(line):
            key, line = found[1].lower(), line[found.end() :]
            filters[key] = filters.get(key, ()) + _values(key, found[2], place)
        route = Route(filters.get("severity", SEVERITIES), filters.get("site", ("*",)))
        line = re.split(r"\s+#\s", line)[0].strip().strip("\"'")
        if not re.match(r"[\w+.-]+://", line) or re.search(r"\s(site|severity)\s*=", line, re.I):
            raise InputError(
                f"{place}: write any filters first and then the URL, as in "
                '`severity=critical site=north,"Pad 7" mailto://...`'
            )
        yield place, route, line


def _values(key: str, text: str, place: str) -> tuple[str, ...]:
    if key not in ("site", "severity"):
        raise InputError(f"{place}: the filters before a URL are severity= and site=")
    found = _WORD.findall(text)
    if not found or "://" in text:
        raise InputError(f"{place}: give {key}= a value, then a space, and then the URL")
    if any(re.search("[=;'‘’]|^!", bare) for _, bare in found):  # noqa: RUF001
        raise InputError(
            f"{place}: put commas between the values of {key}=, a space before the next filter, "
            'and double quotes around an odd name, as in site=north,"Pad 7"'
        )
    words = tuple(quoted or bare for quoted, bare in found)
    if key == "severity" and not {word.lower() for word in words} <= set(SEVERITIES):
        raise InputError(f"{place}: severity= takes critical, warning, or both with a comma")
    return tuple(map(str.lower, words)) if key == "severity" else words
