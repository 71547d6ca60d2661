import re

import pytest
from fastapi.routing import iter_route_contexts

from connectors.ledger import Ledger
from connectors.tokens import Role, revoke_token
from metering.errors import InputError
from pipeline.commands.serve import SingleSignOn
from pipeline.web import access
from pipeline.web.context import Books, Operator
from tests.pipeline.books import battery
from tests.pipeline.web.served import ORIGIN


@pytest.fixture
def server(tmp_path, served):
    """Over an empty ledger, with a route that says who is asking."""

    def start(**options):
        Ledger.open(tmp_path).close()
        found = served(tmp_path, **options)

        @found.app.api_route("/who", methods=["GET", "POST"])
        def who(person: Operator, ledger: Books):
            return f"{person.name} at {ledger.head().number}"

        return found

    return start


def test_a_session_lasts_until_sign_out_or_until_its_token_is_revoked(server):
    server = server()
    first, second = server.browser("operator"), server.browser("operator")
    assert first.post("/who").json() == "operator at 0"
    stolen = dict(first.cookies)
    first.post("/sign-out")
    first.cookies.update(stolen)
    assert first.post("/who").status_code == 401
    assert second.post("/who").status_code == 200
    revoke_token(server.file, "operator")
    assert second.post("/who").status_code == 401


def test_the_link_signs_in_and_leads_to_the_page_that_was_asked_for(server):
    client = server(link=("secret", "me")).client()
    assert client.get("/who?a=1").headers["location"] == "/sign-in?next=%2Fwho%3Fa%3D1"
    assert client.get("/sign-in?token=wrong").status_code == 401
    answer = client.get("/sign-in?token=secret&next=/who")
    assert answer.headers["location"] == "/who"
    assert "httponly" in answer.headers["set-cookie"].lower()
    assert client.get("/who").json() == "me at 0"
    for elsewhere in ("//example.com", "/\\example.com", "https://example.com", "/\t/example.com"):
        answer = client.get("/sign-in", params={"token": "secret", "next": elsewhere})
        assert answer.headers["location"] == "/"


LEAST_ROLE = {
    "operator": ["entries", "sheets", "alarms/ack", "alarms/shelve"],
    "accountant": ["estimate", "step", "recalc", "accept", "close", "reopen"],
}
OPEN_TO_ALL = re.compile(r"/healthz|/readyz|/sign-in|/static/.*")


def test_every_route_with_every_role_and_with_none(tmp_path, served):
    data = battery.paper(tmp_path / "elk").run().data
    server = served(data, read_only_token="from-the-variable")
    clients = {role: server.client(role) for role in Role}
    strangers = [server.client(Origin=ORIGIN), server.client(Authorization="Bearer wrong")]
    reader = server.client(Authorization="Bearer from-the-variable")
    least = {f"/api/v1/{path}": role for role, paths in LEAST_ROLE.items() for path in paths}
    routes = [
        (method, re.sub(r"\{.*?\}", "x", route.path))
        for route in iter_route_contexts(server.app.routes)
        for method in route.methods or ["GET"]
    ]
    assert {("POST", path) for path in least} <= set(routes)
    for method, path in (one for one in routes if not OPEN_TO_ALL.fullmatch(one[1])):
        for answer in (client.request(method, path) for client in strangers):
            asked_to_sign_in = answer.headers.get("location", "").startswith("/sign-in?")
            assert answer.status_code == 401 or asked_to_sign_in, (method, path)
            assert "frame-ancestors 'none'" in answer.headers["content-security-policy"]
        statuses = {role: one.request(method, path).status_code for role, one in clients.items()}
        assert reader.request(method, path).status_code == statuses["viewer"]
        assert not any(status == 401 or status >= 500 for status in statuses.values()), path
        refused = [role for role, status in statuses.items() if status == 403]
        if method in ("GET", "HEAD") or path == "/sign-out":
            assert refused in ([], ["viewer"], ["viewer", "operator"])  # a form, or any page
            assert not (refused and path.startswith("/api/")), path
        elif path.startswith("/api/"):
            assert refused == list(Role)[: list(Role).index(least[path])], path
        else:
            assert refused in (["viewer"], ["viewer", "operator"]), path


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": ORIGIN}, 200),
        ({"Referer": f"{ORIGIN}/page"}, 200),
        ({"Sec-Fetch-Site": "same-origin", "Origin": "https://books.example.com"}, 200),
        ({}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://127.0.0.1:3000"}, 403),
        ({"Origin": "http://127.0.0.1.example.com"}, 403),
        ({"Sec-Fetch-Site": "same-site", "Origin": ORIGIN}, 403),
        ({"Host": "example.com", "Origin": "http://example.com"}, 400),
        ({"Host": "example.com@localhost", "Origin": "http://example.com@localhost"}, 400),
        ({"Host": "Books.example.com:8470", "Origin": "https://books.example.com:8470"}, 200),
    ],
)
def test_a_form_must_come_from_our_own_page_and_host(server, headers, status):
    browser = server(hosts=["books.example.com"]).browser("operator")
    del browser.headers["Origin"]
    cookie = "; ".join(f"{name}={value}" for name, value in browser.cookies.items())
    assert browser.post("/who", headers=headers | {"Cookie": cookie}).status_code == status


def test_only_the_proxy_may_name_a_user(server):
    server = server(proxy=SingleSignOn("10.0.0.0/30", operators="Åse, bo").trusted())

    def answer(address, *names):
        headers = [(b"X-Forwarded-User", name.encode()) for name in names]
        headers += [(b"X-Forwarded-For", b"10.0.0.1"), (b"Origin", ORIGIN.encode())]
        found = server.client(address=address).post("/who", headers=headers)
        return found.json() if found.status_code == 200 else found.status_code

    assert answer("10.0.0.1", "åse") == "åse at 0"
    assert answer("10.0.0.1", "stranger") == 403
    assert answer("10.0.0.1", "stranger", "bo") == 400
    assert answer("10.0.0.1") == answer("10.0.0.4", "bo") == answer("127.0.0.1", "bo") == 401
    with pytest.raises(InputError, match="anybody"):
        SingleSignOn("0.0.0.0/0").trusted()


def test_guessing_is_stopped_without_locking_out_named_tokens(server, caplog, monkeypatch):
    server = server(read_only_token="chosen-secret")

    def status(token, address="10.0.0.1"):
        client = server.client(address=address, Authorization=f"Bearer {token}")
        return client.get("/api/v1/events").status_code

    assert {status("revoked-secret") for _ in range(11)} == {401}
    assert [status(f"guessed-secret-{n}") for n in range(10)] == [401] * 9 + [429]
    assert (status("chosen-secret"), status("chosen-secret", "10.0.0.2")) == (429, 200)
    assert status(server.tokens["viewer"]) == 200
    monkeypatch.setattr(access, "FAILURES_WITHIN_S", 0)
    assert status("chosen-secret") == 200
    assert "10.0.0.1" in caplog.text
    assert "secret" not in caplog.text


def test_a_large_request_is_refused_with_or_without_its_length(server):
    server = server()
    for content in (bytes(10_000_001), iter([bytes(5_000_001)] * 2)):
        assert server.client("operator").post("/who", content=content).status_code == 413
    assert server.client(Origin=ORIGIN).post("/sign-in", content=bytes(10_001)).status_code == 413
