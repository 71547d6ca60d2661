"""The form for uploading a sheet of entries."""

from dashboards.console.forms import Field, Form
from dashboards.console.sites import SiteView
from dashboards.console.words import link

MOST_SHEET_BYTES = 5_000_000
"""It travels again, as text, with the confirmation, and must then fit into one request."""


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
