"""The wire: a TCP connection or a serial port. Every failure is a ConnectionError."""

import os
import selectors
import socket
import time
from abc import ABC, abstractmethod
from contextlib import suppress

import serial

from metering.site.sources.modbus import ModbusSettings

_CHUNK = 4096
_SERIAL_POLL_S = 0.005


def place_of(settings: ModbusSettings) -> str:
    return settings.serial_port or f"{settings.host}:{settings.port}"


class Port(ABC):
    """For one thread at a time."""

    def __init__(self, settings: ModbusSettings) -> None:
        self._place = place_of(settings)
        self._failed_at, self._why = -float("inf"), ""

    def open(self, settings: ModbusSettings, wanted_since: float) -> None:
        """Those who queued during a failed attempt share its result, and do not each wait again."""
        try:
            if self._failed_at < wanted_since:
                return self._open(settings)
        except Exception as error:  # A serial driver that refuses a setting raises its own kind.
            self._failed_at = time.monotonic()
            self._why = f": {error}" if settings.serial_port else ""
        raise CannotOpenError(f"cannot open {self._place}{self._why}")

    def send(self, data: bytes) -> None:
        try:
            self._send(data)
        except OSError:
            raise self.broken() from None

    def receive(self, seconds: float) -> bytes:
        """What has come or, if nothing has, the first bytes that come in this time."""
        try:
            return self._receive(max(seconds, 0))
        except OSError:
            raise self.broken() from None

    def broken(self) -> ConnectionError:
        self.close()
        return ConnectionError(f"the connection to {self._place} broke")

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _open(self, settings: ModbusSettings) -> None:
        """Does nothing if it is open already."""

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive(self, seconds: float) -> bytes: ...


class CannotOpenError(ConnectionError):
    pass


class TcpPort(Port):
    _socket: socket.socket | None = None

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _open(self, settings: ModbusSettings) -> None:
        if self._socket is None:
            self._socket = socket.create_connection(
                (settings.host, settings.port), settings.timeout
            )
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _send(self, data: bytes) -> None:
        assert self._socket
        self._socket.sendall(data)

    def _receive(self, seconds: float) -> bytes:
        assert self._socket
        self._socket.settimeout(seconds)
        with suppress(TimeoutError, BlockingIOError):
            if data := self._socket.recv(_CHUNK):
                return data
            raise ConnectionResetError
        return b""


class SerialPort(Port):
    """Each request is sent with its own source's speed and parity, so one site's mistake in them
    does not cost the other sites on the line."""

    _serial: serial.Serial | None = None
    _format: tuple[int, str, int] | None = None

    def close(self) -> None:
        if self._serial:
            with suppress(OSError):
                self._serial.close()
        self._serial = self._format = None

    def _open(self, settings: ModbusSettings) -> None:
        wanted = settings.baud_rate, settings.parity[0].upper(), settings.stop_bits
        if wanted != self._format:
            self.close()
            self._serial = serial.serial_for_url(
                settings.serial_port,
                baudrate=wanted[0],
                parity=wanted[1],
                stopbits=wanted[2],
                timeout=_SERIAL_POLL_S,
                write_timeout=None if "://" in self._place else settings.timeout,
                exclusive=True,
            )
            self._format = wanted

    def _send(self, data: bytes) -> None:
        assert self._serial
        if (descriptor := self._descriptor) is None:
            self._serial.write(data)
        else:
            os.write(descriptor, data)

    @property
    def _descriptor(self) -> int | None:
        """pyserial waits with `select`, which fails once a process has 1,024 files open."""
        return getattr(self._serial, "fd", None)

    def _receive(self, seconds: float) -> bytes:
        assert self._serial
        if (descriptor := self._descriptor) is not None:
            with selectors.PollSelector() as selector:
                selector.register(descriptor, selectors.EVENT_READ)
                if not selector.select(seconds):
                    return b""
            if data := os.read(descriptor, _CHUNK):
                return data
            raise OSError  # the adapter has been pulled out
        data, until = b"", time.monotonic() + seconds
        while not data and time.monotonic() < until:
            data = self._serial.read(1)
        return bytes(data + self._serial.read(min(self._serial.in_waiting, _CHUNK)))
