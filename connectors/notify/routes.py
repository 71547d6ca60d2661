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
        place, route = f"{origin}, line {number}", Route()
        while found := _FILTER.match(line):
            words = tuple(quoted or bare for quoted, bare in _WORD.findall(found[2]))
            route, line = _narrowed(route, found[1].lower(), words, place), line[found.end() :]
        line = re.split(r"\s+#\s", line)[0].strip().strip("\"'")
        if not re.match(r"[\w+.-]+://", line) or re.search(r"\s(site|severity)\s*=", line, re.I):
            raise InputError(
                f"{place}: write any filters first and then the URL, as in "
                '`severity=critical site=north,"Pad 7" mailto://...`'
            )
        yield place, route, line


def _narrowed(route: Route, key: str, words: tuple[str, ...], place: str) -> Route:
    if key not in ("site", "severity"):
        raise InputError(f"{place}: the filters before a URL are severity= and site=")
    if not words or any("://" in word for word in words):
        raise InputError(f"{place}: give {key}= a value, then a space, and then the URL")
    if key == "site":
        return route._replace(sites=words if route.sites == ("*",) else route.sites + words)
    severities = tuple(word.lower() for word in words)
    if not set(severities) <= set(SEVERITIES):
        raise InputError(f"{place}: severity= takes critical, warning, or both with a comma")
    return route._replace(severities=severities)
