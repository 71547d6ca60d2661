"""The clocks that stamp one source's messages and values.

A Sparkplug node or an OPC UA server shows its own time as it sends. But it often passes on values
that another device has stamped, so a tag whose stamps do not fit gets a clock of its own.
"""

from collections.abc import Callable, Sequence
from functools import partial

from connectors.sources.device_clock import DeviceClock, shifted_across
from connectors.sources.faults import DEVICE_CLOCK, Faults
from metering.times import SECOND

_LEAST_MISFITS = 3
"""Of a tag. A server that polls a device gives stamps of any age, and two may agree by chance."""


class SourceClocks:
    """They outlive connections. The source supplies the lock."""

    def __init__(
        self, lateness: int, faults: Faults, nominal: Callable[[], int] = lambda: 0
    ) -> None:
        self._lateness, self._faults, self._nominal = lateness, faults, nominal
        self._lateness_of_values = lateness
        self._senders: dict[str, DeviceClock] = {}
        self._own: dict[str, DeviceClock] = {}
        self._last: dict[str, tuple[int, int]] = {}
        """Each tag's last stamp, and its shift."""

    def allow(self, messages: int, values: int) -> None:
        """How old a sender's time, and a value's stamp, may be on arrival if the clock is right."""
        self._lateness, self._lateness_of_values = messages, values
        for clock in self._senders.values():
            clock.lateness = messages

    def sender(self, name: str = "") -> DeviceClock:
        if name not in self._senders:
            tell = partial(self._tell, name or "the device")
            self._senders[name] = DeviceClock(self._lateness, self._nominal, tell)
        return self._senders[name]

    def leads(self, now: int) -> list[int]:
        """How far the senders' clocks are ahead of the steady one."""
        leads = (clock.lead(now) for clock in self._senders.values())
        return [lead for lead in leads if lead is not None]

    def shift(self, tag: str, sender: DeviceClock) -> int:
        return self._own.get(tag, sender).shift

    def dated(
        self, tag: str, stamps: Sequence[int], sender: DeviceClock, now: int, *, initial: bool
    ) -> list[int]:
        """The steady times of a tag's values in one message. An `initial` one may be of any age."""
        newest, shift = self._last.get(tag, (None, self.shift(tag, sender)))
        before = shift
        if stamps[-1] != newest or initial:  # a value that is sent again keeps its time
            self._learn(tag, stamps[-1], sender, now, before, initial)
            shift = self.shift(tag, sender)
            self._last[tag] = stamps[-1], shift
        return shifted_across(stamps, before, shift)

    def _learn(
        self, tag: str, stamp: int, sender: DeviceClock, now: int, before: int, initial: bool
    ) -> None:
        own = self._own.get(tag) or DeviceClock(
            self._lateness_of_values, lambda: sender.shift, least_misfits=_LEAST_MISFITS
        )
        fits_sender = own.fits(now - stamp - sender.shift)
        if fits_sender and tag not in self._own:
            return
        # An old stamp says nothing of a clock if the whole message is late.
        is_telling = fits_sender or stamp + own.shift > now or (sender.is_timely and not initial)
        if not is_telling:
            if initial and not own.fits(now - stamp - own.shift):
                own.adopt([self._nominal()], stamp, now)  # only the sender's clock may be wrong
        elif not own.follow(stamp, now):
            # Tags of one device must share their shift, or the words of a counter would part.
            others = (clock.shift for clock in (*self._senders.values(), *self._own.values()))
            if not own.adopt({before, self._nominal(), *others}, stamp, now):
                own.rule_out_future(stamp, now)
        is_senders = own.shift == sender.shift
        if is_senders and own.is_timely:
            self._own.pop(tag, None)
        else:
            self._own[tag] = own
        is_right = abs(own.shift - self._nominal()) < SECOND
        self._tell(f"tag {tag}", 0 if is_senders or is_right else self._nominal() - own.shift)

    def _tell(self, subject: str, error: int) -> None:
        if not error:
            self._faults.clear(DEVICE_CLOCK, subject)
            return
        side = "ahead" if error > 0 else "behind"
        text = f"the clock of {subject} is {abs(error) / SECOND:,.0f} s {side}"
        self._faults.begin(DEVICE_CLOCK, subject, f"{text}, so its samples are shifted")
