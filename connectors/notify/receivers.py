"""The places that messages go to. Their URLs are secrets, so nothing here shows or stores one."""

import hashlib
import logging
import re
from collections.abc import Iterable
from urllib.parse import unquote

from apprise import Apprise, AppriseAsset, NotifyFormat, OverflowMode
from apprise.utils.parse import parse_urls

from connectors.notify.routes import Route, read_routes
from metering.alarm_handling import Letter
from metering.errors import InputError

MOST_RECEIVERS = 100
_SHORTEST_SECRET = 4


class Receiver:
    def __init__(self, url: str, place: str) -> None:
        # Without a timeout of its own, Apprise starts no thread that would hold up the exit.
        asset = AppriseAsset(
            app_id="welltally", app_desc="welltally", image_url_mask="", service_timeout=0
        )
        service = Apprise.instantiate(url, asset=asset)
        if service is None:
            raise InputError(
                f"{place}: Apprise cannot use this URL. A webhook is json://HOST/PATH, or jsons:// "
                "with TLS; mail is mailto://USER:PASSWORD@HOST?from=ADDRESS&to=ADDRESS; and "
                "appriseit.com lists the other services"
            )
        digest = hashlib.sha256(service.url(privacy=True).encode()).hexdigest()[:6]
        self.name = f"{service.service_name} {digest}"
        self.place = place
        self.routes: list[Route] = []
        if service.overflow_mode == OverflowMode.UPSTREAM:
            service.overflow_mode = OverflowMode.TRUNCATE  # too long would be refused every time
        self._apprise = Apprise(service, asset=asset)
        parts = set(re.split(r"[/:@?&=]", url.partition("://")[2])) - {service.host}
        secrets = parts | set(map(unquote, parts))
        self._secrets = sorted((s for s in secrets if len(s) >= _SHORTEST_SECRET), key=len)[::-1]

    def takes(self, site: str, severity: str) -> bool:
        return any(route.takes(site, severity) for route in self.routes)

    def send(self, letter: Letter) -> None:
        """Raises ConnectionError unless the service took it."""
        result = self._apprise.notify(
            letter.body, letter.title, letter.tone, body_format=NotifyFormat.TEXT
        )
        if not result:
            reason = " ".join(entry.message for entry in result.logs()) or "it was refused"
            for secret in self._secrets:
                reason = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", reason)
            raise ConnectionError(reason.rstrip("."))


def open_receivers(texts: Iterable[str], origin: str) -> list[Receiver]:
    """A URL that stands on several lines is one receiver, and gets each message once."""
    log = logging.getLogger("apprise")  # it would show parts of URLs
    log.propagate = False
    log.addHandler(logging.NullHandler())
    receivers: dict[str, Receiver] = {}
    for place, route, urls in read_routes(texts, origin):
        for url in parse_urls(urls):
            if url not in receivers:
                if len(receivers) == MOST_RECEIVERS:
                    raise InputError(f"{origin}: give at most {MOST_RECEIVERS} URLs")
                receiver = Receiver(url, place)
                while any(other.name == receiver.name for other in receivers.values()):
                    receiver.name += "+"  # they differ only in their secrets
                receivers[url] = receiver
            receivers[url].routes.append(route)
    if not receivers:
        raise InputError(f"{origin} holds no URL; give one, such as json://127.0.0.1:9000/")
    return list(receivers.values())
