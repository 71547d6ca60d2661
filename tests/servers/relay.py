"""A bad link on loopback: it delays, repeats, splits and drops what passes, for any TCP protocol.

    link = relay(device.port, seed=3, from_device=Faults(delay=0.2, repeat=0.1, split=0.3))
    ...  # point the source at link.port
    link.mend()  # from now on everything passes
    assert link.done["repeat"]

The seed settles what happens to the nth message of the nth connection, in each direction.
"""

import asyncio
import random
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import pytest

from tests.servers.background import BackgroundLoop

_BETWEEN_PARTS_S = 0.005


@dataclass(frozen=True)
class Faults:
    """The chance of each fault, per message."""

    delay: float = 0
    """The message waits, and those behind it keep their order."""
    repeat: float = 0
    """A copy follows later, perhaps after other messages, as from a radio."""
    split: float = 0
    drop: float = 0
    cut: float = 0
    """The connection ends in the middle of the message."""
    seconds: tuple[float, float] = (0.0, 0.2)
    """The shortest and the longest wait of a delayed message or a copy."""


NO_FAULTS = Faults()


async def as_it_comes(reader):
    """One read is one message. That is true of requests and replies that take turns."""
    return await reader.read(65536)


async def mqtt_packet(reader):
    packet, length = await reader.readexactly(1), 0
    for shift in (0, 7, 14, 21):
        packet += await reader.readexactly(1)
        length |= (packet[-1] & 0x7F) << shift
        if packet[-1] < 0x80:
            break
    return packet + await reader.readexactly(length)


async def opcua_chunk(reader):
    header = await reader.readexactly(8)
    return header + await reader.readexactly(int.from_bytes(header[4:], "little") - 8)


class Relay:
    """`to_device` and `from_device` may be changed at any time. `done` counts the faults by name.

    A protocol without checksums cannot notice that half a message is missing, and TCP never does
    that to it. So give it a `message` reader, such as `mqtt_packet`, and whole messages are hit.
    """

    def __init__(
        self, device_port, seed=0, to_device=NO_FAULTS, from_device=NO_FAULTS, message=as_it_comes
    ):
        self.to_device, self.from_device = to_device, from_device
        self.done = Counter()
        self.connections = 0
        self._device_port, self._seed, self._message = device_port, seed, message
        self._numbers = count()
        self._writers = set()
        self._loop = BackgroundLoop()
        self._server = self._loop.run(asyncio.start_server(self._connect, "127.0.0.1", 0))
        self.port = self._server.sockets[0].getsockname()[1]

    def mend(self):
        self.to_device = self.from_device = NO_FAULTS

    def cut(self):
        """End every open connection. New ones are still accepted."""
        self._loop.run(self._cut())

    def close(self):
        self._loop.run(self._cut(and_listener=True))
        self._loop.close()

    async def _cut(self, and_listener=False):
        if and_listener:
            self._server.close()
        for writer in list(self._writers):
            writer.transport.abort()

    async def _connect(self, from_edge, to_edge):
        number, writers, pumps = next(self._numbers), {to_edge}, []
        self.connections += 1
        try:
            with suppress(OSError, asyncio.CancelledError):
                from_device, to_device = await asyncio.open_connection(
                    "127.0.0.1", self._device_port
                )
                writers.add(to_device)
                self._writers |= writers
                pumps = [
                    asyncio.create_task(self._pump(number, "to_device", from_edge, to_device)),
                    asyncio.create_task(self._pump(number, "from_device", from_device, to_edge)),
                ]
                await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for pump in pumps:
                pump.cancel()
            for writer in writers:
                writer.close()
            self._writers -= writers

    async def _pump(self, number, direction, reader, writer):
        chance = random.Random(f"{self._seed}/{number}/{direction}")
        whole, copies = asyncio.Lock(), set()

        async def send(parts, after=0.0):
            await asyncio.sleep(after)
            async with whole:  # a copy never lands inside another message
                for index, part in enumerate(parts):
                    await asyncio.sleep(_BETWEEN_PARTS_S if index else 0)
                    if not writer.is_closing():
                        writer.write(part)

        with suppress(OSError, asyncio.IncompleteReadError):
            while message := await self._message(reader):
                faults = getattr(self, direction)
                # As many draws for every message, so that one fault does not move the others.
                names = ("cut", "drop", "delay", "split", "repeat")
                hit = [name for name in names if chance.random() < getattr(faults, name)]
                delay, copy_delay = (chance.uniform(*faults.seconds) for _ in range(2))
                middle = 1 + int(chance.random() * (len(message) - 1))
                if "cut" in hit:
                    self.done["cut"] += 1
                    await send([message[:middle]])
                    return
                if "drop" in hit:
                    self.done["drop"] += 1
                    continue
                self.done.update(hit)
                parts = [message[:middle], message[middle:]] if "split" in hit else [message]
                await send(parts, delay if "delay" in hit else 0)
                if "repeat" in hit:
                    copies.add(copy := asyncio.create_task(send([message], copy_delay)))
                    copy.add_done_callback(copies.discard)


@pytest.fixture
def relay():
    """Starts relays, with the arguments of `Relay`, and closes them afterwards."""
    started = []

    def start(*arguments, **options):
        started.append(Relay(*arguments, **options))
        return started[-1]

    yield start
    for one in started:
        one.close()
