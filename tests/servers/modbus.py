"""pymodbus's server, on loopback or on a serial line of two ptys; and devices that misbehave."""

import os
import select
import socket
import struct
import threading
import tty
from contextlib import suppress

import pytest

from tests.servers import free_port
from tests.servers.background import BackgroundLoop


class ModbusDevice:
    """`tables[function][address]` is a bit, or the bytes of a register: 2, or 4 for Enron."""

    def __init__(self):
        self.port = free_port()
        self.tables = {1: {}, 2: {}, 3: {}, 4: {}}
        self.requests = []
        self.before_reply = lambda: None
        self._loop = self._server = None

    def hold(self, address, content, function=3):
        for offset in range(0, len(content), 2):
            self.tables[function][address + offset // 2] = content[offset : offset + 2]

    def start(self, serial_port=None, rtu=False, trace_packet=None):
        from pymodbus import FramerType
        from pymodbus.server import ModbusSerialServer, ModbusTcpServer
        from pymodbus.simulator import SimData, SimDevice

        async def listen():
            unused = SimDevice(1, [SimData(0)])
            options = {"ignore_missing_devices": True, "trace_packet": trace_packet}
            if serial_port:
                server = ModbusSerialServer(unused, port=serial_port, **options)
            else:
                framer = FramerType.RTU if rtu else FramerType.SOCKET
                address = ("127.0.0.1", self.port)
                server = ModbusTcpServer(unused, address=address, framer=framer, **options)
            server.context = self
            await server.serve_forever(background=True)
            return server

        self._loop = BackgroundLoop()
        self._server = self._loop.run(listen())

    def stop(self):
        if self._loop:
            self._loop.run(self._server.shutdown())
            self._loop.close()
            self._loop = None

    def device_ids(self):
        return [1]

    async def async_getValues(self, device_id, function, address, count=1):
        from pymodbus.constants import ExcCodes
        from pymodbus.exceptions import NoSuchIdException

        if device_id != 1:
            raise NoSuchIdException(str(device_id))
        self.requests.append((function, address, count))
        self.before_reply()
        found = [self.tables[function].get(address + offset) for offset in range(count)]
        if None in found:
            return ExcCodes.ILLEGAL_ADDRESS
        if function <= 2:
            return found
        return [word for (word,) in struct.iter_unpack(">H", b"".join(found))]


@pytest.fixture
def modbus():
    """A device that the test fills and starts."""
    device = ModbusDevice()
    yield device
    device.stop()


@pytest.fixture
def serial_line():
    """The names of two serial ports with a null-modem cable between them."""
    (left, left_port), (right, right_port) = os.openpty(), os.openpty()
    tty.setraw(left_port)
    tty.setraw(right_port)
    unplugged = threading.Event()

    def carry():
        while not unplugged.is_set():
            for end in select.select([left, right], [], [], 0.05)[0]:
                os.write(right if end == left else left, os.read(end, 4096))

    cable = threading.Thread(target=carry, daemon=True)
    cable.start()
    yield os.ttyname(left_port), os.ttyname(right_port)
    unplugged.set()
    cable.join()
    for descriptor in (left, left_port, right, right_port):
        os.close(descriptor)


class ScriptedDevice:
    """Devices behind one port on loopback, written without pymodbus, that do as a test says.

    `answer(device, address, count)` gives the registers' bytes, an exception code, or None for
    silence. `deliver(send, frame)` passes a reply on, and may hold it back or repeat it.
    """

    def __init__(self, answer, rtu=False):
        self.answer, self._rtu = answer, rtu
        self.deliver = lambda send, frame: send(frame)
        self.requests, self.connections = [], 0
        self._listener = socket.create_server(("127.0.0.1", 0), backlog=512)
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def plug_into(self, serial_port):
        def serve():
            with os.fdopen(os.open(serial_port, os.O_RDWR | os.O_NOCTTY), "rb") as stream:
                self._talk(stream, lambda frame: os.write(stream.fileno(), frame))

        threading.Thread(target=serve, daemon=True).start()

    def _talk(self, stream, send):
        """Answer the requests in a stream of bytes until it ends."""
        size = 8 if self._rtu else 12
        with suppress(OSError):
            while len(request := stream.read(size)) == size:
                head, rest = (b"", request[:6]) if self._rtu else (request[:4], request[6:])
                device, function, address, count = struct.unpack(">BBHH", rest)
                self.requests.append((device, address, count))
                if (data := self.answer(device, address, count)) is None:
                    continue
                if isinstance(data, int):
                    body = bytes([device, function | 0x80, data])
                else:
                    body = bytes([device, function, len(data)]) + data
                frame = body + _crc(body) if self._rtu else head + len(body).to_bytes(2) + body
                self.deliver(send, frame)

    def _accept(self):
        with suppress(OSError):
            while True:
                connection = self._listener.accept()[0]
                self.connections += 1
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()

    def _serve(self, connection):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with connection, connection.makefile("rb") as stream:
            self._talk(stream, connection.sendall)


def _crc(data):
    """CRC-16 as the Modbus serial line specification defines it."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc.to_bytes(2, "little")


@pytest.fixture
def scripted():
    """Starts devices, with the arguments of `ScriptedDevice`, and closes them afterwards."""
    started = []

    def start(answer, rtu=False):
        started.append(ScriptedDevice(answer, rtu))
        return started[-1]

    yield start
    for device in started:
        device.close()
