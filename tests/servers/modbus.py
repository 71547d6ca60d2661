"""pymodbus's server, on loopback or at the far end of a serial line made of two ptys."""

import os
import select
import struct
import threading
import tty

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
