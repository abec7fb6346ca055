"""Where a file's bytes come from: GitHub, or a folder. An origin fills a draft, which its caller then checks."""

import logging
import time
from collections.abc import Iterable, Iterator
from http import HTTPStatus
from pathlib import Path
from threading import Event, Lock
from urllib.parse import quote, urlsplit

import requests
from urllib3.exceptions import InvalidHeader, MaxRetryError
from urllib3.util import Retry

from timbrekit.downloads.catalogue import DataFile
from timbrekit.errors import UserError

log = logging.getLogger(__name__)

HOST = "https://raw.githubusercontent.com"
CONNECTIONS = 8  # most files are small, so a fetch spends its time on round trips
TIMEOUT_SECONDS = (10.0, 30.0)  # to connect, and to wait for the next byte
BACKOFF_SECONDS = (0.0, 1.0, 4.0, 15.0)  # before each retry; a transfer that got further starts the series again
LONGEST_WAIT_SECONDS = 600
_BLOCK = 2**16
_WORTH_A_RETRY = (408, 429, 500, 502, 503, 504)
_OTHER_WAY = "or give --from a folder that holds the files (docs/data.md)"


class BadFile(Exception):
    """One file cannot be had, and the fetch goes on. The message is the reason. A `UserError` ends the fetch."""


class _Interrupted(Exception):
    """A transfer failed in a way that another attempt may mend."""


def size_of(draft: Path) -> int:
    return draft.stat().st_size if draft.is_file() else 0


class Origin:
    """Several threads may fill drafts at once. After `close`, none of them writes again."""

    cure: str

    def __init__(self) -> None:
        self.closed = Event()

    def fill(self, file: DataFile, draft: Path) -> None:
        """Put the bytes of `file` in `draft`, which may already hold the first of them."""
        raise NotImplementedError

    def close(self) -> None:
        self.closed.set()

    def _pause(self, seconds: float = 0.0) -> None:
        if self.closed.wait(seconds):
            raise BadFile("the fetch was stopped")

    def _write(self, blocks: Iterable[bytes], file: DataFile, draft: Path, start: int = 0) -> None:
        self._pause()
        with draft.open("ab" if start else "wb") as output:
            for block in blocks:
                self._pause()
                if output.tell() + len(block) > file.size:
                    output.truncate(0)
                    raise BadFile("longer than the catalogue states")
                output.write(block)
                output.flush()


class Folder(Origin):
    """Files laid out as `root/<owner>/<repository>/<path>`."""

    def __init__(self, root: Path) -> None:
        super().__init__()
        if not root.is_dir():
            raise UserError(f"--from {root} is not a folder. Name one that holds <owner>/<repository>/<path>.")
        self.root = root
        self.cure = f"Lay them out as {root}/<owner>/<repository>/<path>, from the commits that `data fetch` lists."

    def fill(self, file: DataFile, draft: Path) -> None:
        self._write(self._blocks(self.root / file.repository.name / file.path), file, draft)

    def _blocks(self, path: Path) -> Iterator[bytes]:
        try:
            if not path.is_file():
                raise BadFile("not in the folder")
            with path.open("rb") as source:
                while block := source.read(16 * _BLOCK):
                    yield block
        except OSError as error:
            raise BadFile(f"cannot be read: {error.strerror}") from error


class GitHub(Origin):
    """Raw files at their repositories' pinned commits, over connections that are kept open.

    The retries are made here because urllib3's own cannot resume a body, and each would wait in one thread alone.
    """

    cure = f"Run the fetch again, {_OTHER_WAY}."

    def __init__(self) -> None:
        super().__init__()
        self._session = requests.Session()
        self._session.headers["Accept-Encoding"] = "identity"  # a range counts the bytes as they are sent
        self._session.auth = lambda request: request  # the files are public, so no login from ~/.netrc is sent
        self._root, self._host = HOST, urlsplit(HOST).netloc
        self._has_answered = False
        self._failures_in_a_row = 0
        self._not_before = 0.0
        self._counting = Lock()

    def fill(self, file: DataFile, draft: Path) -> None:
        furthest, waits = size_of(draft), iter(BACKOFF_SECONDS)
        while True:
            while (delay := self._not_before - time.monotonic()) > 0:
                self._pause(delay)
            self._pause()
            try:
                self._request(file, draft)
                self._failures_in_a_row = 0
                return
            except _Interrupted as error:
                if size_of(draft) > furthest:
                    furthest, waits = size_of(draft), iter(BACKOFF_SECONDS)
                if (wait := next(waits, None)) is None:
                    raise self._giving_up(str(error)) from error
                self._pause(wait)

    def close(self) -> None:
        super().close()
        self._session.close()

    def _request(self, file: DataFile, draft: Path) -> None:
        url = f"{self._root}/{file.repository.name}/{file.repository.commit}/{quote(file.path)}"
        start = size_of(draft)
        headers = {"Range": f"bytes={start}-"} if start else {}
        try:
            with self._session.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as response:
                self._has_answered = True
                self._receive(response, file, draft, start)
        except requests.RequestException as error:
            cause = next(iter(error.args), None)
            if isinstance(cause, MaxRetryError) and not self._has_answered:  # no connection was ever made
                raise UserError(
                    f"cannot reach {self._host} ({_root_cause(error)}). "
                    f"Check the network and HTTPS_PROXY, {_OTHER_WAY}."
                ) from error
            raise _Interrupted(f"the transfer failed: {_root_cause(error)}") from error

    def _receive(self, response: requests.Response, file: DataFile, draft: Path, start: int) -> None:
        status, headers = response.status_code, response.headers
        if status in _WORTH_A_RETRY:
            self._hold_back(response)
            raise _Interrupted(f"HTTP {status}")
        if status == HTTPStatus.OK:  # also from a server that ignores Range
            start = 0
        elif status not in (HTTPStatus.PARTIAL_CONTENT, HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE):
            raise BadFile(f"HTTP {status}")
        elif not headers.get("Content-Range", "").startswith(f"bytes {start}-"):
            draft.unlink(missing_ok=True)
            raise _Interrupted("the server sent the wrong range")
        self._write(response.iter_content(_BLOCK), file, draft, start)
        is_whole = status == HTTPStatus.OK and "Content-Length" in headers  # or else urllib3 would have raised
        if size_of(draft) < file.size and not is_whole:
            raise _Interrupted("the transfer ended early")

    def _hold_back(self, response: requests.Response) -> None:
        """Make every thread wait for as long as the server's Retry-After asks."""
        try:
            seconds = Retry().get_retry_after(response.raw) or 0.0
        except InvalidHeader:
            return
        if seconds > LONGEST_WAIT_SECONDS:
            raise UserError(
                f"{self._host} asks for a wait of {seconds / 60:.0f} minutes. Run the fetch again then, {_OTHER_WAY}."
            )
        with self._counting:
            now = time.monotonic()
            if seconds and self._not_before <= now:
                log.info("%s asks for a wait of %.0f s.", self._host, seconds)
            self._not_before = max(self._not_before, now + seconds)

    def _giving_up(self, reason: str) -> Exception:
        """When file after file uses up its retries, the server or the network is at fault, and the fetch ends."""
        with self._counting:
            self._failures_in_a_row += 1
            if self._failures_in_a_row < CONNECTIONS:
                return BadFile(reason)
        return UserError(f"{self._host} keeps failing ({reason}). Run the fetch again later, {_OTHER_WAY}.")


def _root_cause(error: BaseException) -> str:
    """The innermost error's few words, such as `Connection refused`, without the wrappers of the HTTP libraries."""
    while (inner := error.__cause__ or error.__context__) is not None:
        error = inner
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
