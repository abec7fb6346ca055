"""A stand-in for the classifier's last layer, for instruments that it has no class for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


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
