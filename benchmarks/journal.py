"""What a run has finished, so that a stopped run resumes and a repeated one is quick."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.rows import Row
from timbrekit.errors import UserError
from timbrekit.files import write_atomically
from timbrekit.hashing import file_digest

NAME = "progress.jsonl"


@dataclass(frozen=True)
class Done:
    """One finished case.

    Args:
        row: Its figures.
        made_from: The hash of all that decided the output.
        output: The hash of the stored audio file.
        scored_by: The hash of all else that decided the figures.
        seconds: That the output took to make.
        audio_seconds: Its length.
    """

    row: Row
    made_from: str
    output: str
    scored_by: str
    seconds: float
    audio_seconds: float


class Journal:
    """An entry's folder of outputs, with a line appended for each. A line torn by a kill is only done again."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / NAME
        self._done: dict[str, Done] = {}
        with suppress(OSError):
            for line in self.path.read_bytes().splitlines():
                with suppress(ValueError, TypeError, KeyError, AttributeError):
                    stored = json.loads(line)
                    done = Done(**{**stored, "row": Row(**stored["row"])})
                    self._done[done.row.id] = done

    def audio_of(self, case_id: str) -> Path:
        return self.folder / f"{case_id}.wav"

    def find(self, case_id: str, made_from: str) -> Done | None:
        """The record, if the same things would make the output again and the stored file is still that output."""
        done = self._done.get(case_id)
        with suppress(OSError):
            if done and done.made_from == made_from and done.output == file_digest(self.audio_of(case_id)):
                return done
        return None

    def add(self, done: Done) -> None:
        self._done[done.row.id] = done
        try:
            with self.path.open("ab") as file:
                file.write(b"\n" + _line(done))
        except OSError as error:
            raise UserError(f"cannot write {self.path}: {error.strerror}. Choose another --out.") from error

    def drop(self, case_id: str) -> None:
        """Remove our own earlier output of a case that no longer has one, so that it is not taken for this run's."""
        if done := self._done.get(case_id):
            if self.find(case_id, done.made_from):
                self.audio_of(case_id).unlink()
            del self._done[case_id]

    def tidy(self) -> None:
        """Keep only the last line of each case."""
        if self.path.exists():
            write_atomically(self.path, b"\n".join(map(_line, self._done.values())))


def _line(done: Done) -> bytes:
    return json.dumps(asdict(done), allow_nan=False).encode()
