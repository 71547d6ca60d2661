"""What a value's status code means for metering (OPC 10000-4, 7.39, and OPC 10000-8, 7.3)."""

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from metering.frames import Quality

_SEVERITIES = (Quality.GOOD, Quality.UNCERTAIN, Quality.BAD, Quality.BAD)
_OVERFLOW_BITS = 0x480
_FORCED = {
    StatusCodes.GoodLocalOverride,
    StatusCodes.GoodEdited,
    StatusCodes.GoodEdited_DependentValueChanged,
    StatusCodes.GoodEdited_DominantValueChanged,
    StatusCodes.GoodEdited_DominantValueChanged_DependentValueChanged,
    StatusCodes.UncertainSimulatedValue,
    StatusCodes.UncertainSubstituteValue,
}
_KEPT = {
    StatusCodes.UncertainNoCommunicationLastUsableValue,
    StatusCodes.UncertainLastUsableValue,
    StatusCodes.UncertainInitialValue,
}
_GONE = {StatusCodes.BadNodeIdUnknown, StatusCodes.BadNodeIdInvalid, StatusCodes.BadObjectDeleted}


def quality(status: ua.StatusCode) -> Quality:
    return Quality.SUBSTITUTED if _code(status) in _FORCED else _SEVERITIES[status.value >> 30]


def is_kept(status: ua.StatusCode) -> bool:
    """The server still shows a value, but nothing updates it."""
    return _code(status) in _KEPT


def is_gone(status: ua.StatusCode) -> bool:
    """The node was deleted. Its monitored item stays dead, even if the node is made again."""
    return _code(status) in _GONE


def has_overflowed(status: ua.StatusCode) -> bool:
    return status.value & _OVERFLOW_BITS == _OVERFLOW_BITS


def _code(status: ua.StatusCode) -> int:
    """Without the low half, which holds flags."""
    return status.value & 0xFFFF0000
