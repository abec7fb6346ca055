"""The page on which a listener takes a test."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from benchmarks.listening.key import Key
from benchmarks.records.result import Credit
from benchmarks.reporting.listening_questions import KINDS
from benchmarks.reporting.templating import render
from timbrekit.errors import UserError
from timbrekit.io.limits import MAX_LISTENER_ID_LENGTH
from timbrekit.io.text import read_text

_BODY = '<body data-answers="downloaded">'
_AGAIN = "Make the test again, with the same flags."


@dataclass(frozen=True)
class ServedPage:
    """A page that sends its answers to the server. If it is `private`, its audio may not be hosted."""

    html: str
    private: bool


def page(key: Key, trials: int, credits: Sequence[Credit] = (), completion: str | None = None) -> str:
    """The test's HTML. Each listener draws trials from `pools`: one for each kind's real trials, and one per anchor."""
    pools: dict[tuple[str, str], list[dict[str, object]]] = {}
    for trial in key.trials:
        pools.setdefault((trial.kind, trial.anchor or ""), []).append({"id": trial.id, "clips": trial.clips})
    real = [kind for kind, anchor in pools if not anchor]
    draws = {kind: len(range(place, trials, len(real))) for place, kind in enumerate(real)}
    blocks = [
        {
            "kind": name,
            "pools": [
                {"draw": 1 if anchor else draws[kind], "trials": own}
                for (kind, anchor), own in pools.items()
                if kind == name
            ],
        }
        for name in KINDS
    ]
    return _rendered(key.id, blocks, credits, completion)


def served_page(key: Key, public: Path) -> ServedPage:
    """The page in `public`, set to send its answers. One that is too old to send them is made anew from its trials."""
    html = read_text(path := public / "index.html", kind="a listening test's page")
    found = re.search(r"^const TEST = (\{.*\});$", html, re.MULTILINE)
    try:
        test = json.loads(found[1]) if found else {}
    except ValueError:
        test = {}
    if test.get("id") != key.id or "blocks" not in test:
        raise UserError(f"{path} is not the page of the test {key.id}. {_AGAIN}")
    if _BODY not in html:
        if (public / "audio" / "credits.txt").exists():  # the credits and their terms would be lost
            raise UserError(f"{path} is of an earlier version, and cannot send answers. {_AGAIN}")
        html = _rendered(key.id, test["blocks"], (), None)
    return ServedPage(html.replace(_BODY, '<body data-answers="sent">', 1), bool(test.get("private")))


def check_completion(link: str) -> None:
    """Refuse a completion link that is not a web address."""
    try:
        parts = urlsplit(link)
    except ValueError as error:
        raise UserError(f"--completion {link!r} is not an address: {error}.") from error
    if parts.scheme not in ("http", "https") or not parts.netloc:
        raise UserError(f"--completion {link!r} must start with https:// or http://. Copy the whole link.")


def _rendered(test_id: str, blocks: object, credits: Sequence[Credit], completion: str | None) -> str:
    private = not all(credit.hostable for credit in credits)
    test = {"id": test_id, "blocks": blocks, "completion": completion, "private": private}
    return render("listening.html", kinds=KINDS, credits=credits, test=test, longest_id=MAX_LISTENER_ID_LENGTH)
