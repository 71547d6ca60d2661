"""The source that reads files."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from connectors.sources.base import Position, Reading, Source
from metering.errors import InputError
from metering.frames import Frame
from metering.site.site_file import SourcePlan
from metering.site.sources.file import Column, FileSettings
from metering.times import BEGINNING


class FileSource(Source):
    def __init__(self, plan: SourcePlan, position: Position | None) -> None:
        super().__init__(plan, position)
        self._position = position or {"last": BEGINNING, "holds_until": None}
        self._readings = self._read_all()

    def read(self) -> Reading | None:
        reading = next(self._readings, None)
        if reading is None:
            self.finished, self.holds_until = True, self._position["holds_until"]
        return reading

    def _read_all(self) -> Iterator[Reading]:
        plan = self.plan
        assert isinstance(plan.settings, FileSettings)
        pattern = plan.folder / plan.settings.path
        paths = sorted(pattern.parent.glob(pattern.name))
        if not paths:
            raise InputError(f"sources.{plan.name}.path: no file matches {pattern}")
        for path in paths:
            table = pyarrow.csv.read_csv(path)
            naive = table.column(0).cast(pa.timestamp("us"))
            times = pc.assume_timezone(naive, plan.site.header.timezone.key).cast(pa.int64())
            columns = {
                tag: table.column(address.column or tag).cast(pa.float64()).to_numpy()
                for tag, address in plan.addresses.items()
                if isinstance(address, Column)
            }
            whole = Frame.of(plan.site.id, plan.name, times.to_numpy(), columns)
            step = int(np.median(np.diff(whole.times[-20:])))
            new = whole.split(self._position["last"] + 1)[1]
            for first in range(0, len(new.times), 100_000):
                frame = new.part(first, first + 100_000)
                last = int(frame.times[-1])
                self._position = {"last": last, "holds_until": last + step}
                yield Reading(frame, last + 1, self._position)
