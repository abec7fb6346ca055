"""The judges that come with the package, each loaded once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.judges.classifier import Classifier
from benchmarks.judges.triplet import Triplet
from checkpoints.shipped import shipped_file
from checkpoints.weights import restore

FOLDER = "judges"


@cache
def classifier() -> Classifier:
    return restore(Classifier, "classifier", shipped_file(FOLDER, "classifier")).requires_grad_(False)


@cache
def triplet() -> Triplet:
    return restore(Triplet, "triplet", shipped_file(FOLDER, "triplet")).requires_grad_(False)


# A stand-in for the classifier's last layer, for instruments that it has no class for.


@dataclass(frozen=True, eq=False)
class Example:
    """A labelled example for the probe: the embeddings of a recording's non-silent frames, (frames, size)."""

    instrument: str
    frames: np.ndarray


class Probe:
    """A linear classifier on the frame classifier's embeddings.

    It uses linear discriminant analysis, which has a closed form, so it is quick, repeatable and has nothing to tune.

    Args:
        examples: Labelled embeddings to train on. Their instruments become the probe's classes.
    """

    def __init__(self, examples: Sequence[Example]) -> None:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        self.classes = tuple(sorted({example.instrument for example in examples}))
        labels = np.concatenate([np.full(len(one.frames), self.classes.index(one.instrument)) for one in examples])
        equal = np.full(len(self.classes), 1 / len(self.classes))
        self._model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.1, priors=equal)
        self._model.fit(np.concatenate([example.frames for example in examples]).astype(np.float64), labels)

    def probabilities(self, frames: np.ndarray) -> np.ndarray:
        """Class probabilities shaped (frames, classes), from embeddings shaped (frames, size)."""
        return self._model.predict_proba(frames.astype(np.float64))
