"""A thread that ends a worker which cannot mend itself, so that its supervisor starts another."""

import logging
import os
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from kafka.errors import KafkaError

from connectors.kafka.cluster import Cluster
from metering.errors import InputError
from pipeline.service.lifecycle import Lifecycle

_LOOK_EVERY_S = 5
_STUCK_LOOKS, _OUTSIDE_LOOKS = 12, 24
"""Looks are counted, and not seconds, so that a process that was frozen is not taken for stuck."""
_GROUP = "group"

_log = logging.getLogger(__name__)


class Watchdog:
    """`is_member` asks the broker, since Faust does not notice when it has left its group."""

    def __init__(self, lifecycle: Lifecycle, is_member: Callable[[], bool]) -> None:
        self._lifecycle, self._is_member = lifecycle, is_member
        self._looks_unfed = self._looks_outside = 0

    def feed(self) -> None:
        self._looks_unfed = 0

    def run(self) -> None:
        while not (reason := self.look()):
            self._lifecycle.sleep(_LOOK_EVERY_S)
        _log.error("ending, because %s; the next worker goes on from the last checkpoint", reason)
        os._exit(1)

    def look(self) -> str | None:
        """Why the worker must end, if it must."""
        self._looks_unfed += 1
        if self._looks_unfed > _STUCK_LOOKS:
            return "its loop is stuck"
        try:
            self._looks_outside = 0 if self._is_member() else self._looks_outside + 1
        except (KafkaError, OSError, InputError):
            return None  # Kafka is away, and a new start would not help.
        if self._looks_outside > 1:
            self._lifecycle.trouble(
                _GROUP, "this worker is not in its group, so it gets no partitions"
            )
        else:
            self._lifecycle.recovered(_GROUP)
        return "it cannot join its group" if self._looks_outside > _OUTSIDE_LOOKS else None


class Membership:
    def __init__(self, cluster: Cluster, group: str, client_id: str) -> None:
        self._cluster, self._group, self._client_id = cluster, group, client_id
        self._admin: Any = None

    def __call__(self) -> bool:
        admin = self._admin = self._admin or self._cluster.admin(patience_s=5)
        is_member = False
        try:
            members = admin.describe_groups([self._group])[self._group]["members"]
            is_member = any(member["client_id"] == self._client_id for member in members)
        finally:
            # The client remembers the group's coordinator. If that has moved, it finds no members.
            if not is_member:
                with suppress(KafkaError), closing(admin):
                    self._admin = None
        return is_member
