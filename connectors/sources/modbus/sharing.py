"""Sources that name the same serial port, or the same host and port, get the same line."""

import os
import threading
from weakref import WeakValueDictionary

from connectors.sources.modbus.line import Line
from connectors.sources.modbus.port import SerialPort, TcpPort
from connectors.sources.modbus.rtu_line import RtuLine
from connectors.sources.modbus.tcp_line import TcpLine
from metering.site.sources.modbus import ModbusSettings

_lock = threading.Lock()
_lines: WeakValueDictionary[tuple[object, ...], Line] = WeakValueDictionary()


def line_for(settings: ModbusSettings) -> Line:
    line: Line
    if settings.serial_port:
        # A port has several names, such as those under /dev/serial/by-id.
        key: tuple[object, ...] = (os.path.realpath(settings.serial_port),)
        line = RtuLine(SerialPort(settings))
    else:
        key = (str(settings.host).lower(), settings.port, settings.rtu_over_tcp)
        line = (RtuLine if settings.rtu_over_tcp else TcpLine)(TcpPort(settings))
    with _lock:
        return _lines.setdefault(key, line)
