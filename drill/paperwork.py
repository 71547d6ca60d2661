"""The month end: corrections and closings, made while they and the services are being killed."""

import time
from typing import NamedTuple

import psycopg

from drill.load import write_site

MONTH_IS_OVER = 93
"""Hours from the start."""
_SIGNED = "--by measurement --reason drill --yes"
_NAME = "paperwork"
_IS_WRITING = """
    SELECT 1 FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND application_name = %s
"""


class Step(NamedTuple):
    """In `command`, _ stands for a space. `edit` is a site, a text of its file, and the new one."""

    what: str
    command: str
    edit: tuple[str, str, str] | None = None

    def arguments(self, field):
        name, *options = (word.replace("_", " ") for word in self.command.split())
        if not self.edit:
            return name, *options
        site, old, new = self.edit
        folder = field.folder / "corrected"
        folder.mkdir(exist_ok=True)
        path = write_site(folder, site, field.seed)
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        return name, path, *options


_NEW_OWNER = """
[[allocations.pad.changes]]
at = 2026-03-30T06:00:00+02:00
by = "land"
reason = "bought in"
owners.well-7 = { operator = "50 %", partner = "37.5 %", buyer = "12.5 %" }

[allocations.pad]"""
METER_FACTOR = Step(
    "`recalc` of a meter factor",
    f"recalc --run oil --from 2026-03-30 --to 2026-04-01T08:00 {_SIGNED}",
    ("north", "meter_factor = 0.9991", "meter_factor = 1.0042"),
)
CORRECTIONS = [
    METER_FACTOR,
    Step(
        "`recalc` of a backdated owner",
        f"recalc --from 2026-03-30 --to 2026-04-01 {_SIGNED}",
        ("south", "[allocations.pad]", _NEW_OWNER),
    ),
    Step(
        "`estimate`",
        "estimate export --site north --from 2026-03-31 --to 2026-04-01T07:00 --error 2% "
        + _SIGNED,
    ),
    Step(
        "`book` of a ticket",
        "book north ticket plant --number N4 --volume 7.75_m3 --at 2026-03-31T12:00 --by hauler",
    ),
    Step(
        "`book` of a gauging",
        "book north stock tank --volume 39_m3 --at 2026-04-01T06:00 --by pumper",
    ),
    Step("`book` of a test", "book south test well-9 --oil 6.5_m3/d --at 2026-03-31 --by lab"),
]
CLOSE_NORTH, CLOSE_SOUTH = (
    Step(f"`close` of {site}", f"close 2026-03 --site {site} --by accounts --yes")
    for site in ("north", "south")
)
REOPEN = Step("`reopen`", "reopen 2026-03 --site north --by accounts --reason drill")


def pass_month_end(field):
    """The sites hurry on to the next month, and then keep their pace again."""
    field.run_edges_until(MONTH_IS_OVER)
    field.pace_edges()
    field.say(f"the month is over; {field.flowing()}")


def undisturbed(step, field):
    field.deployment.command(*step.arguments(field), *field.stores)
    field.paperwork.append(step)
    field.importer.follow()


def under_kills(step, field):
    """Killed once it holds the ledger, and repeated; sink and worker die during each attempt."""
    chance, before = field.chance, field.kills
    arguments = *step.arguments(field), *field.stores
    command = field.deployment.start(*arguments, env={"PGAPPNAME": _NAME}, http=False)
    _until_writing(field, command)
    time.sleep(chance.choice([0, 0, chance.uniform(0, 0.3)]))
    interrupted = command.running
    field.kills += interrupted
    command.kill()
    assert command.process.returncode <= 0, command.log
    field.kill(field.worker)
    field.worker.start()
    field.importer.follow()

    command.start()
    _until_writing(field, command)
    field.kill(field.sink)
    field.sink.start()
    status = command.process.wait()
    field.deployment.services.remove(command)
    was_done = step is REOPEN and status == 2 and "has no closed month" in command.log
    assert status == 0 or was_done, command.log
    field.paperwork.append(step)
    fate = "was killed and repeated" if interrupted else "was repeated"
    field.survive(f"{step.what} {fate}, with SIGKILL of worker and sink", field.kills - before)


def _until_writing(field, command):
    with psycopg.connect(field.database, autocommit=True) as connection:
        while command.running and not connection.execute(_IS_WRITING, [_NAME]).fetchone():
            time.sleep(0.005)
