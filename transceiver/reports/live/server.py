"""Serves the live page's files and its state, to this computer alone."""

import json
import re
import socketserver
import sys
import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
}
# Any port, so that an SSH tunnel works. A site that points its own name at 127.0.0.1 is refused.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?", re.IGNORECASE)
_STATE_PATH = re.compile(r"/state(?:\?after=([0-9]{1,15}))?")
_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


class PageServer(socketserver.ThreadingTCPServer):
    """Listens on a free port until `close`. Each request has a thread, so a stalled one delays nothing."""

    daemon_threads = True
    request_queue_size = 32

    def __init__(self, state: Callable[[int], dict[str, Any]]) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.state = state
        self.url = f"http://127.0.0.1:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.1,), name="live page", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a browser may leave in the middle of a reply
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = 10

    def do_GET(self) -> None:
        if not _OWN_HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open this page as {self.server.url}")
        elif asked := _STATE_PATH.fullmatch(self.path):
            self._reply(json.dumps(self.server.state(int(asked[1] or 0))).encode(), "application/json")
        elif file := _FILES.get(self.path.partition("?")[0]):
            self._reply(files("transceiver.reports.live").joinpath(file[0]).read_bytes(), file[1])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the measurement."""

    def _reply(self, body: bytes, media_type: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{media_type}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)
