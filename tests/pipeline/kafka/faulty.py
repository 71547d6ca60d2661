"""`python -m tests.pipeline.kafka.faulty ...`: a service with faults, for as long as files exist.

It also notes which of our overrides of Faust's private methods are called.
"""

import os
import runpy
import sys
from functools import wraps
from pathlib import Path


def overrides():
    from pipeline.worker.app import _App
    from pipeline.worker.fetching import _Consumer, _Thread

    owners = _App, _Consumer, _Thread
    methods = [
        (owner, name) for owner in owners for name, one in vars(owner).items() if callable(one)
    ]
    return [(owner, name) for owner, name in methods if name[0] == "_" and name[1] != "_"]


def _before(owner, name, hook):
    original = getattr(owner, name)

    @wraps(original)
    def hooked(*arguments, **named):
        hook(*arguments)
        return original(*arguments, **named)

    setattr(owner, name, hooked)


def _spoil_worker(folder):
    from processors.engine import SiteEngine

    def fail(engine, message):
        if message.site == "north" and engine.cursor and (folder / "faults").exists():
            raise KeyError("plate")

    _before(SiteEngine, "apply", fail)
    for owner, name in overrides():
        _before(owner, name, lambda *_, name=name: (folder / name).touch())


def _spoil_sink(folder):
    from processors.books.paperwork import Paperwork

    def fail(_, taken):
        if "first" in taken.document["tags"] and (folder / "faults").exists():
            raise OverflowError("too long")

    _before(Paperwork, "add_settings", fail)


if __name__ == "__main__":
    {"worker": _spoil_worker, "sink": _spoil_sink}[sys.argv[1]](Path(os.environ["FAULTS"]))
    runpy.run_module("pipeline", run_name="__main__")
