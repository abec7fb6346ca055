"""`timbrezoo listen serve`: a small web server that shows a listening test and stores its answers."""

import ipaddress
import json
import logging
import socket
from collections.abc import Callable, Mapping
from pathlib import Path

from aiohttp import web
from filelock import FileLock, Timeout

from benchmarks.listening.answers import COLUMNS, FOLDER, checked_answer, tidied
from benchmarks.listening.key import Key, read_key
from benchmarks.listening.making import served_page
from benchmarks.reporting.listening import KINDS
from timbrekit.errors import UserError
from timbrekit.hashing import digest
from timbrekit.io.files import check_writable
from timbrekit.io.limits import MAX_ANSWER_LENGTH, MAX_LISTENER_ID_LENGTH, MAX_LISTENERS, MAX_REQUEST_BYTES
from timbrekit.io.tables import read_rows, write_rows
from timbrekit.io.text import one_line

Given = Mapping[tuple[str, str], str]  # answers, by trial and question
log = logging.getLogger(__name__)
_HEADERS = {"Referrer-Policy": "no-referrer", "X-Content-Type-Options": "nosniff"}  # an address holds a listener's id


# The answers that `listen serve` has received: one CSV file for each listener, which `listen read` reads.


class AnswerStore:
    """Keeps nothing in memory but the key, so a server that is killed loses no answer that it has acknowledged."""

    def __init__(self, key: Key, folder: Path) -> None:
        self.key, self.folder = key, folder
        self.trials = {trial.id: trial for trial in key.trials}

    def add(self, listener: str, given: Given) -> list[str]:
        """Store the answers, each in place of any earlier one. Returns the trials that this listener has completed.

        Raises `ValueError`, and stores nothing, if the id or an answer is not valid. Raises `UserError` if the
        listener's file cannot be read or written.
        """
        if len(listener) > MAX_LISTENER_ID_LENGTH or not tidied(listener):
            raise ValueError(f"a listener's id needs 1 to {MAX_LISTENER_ID_LENGTH} characters")
        given = {place: answer for place, answer in given.items() if tidied(answer)}  # a blank is no answer yet
        for (trial, question), answer in given.items():
            self._check(listener, trial, question, answer)
        path = self.folder / f"listener-{digest(tidied(listener))[:24]}.csv"  # an id is never part of a path
        before = self._read(path)
        after = {**before, **{place: one_line(answer) for place, answer in given.items()}}
        if after != before:
            if not before and sum(1 for _ in self.folder.glob("listener-*.csv")) >= MAX_LISTENERS:
                raise ValueError(f"this test has reached its limit of {MAX_LISTENERS:,} listeners")
            rows = [[self.key.id, one_line(listener), *place, answer] for place, answer in after.items()]
            write_rows(path, [COLUMNS, *rows], quote_all=True)
        begun = {trial for trial, _ in after} & self.trials.keys()
        return sorted(one for one in begun if all((one, asked) in after for asked in self._questions(one)))

    def _questions(self, trial: str) -> list[str]:
        return [question.key for question in KINDS[self.trials[trial].kind].questions]

    def _check(self, listener: str, trial: str, question: str, answer: str) -> None:
        if len(answer) > MAX_ANSWER_LENGTH:
            raise ValueError(f"an answer is past the limit of {MAX_ANSWER_LENGTH} characters")
        if trial not in self.trials or question not in self._questions(trial):
            raise ValueError("an answer is to a question that this test does not ask")
        row = dict(zip(COLUMNS, (self.key.id, listener, trial, question, answer), strict=True))
        try:
            checked_answer(row, self.key.id, self.trials)
        except ValueError as error:
            raise ValueError(f"a row {error}") from error

    def _read(self, path: Path) -> Given:
        rows = [cells for _, cells in read_rows(path)] if path.exists() else [list(COLUMNS)]
        if rows[:1] != [list(COLUMNS)] or any(len(row) != len(COLUMNS) or row[0] != self.key.id for row in rows[1:]):
            raise UserError(f"{path} is not as this test's server wrote it, and is left alone. Move it elsewhere.")
        return {(trial, question): answer for _, _, trial, question, answer in rows[1:]}


def serve_listening_test(
    test: str | Path, host: str = "127.0.0.1", port: int = 8000, on_ready: Callable[[str], object] | None = None
) -> None:
    """Serve a listening test until interrupted, and store each answer in `test/answers/` as it is given.

    Args:
        test: The folder that `make_listening_test` wrote. Only its page and its clips are served, and never its key.
        host: The address to listen on. The default is reachable from this machine alone.
        port: The TCP port to listen on. 0 takes any that is free.
        on_ready: Called with the page's URL once the server accepts connections. With None, the URL is logged.
    """
    key, folder = read_key(Path(test)), Path(test) if Path(test).is_dir() else Path(test).parent
    page = served_page(key, folder / "public")
    clips = _clips(key, folder / "public" / "audio")
    check_writable(folder / FOLDER / "listener.csv")
    lock = FileLock(folder / ".serving.lock", blocking=False)
    try:
        with lock, _listening_on(host, port, page.private) as listener:
            app = _application(page.html, clips, AnswerStore(key, folder / FOLDER))
            url = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
            log.info("Answers go to %s. Ctrl-C stops the server, and loses none.", folder / FOLDER)
            (on_ready or log.info)(url)
            web.run_app(app, sock=listener, print=None, access_log=None, handle_signals=False, shutdown_timeout=1)
    except Timeout:
        raise UserError(f"another `timbrezoo listen serve` is serving {folder}. Stop that one first.") from None


def _clips(key: Key, folder: Path) -> dict[str, Path]:
    """The only files that may be asked for, by name."""
    present = {path.name: path for path in folder.glob("*")}
    wanted = {clip for trial in key.trials for clip in trial.clips}
    if missing := wanted - present.keys():
        raise UserError(f"{folder} lacks {len(missing)} of the test's clips. Make the test again, with the same flags.")
    return {name: path for name, path in present.items() if name in wanted or name == "credits.txt"}


def _listening_on(host: str, port: int, private: bool) -> socket.socket:
    if not 0 <= port < 2**16:
        raise UserError(f"--port must be from 0 to 65535, and not {port}.")
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda one: one[0] != socket.AF_INET)
        if private and not ipaddress.ip_address(address[0]).is_loopback:
            raise UserError("this test was made with --private, and its audio may not be hosted. Leave out --host.")
        return socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        raise UserError(f"cannot listen on {host!r}, port {port}: {error}. Choose another --host or --port.") from error


def _application(html: str, clips: dict[str, Path], store: AnswerStore) -> web.Application:
    async def show_page(_: web.Request) -> web.Response:
        return web.Response(text=html, content_type="text/html", headers=_HEADERS | {"Cache-Control": "no-cache"})

    async def send_clip(request: web.Request) -> web.FileResponse:
        if request.match_info["name"] not in clips:
            raise web.HTTPNotFound
        return web.FileResponse(clips[request.match_info["name"]], headers=_HEADERS)

    async def store_answers(request: web.Request) -> web.Response:
        if request.content_type != "application/json":  # which another site's page cannot send without leave
            raise web.HTTPUnsupportedMediaType(text="answers must be sent as application/json")
        if (request.content_length or 0) > MAX_REQUEST_BYTES:
            raise web.HTTPRequestEntityTooLarge(MAX_REQUEST_BYTES, request.content_length or 0)
        try:
            # `add` does not yield to the event loop, so two requests never write one file at once.
            completed = store.add(*_parsed(await request.read(), store.key.id))
        except UserError as error:
            log.warning("%s", error)
            raise web.HTTPServiceUnavailable(text="the server cannot store answers at the moment") from error
        except ValueError as error:
            raise web.HTTPBadRequest(text=str(error), headers=_HEADERS) from error
        return web.json_response({"completed": completed})

    app = web.Application(client_max_size=MAX_REQUEST_BYTES)
    app.add_routes([web.get("/", show_page), web.get("/index.html", show_page)])
    app.add_routes([web.get("/audio/{name}", send_clip), web.post("/answers", store_answers)])
    return app


def _parsed(body: bytes, test_id: str) -> tuple[str, Given]:
    """The listener's id and answers, from `{"test": ..., "listener": ..., "answers": [[trial, question, answer]]}`."""
    try:
        sent = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise ValueError("the request is not JSON") from error
    match sent:
        case {"test": str(test), "listener": str(listener), "answers": list(rows)} if all(map(_is_row, rows)):
            if test != test_id:
                raise ValueError("this server has another test than the page")
            return listener, {(trial, question): answer for trial, question, answer in rows}
    raise ValueError("the request needs a test, a listener and a list of answers")


def _is_row(row: object) -> bool:
    return isinstance(row, list) and len(row) == 3 and all(isinstance(cell, str) for cell in row)
