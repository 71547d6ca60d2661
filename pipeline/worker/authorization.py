"""Faust ends when Kafka takes a right away. We wait instead, and `watch_rights` names the right."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from aiokafka.errors import GroupAuthorizationFailedError, TopicAuthorizationFailedError

REST_S = 3

_Result = TypeVar("_Result")


def is_refusal(error: BaseException) -> bool:
    refusals = GroupAuthorizationFailedError, TopicAuthorizationFailedError
    return isinstance(error, refusals) or isinstance(error.__cause__, refusals)


async def once_authorized(action: Callable[[], Awaitable[_Result]]) -> _Result:
    while True:
        try:
            return await action()
        except Exception as error:
            if not is_refusal(error):
                raise
        await asyncio.sleep(REST_S)
