"""What `doctor` found."""

import getpass
import os
import re
import socket
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path
from textwrap import fill
from typing import Any, Literal

Status = Literal["ok", "warning", "failed", "skipped"]
REINSTALL = "Mend any failure under `versions` first. If there is none, install timbrezoo again."
_SECRET_NAME = r"key|token|secret|passw|credential"
_SHORTEST_SECRET = 6  # a shorter value is a switch, as in TOKENIZERS_PARALLELISM=false
_SHORTEST_UNIQUE = 5  # a shorter name may be part of an ordinary word
_USERS = ("USER", "LOGNAME", "USERNAME", "SUDO_USER", "SLURM_JOB_USER", "WANDB_ENTITY", "WANDB_USERNAME")
_HOSTS = (
    "HOSTNAME",
    "COMPUTERNAME",
    "MASTER_ADDR",
    "SLURMD_NODENAME",
    "SLURM_SUBMIT_HOST",
    "SLURM_NODELIST",
    "SLURM_JOB_NODELIST",
)
_SHAPES = (
    (r"(?<=://)(?:[^/\s@]+@)?[^/\s'\"]+", "<host>"),
    (rf"((?:{_SECRET_NAME})\w*(?<!KeyError)['\"]?\s*[=:]\s*['\"]?|Bearer\s+)[^\s'\",;&]{{8,}}", r"\1<secret>"),
    (r"\b(?:(?:hf|gh[pousr]|github_pat|wandb_v\d)_\w{16,}|sk-[\w-]{16,}|AKIA\w{16}|[0-9a-f]{32,})", "<secret>"),
    (r"\b[\w.+-]+@[\w-]+\.[\w.-]*\w", "<user>"),
    (r"(?<![\w.])(?!127\.)\d{1,3}(?:\.\d{1,3}){3}(?!\.?\w)", "<host>"),
    (r"(?<![\w:])(?:[0-9a-f]{1,4}::?){2,7}[0-9a-f]{1,4}(?=\])", "<host>"),
    (r"(?<![\w/])(?:/home/|/Users/|[A-Z]:\\+Users\\+)[^/\\\s'\":]+", "~"),
)


@dataclass(frozen=True)
class Check:
    """One check's outcome. A warning or a failure has a `cure`."""

    group: str
    name: str
    status: Status
    detail: str
    cure: str = ""


class Problem(Exception):
    """How a check ends that does not pass. With no `cure`, it gets the one that was given for the whole check."""

    def __init__(self, detail: str, cure: str = "", status: Status = "failed") -> None:
        super().__init__(detail)
        self.detail, self.cure, self.status = detail, cure, status


@dataclass(frozen=True)
class Diagnosis:
    """Every check, with nothing private in its text. `rank` is 0 but in the further processes of a launcher."""

    checks: tuple[Check, ...]
    rank: int = 0

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.status == "failed"]

    @property
    def passed(self) -> bool:
        return not self.failures

    def as_stored(self) -> dict[str, Any]:
        return {"passed": self.passed, "checks": [asdict(check) for check in self.checks]}

    def report(self) -> str:
        lines = []
        for group, members in groupby(self.checks, lambda check: check.group):
            checks = list(members)
            lines.append(group)
            if brief := [check for check in checks if (group, check.status) == ("versions", "ok")]:
                lines.append(_line("ok", ", ".join(f"{check.name}\xa0{check.detail}" for check in brief)))
            for check in (check for check in checks if check not in brief):
                lines.append(_line(check.status, f"{check.name}: {check.detail}"))
                if check.cure:
                    lines.append(f"{'':11}{check.cure}")  # on one line, so that a command in it can be copied
        counts = Counter(check.status for check in self.checks)
        failed = ", ".join(check.name for check in self.failures)
        verdict = f"Failed: {failed}." if failed else "Nothing failed."
        return "\n".join([*lines, "", f"{verdict} ({', '.join(f'{key}: {count}' for key, count in counts.items())})"])


def _line(status: Status, text: str) -> str:
    label = f"  {status.upper() if status == 'failed' else status:9}"
    wrapped = fill(
        text, 120, initial_indent=label, subsequent_indent=" " * 11, break_long_words=False, break_on_hyphens=False
    )
    return wrapped.replace("\xa0", " ")


# Taking out of a message whatever should not be in a public bug report.


def redacted(text: str) -> str:
    """`text` without keys, tokens, the user's name, home folders, host names or addresses."""
    secrets = [
        value
        for name, value in os.environ.items()
        if re.search(_SECRET_NAME, name, re.IGNORECASE) and len(value) >= _SHORTEST_SECRET
    ]
    for secret in _longest_first(secrets):
        text = text.replace(secret, "<secret>")
    for home in _longest_first(_homes()):
        text = re.sub(rf"{re.escape(home)}(?![\w-])", "~", text)
    for shape, mask in _SHAPES:
        text = re.sub(shape, mask, text, flags=re.IGNORECASE)
    for host in _longest_first(_hosts()):
        text = re.sub(rf"{_as_name(host)}(?:\[[\d,-]+\]|\d+)?(?:\.[\w-]+)*", "<host>", text, flags=re.IGNORECASE)
    for user in _longest_first(_users()):
        text = re.sub(_as_name(user), "<user>", text, flags=re.IGNORECASE)
    return text


def _as_name(name: str) -> str:
    escaped = re.escape(name)
    return escaped if len(name) >= _SHORTEST_UNIQUE else rf"(?<![a-z<]){escaped}(?![a-z])"


def _longest_first(values: Iterable[str]) -> list[str]:
    return sorted(set(filter(None, values)), key=lambda value: (-len(value), value))


def _homes() -> list[str]:
    with suppress(RuntimeError, OSError):  # a container's user may have no home
        return [str(home) for home in (Path.home(), Path.home().resolve()) if home.name]
    return []


def _users() -> list[str]:
    names = [os.environ.get(name, "") for name in _USERS]
    with suppress(KeyError, OSError, ImportError):
        names.append(getpass.getuser())
    with suppress(KeyError, ImportError):
        import pwd

        names.append(pwd.getpwuid(os.getuid()).pw_name)
    return names


def _hosts() -> list[str]:
    """Whole and without their domains. SLURM's `node[07-08,11]` gives `node07`, `node08` and `node11`."""
    names = []
    for value in [socket.gethostname(), *(os.environ.get(name, "") for name in _HOSTS)]:
        for stem, ranges in re.findall(r"([^,\[\]\s]+)(?:\[([\d,-]+)\])?", value):
            names += [f"{stem}[{ranges}]", *(stem + one for one in _numbers(ranges))] if ranges else [stem]
    named = [name for name in names if name != "localhost" and re.search("[A-Za-z]", name)]
    return [*named, *(name.partition(".")[0] for name in named)]


def _numbers(ranges: str) -> list[str]:
    spans = re.findall(r"(\d+)(?:-(\d+))?", ranges)
    return [str(one).zfill(len(first)) for first, last in spans for one in range(int(first), int(last or first) + 1)]
