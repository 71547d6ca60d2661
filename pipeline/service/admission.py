"""Which messages of the frames topic count. Worker and sink must agree on it."""

from connectors.kafka.log import Received
from metering.errors import InputError
from metering.frames import Frame
from metering.messages import Input, Pause
from metering.times import BEGINNING, DAY, iso
from metering.wire import decode_input


class WrongKeyError(InputError):
    def __init__(self, site: str) -> None:
        super().__init__(f"its Kafka key is not its site; send it with the key {site[:200]!r}")
        self.site = site


def read_input(received: Received) -> Input:
    message = decode_input(received.value or b"")
    if received.key != message.site.encode():
        raise WrongKeyError(message.site)
    return message


def reach(message: object) -> int:
    """The furthest that a message could move its site's clock."""
    if isinstance(message, Frame) and not message.backfill:
        last = int(message.times[-1]) if len(message.times) else BEGINNING
        return max(last, message.clock or BEGINNING)
    return message.until if isinstance(message, Pause) else BEGINNING


def refuse_far_future(message: object, sent: int, site_time: int | None) -> None:
    """One wrong clock would close every period up to it, and make all later samples late."""
    if (time := reach(message)) > max(sent, site_time or BEGINNING) + DAY:
        raise InputError(
            f"it reaches {iso(time)}, over a day beyond both the site's clock and the time that "
            "it was sent; set the clock of its source"
        )
