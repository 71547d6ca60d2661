import shlex

import pytest
from typer.testing import CliRunner

from connectors.entries.folder import EntryFolder
from connectors.entries.wording import withdrawing_command
from connectors.exports.entries import entries
from connectors.exports.selection import Reader, Selection
from connectors.ledger import Ledger
from metering.allocation_messages import Entered
from metering.errors import InputError
from metering.messages import Settings
from pipeline.cli import app
from pipeline.commands import book as command

TICKET = "ticket gas --number 7 --volume 9m3 --by x --at"
KINDS = [
    "hours a --at 2026-01 --hours 20h/d",
    "hours a --at 2026-01-01 --through 2026-01-03 --hours 20h",
    "volume chart --at 2026-01-01 --through 2026-01-01 --volume 2Mcf --energy 3MMBtu",
    "receipt gas --at 2026-01-05 --number 1 --volume 4Mcf --party '=Acme Gas'",
    "load a --at 2026-01-05T12:00 --volume 5bbl",
]


def book(elk, text, answer=None):
    words = ["book", str(elk.folder / "site.toml"), *shlex.split(text)]
    return CliRunner().invoke(app, words, input=answer, catch_exceptions=False)


def test_each_kind_is_read_back_and_can_be_withdrawn_as_advised(elk):
    for text in KINDS:
        book(elk, f"{text} --by x")
    booked = EntryFolder(elk).read()
    assert [entry.figures.get("hours") for entry in booked] == [620, 20, None, None, None]
    for entry in booked:
        book(elk, withdrawing_command(entry, elk.site).removeprefix("welltally book SITE"))
    assert [(e.identity, e.party, e.accepted) for e in EntryFolder(elk).read()] == [
        (entry.identity, entry.party, False) for entry in booked
    ]


def test_a_script_corrects_within_a_month_but_does_not_move_a_ticket_out_of_it(elk):
    book(elk, f"{TICKET} 2026-01-05")
    shown = book(elk, f"{TICKET} 2026-02-01T07:00").stderr  # January's last contract day
    assert "Old: ticket 7 of gas, 2026-01-05T08:00:00-07:00, volume 9 Sm3, by x" in shown
    assert "New: ticket 7 of gas, 2026-02-01T07:00:00-07:00" in shown
    before = EntryFolder(elk).read()
    with pytest.raises(InputError, match=r"already booked in 2026-01.*--replace"):
        book(elk, f"{TICKET} 2026-02-01T09:00")
    assert EntryFolder(elk).read() == before
    book(elk, f"{TICKET} 2026-02-01T09:00 --replace")
    assert EntryFolder(elk).read()[0].time - before[0].time == 2 * 3600 * 10**6


@pytest.mark.parametrize(("answer", "moved"), [("y\n", True), ("\n", False)])
def test_a_terminal_is_asked(elk, monkeypatch, answer, moved):
    monkeypatch.setattr(command, "_on_terminal", lambda: True)
    book(elk, f"{TICKET} 2026-01-05")
    before = EntryFolder(elk).read()
    done = book(elk, f"{TICKET} 2026-01-06", answer)
    assert (done.exit_code == 0, EntryFolder(elk).read() != before) == (moved, moved)


def test_a_booked_sheet_of_the_first_release_gets_more_columns_when_it_needs_them(elk):
    path = elk.folder / "entries/booked.csv"
    first = (
        "kind,name,time,number,volume,level,temperature,oil,gas,water,hours,accepted,by,note\r\n"
        'ticket,gas,2026-01-02T08:00:00-07:00,6,1.125 m3,,,,,,,yes,Åse,"seal, new"\r\n'
    ).encode()
    path.write_bytes(first)
    book(elk, f"{TICKET} 2026-01-05")
    assert path.read_bytes().startswith(first)
    before = EntryFolder(elk).read()
    book(elk, f"{KINDS[3]} --by x")
    *same, receipt = EntryFolder(elk).read()
    assert (same, same[0].by, receipt.party) == (before, "Åse", "=Acme Gas")


def test_the_export_shows_each_kind(elk):
    for text in KINDS:
        book(elk, f"{text} --by x")
    booked = tuple(EntryFolder(elk).read())
    batch = Entered(site="elk", key="elk/gas", sequence=0, entries=booked)
    ledger = Ledger.open(elk.folder / "data")
    ledger.write([Settings(site="elk", document=elk.site.document), batch])
    month, _, chart, receipt, load = entries(Reader(ledger, Selection(units="field"))).rows
    assert (month["through"], month["hours"], receipt["party"]) == ("2026-01-31", 620, "=Acme Gas")
    figures = chart["gas_mcf"], chart["energy_mmbtu"], receipt["gas_mcf"], load["volume_bbl"]
    assert figures == pytest.approx((2, 3, 4, 5))
    [late] = entries(Reader(ledger, Selection(start="2026-01-20"))).rows
    ledger.close()
    assert late["through"] == "2026-01-31"
