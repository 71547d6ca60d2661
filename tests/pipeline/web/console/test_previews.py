"""A preview shows what will be booked, in the reader's units, and warns of likely slips."""

import re

from tests.command import export
from tests.pipeline.web.console.pages import Page
from tests.pipeline.web.console.test_acting import TICKET, entries


def test_a_typed_volume_shows_what_it_takes_from_the_meter(open_as, data):
    day = export("records", data, "--period", "day", "--run", "disposal")[4]
    form = open_as("operator", "/enter?site=coulee&kind=volume&name=disposal")
    preview = form.press("Preview", {"First day": "2026-01-05", "Net water": "3"})
    assert preview.row("Water, Sm3")[:2] == [f"{float(day['water_sm3']):.3f}", "3.000"]
    undone = preview.press("Confirm and book").follow("Correct").press("Preview withdrawing it")
    assert undone.row("Water, Sm3")[:2] == ["3.000", f"{float(day['water_sm3']):.3f}"]
    assert "withdrawn" not in undone.press("Change it").press("Preview the correction").text


def test_a_preview_names_its_site_and_warns_of_slips(open_as):
    form = open_as("operator", "/enter").follow("Use field units")
    plain = form.press("Preview", TICKET | {"Net oil": "179,5"})
    assert "Ticket: oil at coulee" in plain.text
    assert "Ticket T-9 of oil, 2026-01-20 09:05: oil 179.500 bbl" in plain.text
    assert "Sm3" not in plain.text
    assert "notice warning" not in plain.response.text
    for slip, warning in [
        ({"Net oil": "1.250"}, "If thousands are meant, write 1250."),
        ({"Number": "20419"}, "This replaces “Ticket 20419 of oil, 2026-01-14 16:05”"),
        ({"Date": "2162-01-20"}, "it lies in the future"),
        ({"Date": "2025-01-20"}, "books begin in January 2026"),
    ]:
        assert warning in form.press("Preview", TICKET | slip).text


def test_a_correction_keeps_the_note_and_a_withdrawn_entry_says_so(open_as, data):
    hours = open_as("operator", "/enter").follow("Hours on stream")
    preview = hours.follow("Correct").press("Preview the correction", {"Hours": "14"})
    assert "This replaces" not in preview.text
    preview.press("Confirm and book")
    assert entries(data, by="operator")[0]["note"] == "pump ran with a parted belt"
    hours.follow("Correct").press("Preview withdrawing it").press("Confirm and book")
    rejected = hours.follow("Correct")
    assert "If you correct it, it counts again" in rejected.text
    assert rejected.buttons == ["Preview the correction"]


def test_a_known_error_may_have_a_decimal_comma(open_as):
    typed = {"From": "2026-01-05", "Until": "2026-01-06", "The meter's own": True, "Reason": "x"}
    form = open_as("accountant", "/estimate?site=coulee&run=disposal")
    before, after, _ = form.press("Preview", typed | {"Known error": "2,5"}).row("Water, Sm3")
    assert round(float(before) / float(after), 3) == 1.025


def test_a_refused_sheet_is_kept_while_its_decimal_mark_is_chosen(open_as):
    form = open_as("operator", "/sheet?site=coulee")
    sheet = "kind;name;time;number;volume (m3)\nticket;oil;2026-01-03 10:00;S-1;1,200\n"
    refused = form.press("Preview", file=("t.csv", sheet))
    assert refused.error_at("CSV").endswith("choose the decimal mark.")
    assert "oil 1.200 Sm3" in refused.press("Preview", {"Decimal": ","}).text
    other = refused.press("Preview", file=("notes.csv", "a,b\n1,2\n"))
    assert other.error_at("CSV").endswith("the columns kind, name and time; add one.")


def test_a_sheet_shows_its_ignored_columns_and_no_rounding(open_as):
    sheet = "kind,name,time,number,volume,<b>Truck\nticket,oil,2026-01-30,20430,28 m3,7\n"
    preview = open_as("operator", "/sheet?site=coulee").press("Preview", file=("t.csv", sheet))
    assert "Columns passed over: 1 (t.csv: '<b>Truck')." in preview.text
    differences = re.findall(r'figure strong">[-+]([\d.]+)', preview.response.text)
    assert min(map(float, differences)) > 1
    assert re.search(r"And \d+ smaller changes?\.", preview.text)


def test_a_form_outlives_its_session(served, data):
    server = served(data)
    browser = server.browser("operator")
    preview = Page(browser, browser.get("/enter")).press("Preview", TICKET)
    browser.cookies.clear()
    ended = preview.press("Confirm and book")
    assert (ended.status, entries(data, number="T-9")) == (401, [])
    assert Page(browser, browser.post("/sign-out")).buttons == ["Sign in"]
    link = "/api/v1/statement?owner=partner&month=2026-01"
    assert browser.get(link, headers={"Upgrade-Insecure-Requests": "1"}).url.path == "/sign-in"
    assert browser.get(link).json()["error"]
    ended.follow("Sign in again").press("Sign in", {"Token": server.tokens["operator"]})
    assert "It is booked." in preview.press("Confirm and book").text
