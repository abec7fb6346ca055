import random
from collections import defaultdict
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import unquote, urlsplit

import pytest

from tests.catalogues import REPOSITORY, listed
from timbrekit.downloads import catalogue, fetching, origins


class Handler(BaseHTTPRequestHandler):
    """Serves `contents` with ranges. Each function in `faults[path]` answers one request for it instead."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        path = unquote(urlsplit(self.path).path).removeprefix(f"/{REPOSITORY.name}/{REPOSITORY.commit}/")
        self.content = self.server.contents[path]
        self.start = int(self.headers.get("Range", "bytes=0-").removeprefix("bytes=").removesuffix("-"))
        self.server.asked[path].append(self.start)
        self.server.headers.append(self.headers)
        with suppress(ConnectionError):
            (self.server.faults[path].pop(0) if self.server.faults[path] else Handler.serve)(self)

    def serve(self, most=None):
        rest, size = self.content[self.start :], len(self.content)
        ranged = {"Content-Range": f"bytes {self.start}-{size - 1}/{size}"} if self.start else {}
        self.answer(206 if self.start else 200, rest[:most], {"Content-Length": len(rest)} | ranged)

    def answer(self, status, body=b"", headers=None):
        headers = {"Content-Length": len(body)} if headers is None else headers
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
        self.close_connection = headers.get("Content-Length") != len(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def contents():
    """The files of the made-up data set `real`, by path."""
    sizes = {"long.wav": 400_000, "French horn/A#3 ü.wav": 2_000, "short.wav": 1_000}
    return {path: random.Random(path).randbytes(size) for path, size in sizes.items()}


@pytest.fixture
def server(contents, tmp_path, monkeypatch):
    """A server on loopback in GitHub's place, and an empty data folder."""

    def files_of(name):
        return tuple(listed(name, *item) for item in contents.items()) if name == "real" else ()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        served.contents, served.headers = contents, []
        served.faults, served.asked = defaultdict(list), defaultdict(list)
        for module in (fetching, catalogue):
            monkeypatch.setattr(module, "files_of", files_of)
        monkeypatch.setattr(origins, "HOST", f"http://127.0.0.1:{served.server_port}")
        monkeypatch.setattr(origins, "BACKOFF_SECONDS", (0, 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("TIMBREZOO_DATA", str(tmp_path / "data"))
        Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
        yield served
        served.shutdown()
