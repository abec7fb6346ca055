"""The chorales and fiddle tunes in music21's corpus, read from that package and never copied out of it."""

import csv
import warnings
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components
from tqdm import tqdm

from datamodules.tracks import Split, split_of
from timbrekit.hashing import file_digest
from timbrekit.io.cache import cached
from timbrekit.io.files import package_folder, write_atomically

INDEX = Path(__file__).with_name("bach_pieces.tsv")
CHORALES, TUNES = "bach", "ryansMammoth"
OPENING = 24  # intervals compared: two or three lines of a hymn
SAME_TUNE = 0.75  # the fraction of them that must match, in order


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


# Makes `bach_pieces.tsv`: the usable pieces, and which of them share a tune.
# Bach set many hymn tunes several times, and some fiddle tunes appear under two titles. Telling them apart needs every
# score parsed, which takes minutes, so the result is committed. To rewrite it:
#     python -m datamodules.corpora.bach_scores


def build_index() -> list[Piece]:
    names = [
        f"{folder}/{path.name}"
        for folder, pattern in ((CHORALES, "bwv*.mxl"), (TUNES, "*.abc"))
        for path in sorted((corpus_folder() / folder).glob(pattern))
    ]
    names = [name for name in tqdm(names, desc="parsing") if _is_usable(name)]
    outlines = [_outlines(name) for name in names]
    same = np.zeros((len(names), len(names)), dtype=bool)
    for a, b in combinations(range(len(names)), 2):
        same[a, b] = any(_alike(x, y) for x, y in zip(outlines[a], outlines[b], strict=True))
    _, groups = connected_components(same, directed=False)
    return [Piece(name, names[int(np.argmax(groups == group))]) for name, group in zip(names, groups, strict=True)]


def _is_usable(name: str) -> bool:
    score = read_score(name)
    voices = [score[score[:, 3] == voice] for voice in np.unique(score[:, 3])]
    return len(voices) == (4 if name.startswith(CHORALES) else 1) and all(
        len(rows) >= 16 and bool(np.all(rows[1:, 0] >= rows[:-1, 1] - 1e-6)) for rows in voices
    )


def _outlines(name: str) -> list[tuple[int, ...]]:
    """The top voice's opening intervals: of all notes, and (for a chorale) without the ornaments between beats."""
    score = read_score(name)
    melody = score[score[:, 3] == 0]
    plain = melody[melody[:, 0] % 1 == 0] if name.startswith(CHORALES) else melody[:0]
    return [tuple(int(step) for step in np.diff(rows[:, 2]) if step)[:OPENING] for rows in (melody, plain)]


def _alike(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    matcher = SequenceMatcher(None, a, b, autojunk=False)
    return bool(a and b) and matcher.quick_ratio() >= SAME_TUNE and matcher.ratio() >= SAME_TUNE


if __name__ == "__main__":
    lines = ["piece\ttune", *(f"{piece.name}\t{piece.tune}" for piece in build_index())]
    write_atomically(INDEX, "\n".join([*lines, ""]).encode())
