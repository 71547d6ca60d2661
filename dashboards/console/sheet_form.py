"""The form for uploading a sheet of entries."""

from dataclasses import replace

from dashboards.console.forms import Field, Form
from dashboards.console.sites import SiteView
from dashboards.console.words import link

MOST_SHEET_BYTES = 5_000_000
"""It travels again, as text, with the confirmation, and must then fit into one request."""
_MOST_KEPT_BYTES = 3_000_000
"""In a form that is shown again, it must leave room for another file."""


def sheet_form(view: SiteView) -> Form:
    orders = [("dmy", "Day first"), ("mdy", "Month first"), ("ymd", "Year first")]
    marks = [(".", "Point"), (",", "Comma")]
    hint = "Only if the sheet does not show it."
    return Form(
        link("/sheet", site=view.id),
        "Upload a sheet",
        "Preview",
        [
            Field("sheet", "CSV file or workbook", "file", known_as="^.*"),
            Field("date_order", "Dates", "menu", needed=False, choices=orders, hint=hint),
            Field("decimal", "Decimal mark", "menu", needed=False, choices=marks, hint=hint),
        ],
        "It needs the columns kind, name and time, and each figure with its unit, as in "
        "“volume (bbl)”. You see its entries before they are booked.",
    )


def keeping_its_file(form: Form, size: int) -> Form:
    """A browser empties a file's field, so the file that was sent is carried unseen."""
    if not form.carried or size > _MOST_KEPT_BYTES:
        return replace(form, carried=())
    name = dict(form.carried)["file_name"]
    return replace(form, intro=f"{name} is used again, unless you choose another file.")
