"""A mail server and a web server on loopback, which keep what they are sent."""

import email
import email.policy
import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

SECRET = "s3cret-0123456789"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Mailbox:
    """It refuses mail for nobody@, and any password but SECRET."""

    def __init__(self):
        self.mails, self.port = [], free_port()
        self.url = f"mailto://agent:{SECRET}@127.0.0.1:{self.port}?from=agent@example.com&to=ops@example.com"

    def __enter__(self):
        def log_in(_server, _session, _envelope, _mechanism, login):
            return AuthResult(success=login.password == SECRET.encode(), handled=False)

        self._server = Controller(self, "127.0.0.1", self.port, authenticator=log_in, auth_require_tls=False)
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop()

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address.startswith("nobody@"):
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    @property
    def subjects(self):
        return [mail["Subject"] for mail in self.mails]


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        inbox, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        inbox.paths.append(self.path)
        status = 413 if len(body) > inbox.most_bytes else inbox.status
        if status == 200 and body:
            inbox.posts.append(json.loads(body))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(self.path.encode())  # As an error page may, it repeats the secret.

    do_GET = do_POST

    def log_message(self, *_):
        pass


class WebInbox(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Webhook)
        self.posts, self.paths, self.status, self.most_bytes = [], [], 200, 10**7
        self.place = f"127.0.0.1:{self.server_port}/{SECRET}"
        self.url = f"json://{self.place}"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @property
    def subjects(self):
        return [post["title"] for post in self.posts]
