"""Faust's consumer, changed so that one event holds all that a fetch brought of one partition.

Faust starts four tasks for each event, which costs as much as metering a one-second frame.
"""

import logging
from dataclasses import replace
from typing import Any

from faust.transport.drivers import aiokafka
from faust.types import TP


class _Consumer(aiokafka.Consumer):
    logger = logging.getLogger("faust")  # under our name, its chatter would be shown

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> Any:
        """Each partition's last record, with the list of all of them as its value."""
        fetched = await super()._getmany(active_partitions, timeout)
        return {
            place: [replace(records[-1], value=records)]
            for place, records in fetched.items()
            if records
        }

    def _new_offset(self, tp: TP) -> int | None:
        """An event is acknowledged only when all before it in its partition is saved too."""
        acknowledged, self._acked[tp] = self._acked[tp], []
        self._acked_index[tp].clear()
        return max(acknowledged) + 1 if acknowledged else None

    async def _add_gap(self, tp: TP, offset_from: int, offset_to: int) -> None:
        """So the offsets between two events need no bookkeeping."""


class FetchTransport(aiokafka.Transport):
    Consumer = _Consumer
