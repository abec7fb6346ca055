"""The chorales and fiddle tunes in music21's corpus, read from that package and never copied out of it."""

import csv
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from datamodules.splits import Split, split_of
from timbrekit.hashing import file_digest
from timbrekit.io.cache import cached
from timbrekit.io.files import package_folder

INDEX = Path(__file__).with_name("bach_pieces.tsv")
CHORALES, TUNES = "bach", "ryansMammoth"


@dataclass(frozen=True)
class Piece:
    """`name` is the file's path in the corpus. Settings of one melody have the same `tune`, and so the same split."""

    name: str
    tune: str

    @property
    def is_chorale(self) -> bool:
        return self.name.startswith(f"{CHORALES}/")

    @property
    def split(self) -> Split:
        return split_of(self.tune)


@cache
def pieces(split: Split | None = None) -> tuple[Piece, ...]:
    """The four-part chorales and the one-voice tunes, of one split or of all."""
    with INDEX.open(encoding="utf-8", newline="") as file:
        listed = [Piece(row["piece"], row["tune"]) for row in csv.DictReader(file, delimiter="\t")]
    return tuple(piece for piece in listed if split in (None, piece.split))


def corpus_folder() -> Path:
    return package_folder("music21") / "corpus"


@cache
def read_score(name: str) -> np.ndarray:
    """A piece as rows of (start, end, MIDI pitch, voice), with times in quarter notes and voice 0 on top."""
    path = corpus_folder() / name
    return np.array(cached("scores", ("music21", 1, file_digest(path)), lambda: _parse(path)))


def _parse(path: Path) -> np.ndarray:
    from music21 import converter, stream

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        score = converter.parse(path, forceSource=True, storePickle=False)
    rows: list[tuple[float, float, int, int]] = []
    for voice, part in enumerate(score.getElementsByClass(stream.Part)):
        for note in part.flatten().notes:
            if note.quarterLength == 0 or not note.pitches:  # grace notes and chord symbols
                continue
            start, pitch = float(note.offset), max(p.midi for p in note.pitches)
            end = float(note.offset + note.quarterLength)
            tied = note.tie is not None and note.tie.type != "start"
            if tied and rows and rows[-1][1:] == (start, pitch, voice):
                start = rows.pop()[0]
            rows.append((start, end, pitch, voice))
    return np.array(rows, dtype=np.float64).reshape(-1, 4)
