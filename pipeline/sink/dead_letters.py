"""The dead letters that wait, as the sink knows them."""

from collections.abc import Iterable

from connectors.kafka.dead_letters import DeadLetter, origin_of, read_dead_letter
from connectors.kafka.log import Received
from metering.errors import InputError


class WaitingDeadLetters:
    """A site's settings and entries overwrite each other, so they must be stored in their order.

    While one of them is set aside, the later ones are too, and a replay brings them back in order.
    """

    def __init__(self) -> None:
        self._found: dict[bytes | None, tuple[int, DeadLetter | None]] = {}
        """Each after its offset."""
        self._holding: dict[bytes | None, DeadLetter] = {}

    def __len__(self) -> int:
        return len(self._found)

    def see(self, messages: Iterable[Received]) -> None:
        """Of the topic of dead letters."""
        for received in messages:
            if received.value is None:
                self._found.pop(received.key, None)
                self._holding.pop(received.key, None)
            else:
                self._found[received.key] = received.offset, (letter := read_dead_letter(received))
                if letter:
                    self.note_made(letter)

    def note_made(self, letter: DeadLetter) -> None:
        if letter.keeps_order:
            self._holding[letter.id.encode()] = letter

    def note_stored(self, received: Received) -> None:
        """Its letter's tombstone may come later than the replayed message."""
        for key, letter in self._of_site(received):
            if letter.first_offset == origin_of(received):
                del self._holding[key]

    def check_order(self, received: Received) -> None:
        for _, letter in self._of_site(received):
            if letter.first_offset < origin_of(received):
                raise InputError(f"it must follow dead letter {letter.id}; replay them together")

    def forget_before(self, offset: int) -> None:
        for key in [key for key, (at, _) in self._found.items() if at < offset]:
            del self._found[key]
            self._holding.pop(key, None)

    def alarming(self) -> list[DeadLetter]:
        letters = (letter for _, letter in self._found.values() if letter)
        return [letter for letter in letters if letter.stops_site or letter.not_stored]

    def _of_site(self, received: Received) -> list[tuple[bytes | None, DeadLetter]]:
        return [item for item in self._holding.items() if item[1].site.encode() == received.key]
