"""The actions over HTTP leave the same books as the commands."""

import shutil

import pytest

from metering.errors import InputError
from pipeline.web.problems import problem_of
from tests.pipeline.accounts.pad import Pad
from tests.pipeline.books import battery
from tests.pipeline.notifier.test_commands import HEALTHY, SOUR, Logger

HOUR = {"from": "2026-01-31T20:00", "to": "2026-01-31T21:00"}
WHY = {"reason": "proving"}


def posted(client, route, body, status=200):
    answer = client.post(f"/api/v1/{route}", json=body)
    assert answer.status_code == status, answer.text
    return answer.json()


def confirmed(client, route, body):
    shown = posted(client, route, body)
    body = body | {"fingerprint": shown["fingerprint"]}
    done, again = posted(client, route, body), posted(client, route, body)
    assert [one["written"] for one in (shown, done, again)] == [False, True, False]
    return done


def test_a_month_end(tmp_path, served):
    typed = Pad(tmp_path / "typed").log(42, 50, b=lambda h, b: "" if 46 < h < 47 else b).run()
    shutil.copytree(typed.folder, tmp_path / "sent")
    sent = Pad(tmp_path / "sent")
    client = served(sent.data).client("accountant")
    signed = "--by", "accountant", "--reason", "proving"
    span = "--from", HOUR["from"], "--to", HOUR["to"]

    typed("book", "pad", "volume", "b", "--at", "2026-01-30", "--volume", "70 m3", *signed[:2])
    entry = {"kind": "volume", "name": "b", "time": "2026-01-30", "volume": "70 m3"}
    assert not posted(client, "entries", entry | {"preview": True})["written"]
    assert [posted(client, "entries", entry)["written"] for _ in range(2)] == [True, False]

    typed("estimate", "b", *span, "--error", "50%", *signed, "--yes")
    done = confirmed(client, "estimate", {"run": "b", "error": "50%"} | HOUR | WHY)
    assert [(one["before"], one["after"]) for one in done["records"]] == [pytest.approx((3, 2))]

    typed.edit("meter_factor = 1.0", "meter_factor = 1.1")
    typed("recalc", typed.site, *span, *signed, "--yes")
    confirmed(client, "recalc", {"site_file": typed.site.read_text()} | HOUR | WHY)

    strict = {"month": "2026-01", "strict": True}
    shown = posted(client, "close", strict)
    assert shown["refusal"] == "exceptions are open; settle them, or accept them"
    posted(client, "close", strict | {"fingerprint": shown["fingerprint"]}, 422)
    ids = [row["id"] for row in shown["exceptions"]]
    typed("accept", *ids, *signed)
    answers = [posted(client, "accept", {"ids": ids} | WHY)[0]["written"] for _ in range(2)]
    assert answers == [True, False]
    posted(client, "close", strict | {"fingerprint": shown["fingerprint"]}, 409)
    typed("close", "2026-01", "--strict", *signed[:2])
    confirmed(client, "close", strict)

    typed("reopen", *signed)
    answers = [posted(client, "reopen", {"month": "2026-01"} | WHY)["written"] for _ in range(2)]
    assert answers == [True, False]
    confirmed(client, "close", strict)
    assert posted(client, "reopen", {"month": "2026-01"} | WHY, 409)["field"] == "closing"
    assert posted(client, "reopen", {"month": "2026-01", "closing": 2} | WHY)["written"]
    typed("close", "2026-01", "--strict", *signed[:2])
    typed("reopen", *signed)
    for export in (
        ["records", "--period", "calc", "--all-revisions"],
        ["owners", "--period", "month", "--all-revisions"],
        *([kind] for kind in ("entries", "events", "exceptions")),
    ):
        assert sent.export(*export) == typed.export(*export)

    estimate = {"run": "b", "error": "5%"} | HOUR | WHY
    for route, body, field in [
        ("estimate", estimate | {"run": "c"}, "run"),
        ("estimate", estimate | {"error": "5"}, "error"),
        ("estimate", estimate | {"reason": " "}, "reason"),
        ("estimate", estimate | {"to": "2026-01-01"}, "to"),
        ("estimate", estimate | {"days": 3}, None),
        ("estimate", estimate | {"by": "somebody else"}, "by"),
        ("step", {"run": "a", "accept": True} | HOUR | WHY, "from"),
        ("recalc", {"site_file": str(typed.site)} | HOUR | WHY, "site_file"),
        ("recalc", {"site": str(typed.site)} | HOUR | WHY, "site"),
        ("recalc", {"run": ["c"]} | HOUR | WHY, "run"),
        ("entries", entry | {"site": str(typed.site)}, "site"),
        ("entries", entry | {"volume": "70"}, "volume"),
        ("close", {"month": "2026-02"}, "month"),
        ("reopen", {"month": "2026-02"} | WHY, "month"),
        ("accept", {"ids": ["2026-01-none"]} | WHY, "ids"),
    ]:
        refusal = posted(client, route, body, 422)
        assert refusal["field"] == field, refusal
        assert " --" not in f" {refusal['error']}"


def test_a_sheet(tmp_path, served):
    paper = battery.paper(tmp_path / "elk").run()
    client = served(paper.data).client("operator")
    sheet = "kind;name;time;number;volume (m3);Truck\nticket;oil;02/01/2026 12:00;9;1,062;7\n"

    def send(**options):
        return client.post("/api/v1/sheets", content=sheet, params=options).json()

    assert send()["field"] == "sheet"
    options = {"decimal": ",", "date_order": "dmy"}
    shown = send(**options, preview=True)
    assert paper.month("sales") == {"a": 300, "b": 300}
    done = send(**options, fingerprint=shown["fingerprint"])
    assert done["written"]
    assert shown["notes"] == done["notes"] == ["Columns passed over: 1 (the sheet: 'Truck')."]
    assert paper.month("sales") == {"a": 300.531, "b": 300.531}
    assert paper.export("entries")[-1]["by"] == "operator"


def test_a_request_that_is_written_another_way_books_nothing_by_mistake(tmp_path, served):
    paper = battery.paper(tmp_path / "elk").run()
    client, head = served(paper.data).client("operator"), paper.head()
    new = battery.ticket("2026-01-15 12:00", 9, 62)
    sheet = "kind,name,time,number,volume\nticket,oil,2026-01-15 12:00,9,62 m3\n"
    refusal = posted(client, "entries?preview=true", new, 422)
    assert (refusal["field"], "in the body" in refusal["error"]) == ("preview", True)
    for query, status in (("preview", 422), ("fingerprint=", 409)):
        assert client.post(f"/api/v1/sheets?{query}", content=sheet).status_code == status
    assert "not in a form" in client.post("/api/v1/sheets", files={"file": sheet}).text
    known = battery.TICKETS[0] | {"number": 1.0, "note": None, "by": "clerk"}
    assert not posted(client, "entries", known)["written"]
    assert paper.head() == head

    new |= {"volume": "1,062 m3", "decimal": ",", "by": "hauler"}
    posted(client, "entries", new | {"time": "02/01/2026 12:00", "date_order": "dmy"})
    assert paper.month("sales") == {"a": 300.531, "b": 300.531}
    last = paper.export("entries")[-1]
    assert (last["by"], last["note"]) == ("operator", "on the sheet: by hauler")


def test_a_late_repeat_undoes_no_correction(tmp_path, served):
    paper = battery.paper(tmp_path / "elk").run()
    client = served(paper.data).client("operator")
    first, corrected = (battery.ticket("2026-01-15 12:00", 9, m3) for m3 in (62, 124))
    withdrawal = first | {"volume": "", "accepted": False}

    def twice(body):
        assert [posted(client, "entries", body)["written"] for _ in range(2)] == [True, False]

    twice(first)
    twice(corrected)
    posted(client, "entries", first, 409)
    old_sheet = "kind,name,time,number,volume\nticket,oil,2026-01-15 12:00,9,62 m3\n"
    assert client.post("/api/v1/sheets", content=old_sheet).status_code == 409
    assert paper.month("sales") == {"a": 362, "b": 362}
    twice(withdrawal)
    posted(client, "entries", corrected, 409)
    shown = posted(client, "entries", first | {"preview": True})
    twice(first | {"fingerprint": shown["fingerprint"]})
    posted(client, "entries", withdrawal, 409)
    assert paper.month("sales") == {"a": 331, "b": 331}
    twice(first | {"accepted": False})


def test_alarms(tmp_path, served):
    logger = Logger(tmp_path)
    logger.log(HEALTHY, SOUR)
    logger.run()
    client = served(tmp_path / "data").client("operator")
    [line] = client.get("/api/v1/alarms/list").json()
    assert [line] == logger.listed()
    assert posted(client, "alarms/shelve", {"site": "north", "until": "8h"} | WHY, 422)["field"]
    for route, more in [
        ("ack", {}),
        ("shelve", {"until": "8h"} | WHY),
        ("shelve", {"until": "9h"} | WHY),
        ("shelve", {"until": "now"} | WHY),
    ]:
        answers = [posted(client, f"alarms/{route}", {"ids": [line["id"]]} | more) for _ in "12"]
        assert [one["written"] for [one] in answers] == [True, False]
    events = client.get("/api/v1/events?run=h2s").json()
    assert [(one["kind"], one["by"]) for one in events] == [
        ("alarm_acknowledged", "operator"),
        *[("alarm_shelved", "operator")] * 3,
    ]


def test_options_become_fields_but_what_was_typed_stays():
    found = problem_of(InputError("--last-test: '--to' isn't a time; give --days-after"))
    assert found == (422, "'--to' isn't a time; give `days_after`", "last_test")
