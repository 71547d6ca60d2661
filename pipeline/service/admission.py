"""Which messages of the frames topic count. Worker and sink must agree on it."""

from connectors.kafka.log import Received
from connectors.sources.clock import edge_clock
from metering.errors import InputError
from metering.frames import MOST_AHEAD_OF_BROKER, Frame
from metering.messages import Input, Pause
from metering.times import BEGINNING, DAY, MINUTE, iso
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
    if isinstance(message, Frame):
        return message.reach
    return message.until if isinstance(message, Pause) else BEGINNING


def refuse_far_future(message: object, received: Received, site_time: int | None) -> None:
    """One wrong clock would close every period up to it, and make all later samples late.

    Kafka's time is stored with the message, so every reader and every replay judges alike. A
    producer's time is believed, unless it has not come yet by this machine's clock.
    """
    time, sent, is_checked = reach(message), received.sent, received.by_broker
    if not is_checked and sent > (now := edge_clock().wall()) + MOST_AHEAD_OF_BROKER:
        sent, is_checked = now, True
    is_real = isinstance(message, Frame) and not message.simulated
    if time > max(sent, site_time or BEGINNING) + DAY:
        beyond = "a day beyond both the site's clock and the time that it was sent"
    elif is_checked and is_real and time > sent + MOST_AHEAD_OF_BROKER:
        beyond = f"{MOST_AHEAD_OF_BROKER // MINUTE} min beyond its arrival at {iso(sent)}"
    else:
        return
    raise InputError(f"it reaches {iso(time)}, over {beyond}; set the clock of its source")
