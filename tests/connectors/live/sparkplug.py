"""A Sparkplug B encoder for the tests, byte by byte, which shares nothing with the decoder."""

import struct

INT8, INT16, INT32, INT64, UINT32, UINT64, DOUBLE, TEMPLATE = 1, 2, 3, 4, 7, 8, 10, 19


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, value):
    if value is None:
        return b""
    if isinstance(value, float):
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    content = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def metric(name, value, time=None, *, alias=None, datatype=None, quality=None, **flags):
    """`name` may be an alias, `value` None for null or a list of a template's members."""
    if isinstance(name, int):
        name, alias = None, name
    elif datatype is None:
        datatype = {int: UINT64, list: TEMPLATE}.get(type(value), DOUBLE)
    fields = [(1, name), (2, alias), (3, time and time // 1000), (4, datatype)]
    fields += [(5, flags.get("historical")), (6, flags.get("transient"))]
    if quality is not None:
        fields.append((9, _field(1, "Quality") + _field(2, _field(1, INT32) + _field(3, quality))))
    if value is None:
        fields.append((7, True))
    elif isinstance(value, list):
        fields.append((18, b"".join(_field(2, member) for member in value)))
    elif isinstance(value, int):
        fields.append((11 if datatype in (INT64, UINT64) else 10, value))
    else:
        fields.append((13, value))
    return b"".join(_field(*field) for field in fields)


def payload(seq, *metrics, time=None):
    body = b"".join(_field(2, each) for each in metrics)
    return _field(1, time and time // 1000) + body + _field(3, seq)


def envelope(body, algorithm=None, seq=None):
    """A compressed payload, as Tahu wraps it."""
    named = algorithm and _field(1, "algorithm") + _field(4, 12) + _field(15, algorithm)
    return _field(2, named) + _field(3, seq) + _field(4, "SPBV1.0_COMPRESSED") + _field(5, body)
