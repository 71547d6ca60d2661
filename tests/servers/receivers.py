"""Where alarms are sent in tests: a webhook and a real SMTP server, both on loopback."""

import json
import threading
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.servers import free_port


class Webhook:
    """It keeps its port, and what it has had, over `stop` and `start`."""

    def __init__(self):
        self.port, self.status, self.before_answer = free_port(), 200, None
        self._received, self._server = [], None
        self.start()

    def url(self, path=""):
        return f"json://127.0.0.1:{self.port}/{path}"

    def letters(self, path=""):
        return [letter for where, letter in self._received if where == f"/{path}"]

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                letter = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if hook.status == 200:
                    hook._received.append((self.path, letter))
                if hook.before_answer:
                    hook.before_answer(self.path)
                self.send_response(hook.status)
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        self._server.handle_error = lambda *_: None  # a sender that was killed
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    close = stop


class MailServer:
    USER, PASSWORD = "support", "correct-horse"

    def __init__(self):
        self.mails = []
        self._controller = Controller(
            self, "127.0.0.1", free_port(), authenticator=self._log_in, auth_require_tls=False
        )
        self._controller.start()

    def url(self, password=PASSWORD):
        server = f"{self.USER}:{password}@127.0.0.1:{self._controller.port}"
        return f"mailto://{server}?from=welltally@example.com&to=support@example.com"

    def close(self):
        self._controller.stop()

    def _log_in(self, server, session, envelope, mechanism, given):
        right = (given.login, given.password) == (self.USER.encode(), self.PASSWORD.encode())
        return AuthResult(success=right, handled=False)

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"
