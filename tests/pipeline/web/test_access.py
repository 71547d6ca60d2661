import pytest

from connectors.ledger import Ledger
from connectors.tokens import revoke_token
from pipeline.web.context import Books, Operator


@pytest.fixture
def server(tmp_path, served):
    """Over an empty ledger, with a route that says who is asking."""

    def start(**access):
        Ledger.open(tmp_path).close()
        found = served(tmp_path, **access)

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
