"""The server in this process. Each role has a token, whose holder is named after the role."""

import socket
import threading
from contextlib import ExitStack

from fastapi.testclient import TestClient

from connectors.tokens import FILE_NAME, Role, add_token, read_tokens, revoke_token
from pipeline.web.access import Access
from pipeline.web.app import create_app
from pipeline.web.server import http_server

ORIGIN = "http://127.0.0.1"


class Served(ExitStack):
    def __init__(self, data, database=None, **access):
        super().__init__()
        self.file = data / FILE_NAME
        for token in read_tokens(self.file):
            revoke_token(self.file, token.name)
        self.tokens = {role.value: add_token(self.file, role.value, role) for role in Role}
        self.app = create_app(data, database, Access(self.file, **access))
        self.callback(self.app.state.ledgers.close)

    def client(self, role=None, address="127.0.0.1", **headers):
        """A program with that role's token, or with none."""
        if role:
            headers["Authorization"] = f"Bearer {self.tokens[role]}"
        return TestClient(
            self.app, ORIGIN, headers=headers, follow_redirects=False, client=(address, 50000)
        )

    def browser(self, role):
        """Signed in with a cookie. It follows redirects, and says where its forms come from."""
        client = self.client(Origin=ORIGIN)
        assert client.post("/sign-in", data={"token": self.tokens[role]}).status_code == 303
        client.follow_redirects = True
        return client

    def listen(self):
        """Serve on a real loopback port, from a thread. Gives the URL."""
        listener = self.enter_context(socket.create_server(("127.0.0.1", 0)))
        url, server = f"http://127.0.0.1:{listener.getsockname()[1]}", http_server(self.app)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(setattr, server, "should_exit", True)
        return url
