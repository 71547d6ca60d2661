"""What reading a file turns up: things to report, and conventions that it proves or leaves open."""

from dataclasses import dataclass, field

from metering.errors import InputError


class Notes:
    """Counts of what was odd, each kind with its first example."""

    def __init__(self) -> None:
        self.kinds: dict[str, tuple[int, str]] = {}

    def add(self, kind: str, count: int, example: str) -> None:
        before, first = self.kinds.get(kind, (0, example))
        self.kinds[kind] = (before + count, first)

    def update(self, other: "Notes") -> None:
        for kind, (count, example) in other.kinds.items():
            self.add(kind, count, example)

    def lines(self) -> list[str]:
        return [f"{kind}: {count:,} ({example})" for kind, (count, example) in self.kinds.items()]


class ReadAgain(Exception):
    """The file has just disproved a convention that its earlier rows were read by."""


@dataclass
class Convention:
    """Day or month first, or decimal point or comma: set by the user, or proved by the file.

    The proof may come late, so doubtful cells are read by `usual` until then.
    """

    setting: str | None
    usual: str
    proofs: set[str] = field(default_factory=set)
    relied_on: bool = False
    doubt: str = ""

    @property
    def choice(self) -> str | None:
        """None if the file uses both ways."""
        if self.setting or len(self.proofs) > 1:
            return self.setting
        return next(iter(self.proofs), self.usual)

    def prove(self, way: str) -> None:
        before = self.choice
        self.proofs.add(way)
        if self.relied_on and self.choice != before:
            self.relied_on = False
            raise ReadAgain

    def decide(self, doubt: str) -> str:
        """The way to read a doubtful cell. `doubt` is the error if nothing settles it."""
        if self.choice is None:
            raise InputError(doubt)
        self.relied_on, self.doubt = True, self.doubt or doubt
        return self.choice

    def require_settled(self) -> None:
        if self.doubt and not self.setting and not self.proofs:
            raise InputError(self.doubt)
