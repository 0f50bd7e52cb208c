"""Serving the live page of `instar watch` to this machine alone."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from instar.inputs.problems import refuse
from instar.report.live import Runs, State, chapters
from instar.results import Results
from instar.results.folder import current_provenance

_HOST = "127.0.0.1"
_SCRIPT = """
const shown = document.currentScript.dataset.edits;
setInterval(async () => {
  const latest = await fetch("edits").then((answer) => answer.text(), () => shown);
  if (latest !== shown) location.reload();
}, 300);
"""
_drawing = threading.Lock()


def _page(state: State) -> bytes:
    """Drawn only when it is asked for, so that it never holds up a refit's result."""
    from instar.report.page import REPORT_FILE, Page

    with _drawing:
        page = Page(state.latest or Results("Instar", {}), current_provenance() | {"edits": state.edits})
        page.add(chapters(state))
        return page.files()[REPORT_FILE]


@contextmanager
def serving(runs: Runs, port: int) -> Iterator[str]:
    """Yields the page's address."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            # Another site must not read the page by giving this address a name of its own.
            if self.headers.get("Host", "").partition(":")[0] not in (_HOST, "localhost"):
                self.send_error(HTTPStatus.FORBIDDEN)
            elif self.path == "/":
                self._send("text/html", _page(runs.state))
            elif self.path == "/live.js":
                self._send("text/javascript", _SCRIPT.encode())
            elif self.path == "/edits":
                self._send("text/plain", str(runs.state.edits).encode())
            else:
                self.send_error(HTTPStatus.NOT_FOUND)

        def _send(self, kind: str, body: bytes) -> None:
            with suppress(ConnectionError):  # The browser has moved on.
                self.send_response(HTTPStatus.OK)
                self.send_header("Content-Type", f"{kind}; charset=utf-8")
                self.send_header("Content-Length", str(len(body)))
                self.send_header("Cache-Control", "no-store")
                self.end_headers()
                self.wfile.write(body)

        def log_message(self, format: str, *arguments: Any) -> None:
            """Requests are not news."""

    try:
        server = ThreadingHTTPServer((_HOST, port), Handler)
    except OSError as error:
        raise refuse(
            "--port", f"{port} cannot be used: {error.strerror}. Leave it out to get a free one"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://{_HOST}:{server.server_port}/"
        finally:
            server.shutdown()
