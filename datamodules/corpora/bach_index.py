"""Makes `bach_pieces.tsv`: the usable pieces, and which of them share a tune.

Bach set many hymn tunes several times, and some fiddle tunes appear under two titles. Telling them apart needs every
score parsed, which takes minutes, so the result is committed: `python -m datamodules.corpora.bach_index` rewrites it.
"""

from difflib import SequenceMatcher
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components
from tqdm import tqdm

from datamodules.corpora.bach_scores import CHORALES, INDEX, TUNES, Piece, corpus_folder, read_score
from timbrekit.io.files import write_atomically

OPENING = 24  # intervals compared: two or three lines of a hymn
SAME_TUNE = 0.75  # the fraction of them that must match, in order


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
