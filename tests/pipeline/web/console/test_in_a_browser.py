"""A month from faults to a statement in Chromium, compared with the same steps as commands."""

import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.command import export
from tests.formats.books import command
from tests.servers import unavailable

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module")
def chromium():
    if not (path := shutil.which("chromium")):
        unavailable("install the package chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


def signed_in(context, server, role):
    context.set_default_timeout(60_000)
    expect.set_options(timeout=60_000)
    page, url = context.new_page(), server.listen()
    page.requests, page.complaints = [], []
    page.on("request", lambda request: page.requests.append(request.url.removeprefix(url)))
    page.on("console", lambda message: page.complaints.append(message.text))
    page.goto(f"{url}/sign-in?token={server.tokens[role]}")
    return page


def books(data):
    kinds = [("records", "--period", period) for period in ("hour", "month")]
    kinds += [("allocation",), ("owners",), ("exceptions",), ("events",), ("entries",)]
    return {kind: export(kind[0], data, *kind[1:]) for kind in kinds}


def test_from_a_dead_meter_and_a_mistyped_test_to_a_statement(chromium, served, data, tmp_path):
    twin = shutil.copytree(data, tmp_path / "twin")
    phone = {"width": 360, "height": 740}
    with chromium.new_context(java_script_enabled=False, viewport=phone) as context:
        page = signed_in(context, served(data), "accountant")

        def press(role, name):
            assert page.locator("html").evaluate("page => page.scrollWidth") <= phone["width"]
            page.get_by_role(role, name=name).first.press("Enter")

        press("link", "Month end")
        expect(page.get_by_role("heading", name="4 open exceptions")).to_be_visible()

        press("link", "Odd well test: well-3")
        expect(page.get_by_role("img", name=re.compile("well-3: oil.* to 121"))).to_be_visible()
        expect(page.get_by_role("textbox", name="Oil, Sm3/d").first).to_have_value("121")
        page.get_by_role("textbox", name="Oil, Sm3/d").first.fill("12.1")
        press("button", "Preview the correction")
        page.get_by_role("button", name="Confirm and book").dblclick()
        expect(page.get_by_role("heading", name="1 open exception")).to_be_visible()

        press("link", "Missing volume: well-2")
        page.get_by_label("Reason").first.fill("the meter was dead")
        press("button", "Preview")
        expect(page.get_by_role("heading", name="The difference")).to_be_visible()
        page.go_back()
        expect(page.get_by_label("Reason").first).to_have_value("the meter was dead")
        press("button", "Preview")
        expect(page.get_by_role("heading", name="The difference")).to_be_visible()
        press("button", "Confirm and book")

        press("link", "Estimated volume: well-2")
        accepting = page.get_by_role("form", name="Accept it as it is")
        accepting.get_by_label("Reason").fill("agreed with the partner")
        press("button", "Accept")
        expect(page.get_by_role("heading", name="No open exceptions")).to_be_visible()

        press("button", "Close the month…")
        expect(page.get_by_text("No exception is open.")).to_be_visible()
        press("button", "Close the month")
        expect(page.get_by_role("heading", name="Closed by accountant")).to_be_visible()

        press("link", "Statement for partner")
        expect(page.get_by_text("As closed")).to_be_visible()
        on_the_statement = page.get_by_role("row", name="well-1").first.inner_text()
        assert page.complaints == []
        assert all(address.startswith("/") for address in page.requests)

    signed = "--by", "accountant", "--data", twin
    test = "--at", "2026-01-08T10:00", "--oil", "12.1 m3/d", "--water", "6.3 m3/d"
    command("book", "coulee", "test", "well-3", *test, *signed)
    outage = "--from", "2026-01-12", "--to", "2026-01-15", "--days", "30"
    command("estimate", "well-2", *outage, "--reason", "the meter was dead", "--yes", *signed)
    [left] = export("exceptions", twin, "--to", "2026-02-01")
    command("accept", left["id"], "--reason", "agreed with the partner", *signed)
    command("close", "2026-01", "--strict", *signed)
    assert books(data) == books(twin)
    owed = export("owners", twin, "--period", "month", "--to", "2026-02-01")
    [sales] = (row["sales"] for row in owed if row["owner"] == "partner")
    assert f"{float(sales):,.3f}" in on_the_statement


def test_now_refreshes_and_looks_stale_while_the_server_is_silent(chromium, served, data):
    with chromium.new_context() as context:
        context.clock.install()
        page = signed_in(context, served(data), "viewer")
        page.keyboard.press("Tab")
        expect(page.get_by_role("link", name="Skip to the content")).to_be_focused()

        context.set_offline(True)
        context.clock.fast_forward(11_000)
        expect(page.get_by_role("alert")).to_contain_text("The server does not answer.")
        expect(page.locator("#live")).to_have_css("filter", "grayscale(1)")

        page.locator("h1").evaluate("heading => heading.textContent = 'Before'")
        page.get_by_role("link", name="lact").focus()
        context.set_offline(False)
        context.clock.fast_forward(11_000)
        expect(page.get_by_role("heading", name="Now")).to_be_visible()
        expect(page.get_by_role("alert")).to_be_hidden()
        expect(page.get_by_role("link", name="lact")).to_be_focused()
