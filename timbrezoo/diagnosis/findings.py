"""What `doctor` found."""

from collections import Counter
from dataclasses import asdict, dataclass
from itertools import groupby
from textwrap import fill
from typing import Any, Literal

Status = Literal["ok", "warning", "failed", "skipped"]
REINSTALL = "Mend any failure under `versions` first. If there is none, install timbrezoo again."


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
