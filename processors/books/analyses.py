"""A gas run's analysis over a day, to allocate by component."""

from collections import Counter
from functools import cache, partial

import msgspec

from metering.messages import Record, RunSettings
from metering.site.gas_runs import GasRun
from metering.site.model import fingerprint
from metering.site.runs import Run
from metering.site.sums import is_sum
from processors.allocation.amounts import analysis_of
from processors.books.store import Store
from processors.runs.plan import RunPlan

_Saved = tuple[str, dict[str, float]]


class Analyses:
    """One that varies is summed from the calc records, once: `learnt` is for the checkpoints."""

    def __init__(self, store: Store, *, recheck: bool) -> None:
        self._store, self._recheck = store, recheck
        self.learnt: dict[str, bytes] = {}
        self.settings = cache(partial(RunVersions, store))

    def of(self, day: Record) -> dict[str, float]:
        runs = self.settings(day.site, day.run)
        if len(day.settings) == 1 and _is_fixed(run := runs.get(day.settings[0])):
            return analysis_of(day, run) if run else {}
        key = f"analysis/{day.site}/{day.run}/{day.start}"
        mark = fingerprint({"of": [day.revision, day.totals, day.averages, day.settings]})
        saved = None if self._recheck else self._store.checkpoint(key)
        if saved and (known := msgspec.json.decode(saved, type=_Saved))[0] == mark:
            return known[1]
        volumes: Counter[str] = Counter()
        for calc in self._store.records("calc", day.site, day.run, day.start, day.end):
            if (gas := calc.totals.get("gas_sm3")) and (run := runs.get(calc.settings[0])):
                volumes.update({name: gas * part for name, part in analysis_of(calc, run).items()})
        self.learnt[key] = msgspec.json.encode((mark, volumes))
        return dict(volumes)


class RunVersions:
    """A run's settings by id, each parsed when it is first needed."""

    def __init__(self, store: Store, site: str, run: str) -> None:
        versions = store.latest(RunSettings, site=site, subject=run, period="")
        self._documents = {version.id: version.document for version in versions}
        self.plan = cache(self._plan)

    def _plan(self, name: str) -> RunPlan | None:
        document = self._documents.get(name)
        metered = document and not any(map(is_sum, document["runs"].values()))
        return RunPlan.from_document(document) if document and metered else None

    def newest(self) -> RunPlan | None:
        return self.plan(next(reversed(self._documents), ""))

    def get(self, name: str) -> Run | None:
        plan = self.plan(name)
        return plan.run if plan else None


def _is_fixed(run: Run | None) -> bool:
    shares = run.composition.values() if isinstance(run, GasRun) else ()
    return all(isinstance(share, float) for share in shares)
