"""`welltally book`: one run ticket, well test, day's hours or stock reading."""

import sys
from typing import Annotated

import typer

from pipeline.commands.options import SiteArgument


def book(
    site: SiteArgument,
    kind: Annotated[str, typer.Argument(metavar="KIND", help="ticket, test, hours or stock.")],
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A ticket's system, or the well or tank.")
    ],
    at: Annotated[
        str, typer.Option(metavar="TIME", help="Such as 2026-03-02T14:30, or a contract date.")
    ],
    by: Annotated[str, typer.Option(envvar="WELLTALLY_BY", help="Who enters it.")],
    number: Annotated[str, typer.Option(help="A ticket's number.")] = "",
    volume: Annotated[str, typer.Option(help='Net standard volume, such as "28.5 m3".')] = "",
    level: Annotated[str, typer.Option(help="A tank's level, in place of its volume.")] = "",
    temperature: Annotated[str, typer.Option(help="The oil's, with a level.")] = "",
    oil: Annotated[str, typer.Option(help='A test\'s oil rate, such as "12 m3/d".')] = "",
    gas: Annotated[str, typer.Option(help="A test's gas rate, without lift gas.")] = "",
    water: Annotated[str, typer.Option(help="A test's water rate.")] = "",
    hours: Annotated[str, typer.Option(help="Hours on stream in the contract day.")] = "",
    reject: Annotated[
        bool, typer.Option("--reject", help="Reject a test, or withdraw an entry.")
    ] = False,
    note: Annotated[str, typer.Option(help="Kept with the entry.")] = "",
) -> None:
    """Book a run ticket, a well test, hours on stream or a stock reading."""
    from connectors.entries.folder import BOOKED, EntryFolder
    from connectors.site_files import load_site_file
    from metering.times import iso

    folder = EntryFolder(load_site_file(site))
    what = {"kind": kind, "name": name, "time": at, "number": number, "by": by, "note": note}
    stock = {"volume": volume, "level": level, "temperature": temperature}
    well = {"oil": oil, "gas": gas, "water": water, "hours": hours}
    entry, replaced = folder.book(what | stock | well | {"accepted": "no" if reject else "yes"})
    zone = folder.site.header.timezone
    print(
        f"Booked for {iso(entry.time, zone)} in {folder.path / BOOKED}; "
        "`run` or `edge` takes it from there.",
        file=sys.stderr,
    )
    if replaced:
        print(
            f"It replaces the entry of {iso(replaced.time, zone)} by {replaced.by}.",
            file=sys.stderr,
        )
    elif reject:
        print(
            "No sheet holds an entry that it replaces; check the time or number.", file=sys.stderr
        )
