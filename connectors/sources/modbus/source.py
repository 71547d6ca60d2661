"""Polls Modbus devices. It sends the four read functions and nothing else."""

import logging
from collections.abc import Callable, Sequence

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from connectors.sources.base import Position
from connectors.sources.live import LiveSource, WallClock
from connectors.sources.live_buffer import graded
from connectors.sources.modbus.blocks import Block, plan_blocks
from metering.frames import Quality
from metering.site.site_file import SourcePlan
from metering.site.sources.modbus import BIT_TABLES, ModbusSettings, Register
from metering.times import SECOND, from_seconds

# Its failures reach the user through `health`, once, and not at every poll.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_MAX_STAMP_AGE = SECOND // 4
_FUNCTIONS = {
    "coil": (1, "read_coils"),
    "discrete": (2, "read_discrete_inputs"),
    "holding": (3, "read_holding_registers"),
    "input": (4, "read_input_registers"),
}
_ILLEGAL_ADDRESS = 2
_EXCEPTIONS = {
    1: "illegal function; check `table`",
    _ILLEGAL_ADDRESS: "illegal address; check `address` and `addressing`",
    3: "illegal value; lower `max_registers`",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path; check `device_id`",
    11: "no answer behind the gateway; check `device_id`",
}


class _RefusedError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code}: {_EXCEPTIONS.get(code, 'see the manual')}")
        self.code = code


class ModbusSource(LiveSource):
    """Polls fall on multiples of `interval` by the clock, so they do not drift."""

    def __init__(
        self, plan: SourcePlan, position: Position | None, clock: WallClock | None = None
    ) -> None:
        super().__init__(plan, position, clock, lateness=0)
        assert isinstance(plan.settings, ModbusSettings)
        self._settings = settings = plan.settings
        locations = {
            tag: settings.locate(register)
            for tag, register in plan.addresses.items()
            if isinstance(register, Register)
        }
        self._blocks = plan_blocks(locations, settings.max_registers, settings.merge_gap)
        self._client = _client(settings)
        self._line = settings.serial_port or f"{settings.host}:{settings.port}"
        self._stamp: int | None = None
        """The time that the poll under way, or else the next, gives its samples."""

    def _complete_before(self, now: int) -> int:
        return now if self._stamp is None else min(now, self._stamp)

    def _serve(self) -> None:
        interval = from_seconds(self._settings.interval)
        try:
            if not self._client.connect():
                raise ConnectionError(f"cannot open {self._line}")
            with self._lock:
                due = self._stamp = max(self._clock.now(), self._buffer.sealed)
            while not self._stop.is_set():
                self._poll()
                with self._lock:
                    now = self._clock.now()
                    missed = max(now // interval - due // interval, 0)
                    if missed and due % interval == 0:
                        self._buffer.notes["polls were skipped; lengthen `interval`"] += missed
                    due = self._stamp = (max(now, self._stamp, due) // interval + 1) * interval
                self._clock.sleep((due - now) / SECOND, self._stop)
        except (ModbusException, ConnectionResetError, BrokenPipeError):
            raise ConnectionError(f"the connection to {self._line} broke") from None
        finally:
            self._stamp = None
            self._client.close()  # type: ignore[no-untyped-call]

    def _poll(self) -> None:
        silent: dict[int, str] = {}
        for block in list(self._blocks):
            if self._stop.is_set():
                return
            device = block.first.device_id
            if device not in silent:
                try:
                    self._read(block)
                except ModbusIOException:
                    silent[device] = f"no answer from device {device} on {self._line}"
            if device in silent:
                with self._lock:
                    self._buffer.end(block.tags, self._fresh_stamp(), silent[device])
        if silent and all(block.first.device_id in silent for block in self._blocks):
            raise ConnectionError(next(iter(silent.values())))

    def _fresh_stamp(self) -> int:
        """The reads of a poll share a time, unless the line is too slow for that to be true."""
        with self._lock:
            now = self._clock.now()
            if self._stamp is None or now - self._stamp > _MAX_STAMP_AGE:
                self._stamp = now
            return self._stamp

    def _read(self, block: Block) -> None:
        stamp = self._fresh_stamp()
        try:
            values = block.values(self._request(block))
        except (_RefusedError, ValueError) as error:
            illegal = isinstance(error, _RefusedError) and error.code == _ILLEGAL_ADDRESS
            if illegal and len(block.tags) > 1:
                self._read_apart(block)
                return
            with self._lock:
                self._buffer.end(block.tags, stamp, str(error))
            return
        with self._lock:
            samples = [graded(tag, stamp, value) for tag, value in values.items()]
            self._buffer.add_reply(samples, answered=self._last_heard)
            for tag, _, _, quality in samples:
                if quality == Quality.BAD:
                    self._buffer.problems[tag] = f"the device sends {values[tag]}"

    def _read_apart(self, block: Block) -> None:
        """One wrong address must not cost its neighbours their values."""
        singles = [Block({tag: at}) for tag, at in block.tags.items()]
        index = self._blocks.index(block)
        self._blocks[index : index + 1] = singles
        for single in singles:
            self._read(single)

    def _request(self, block: Block) -> Sequence[int]:
        at = block.first
        code, _ = _FUNCTIONS[at.table]
        try:
            reply = self._exchange(block)
        except ModbusIOException:
            self._discard_late_reply()
            raise
        self._heard()
        if self._settings.pause:
            self._clock.sleep(self._settings.pause, self._stop)
        if reply.function_code & 0x7F != code:
            raise ValueError(f"the reply is to function {reply.function_code}, not {code}")
        if reply.isError():
            raise _RefusedError(reply.exception_code)
        data: Sequence[int] = reply.bits if at.table in BIT_TABLES else reply.registers
        return data

    def _exchange(self, block: Block) -> ModbusPDU:
        at = block.first
        read: Callable[..., ModbusPDU] = getattr(self._client, _FUNCTIONS[at.table][1])
        try:
            return read(at.address, count=block.count, device_id=at.device_id)
        except (ConnectionException, ConnectionError):
            # Many devices close an idle connection. That is no outage if a new one works.
            self._client.close()  # type: ignore[no-untyped-call]
            return read(at.address, count=block.count, device_id=at.device_id)

    def _discard_late_reply(self) -> None:
        """An RTU reply does not say what it answers, so a late one would pass for the next."""
        if self._settings.serial_port or self._settings.rtu_over_tcp:
            self._clock.sleep(self._timeout, self._stop)
        self._client.close()  # type: ignore[no-untyped-call]


def _client(settings: ModbusSettings) -> ModbusTcpClient | ModbusSerialClient:
    # No retries: on RTU both tries may be answered, and the next poll is a retry anyway.
    if settings.host:
        framer = FramerType.RTU if settings.rtu_over_tcp else FramerType.SOCKET
        return ModbusTcpClient(
            settings.host, port=settings.port, framer=framer, timeout=settings.timeout, retries=0
        )
    assert settings.serial_port is not None
    return ModbusSerialClient(
        settings.serial_port,
        baudrate=settings.baud_rate,
        parity=settings.parity[0].upper(),
        stopbits=settings.stop_bits,
        timeout=settings.timeout,
        retries=0,
    )
