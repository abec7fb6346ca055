"""A stand-in for the classifier's last layer, for instruments that it has no class for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from timbrekit.compat import with_former_names


@dataclass(frozen=True, eq=False)
class Example:
    """The classifier's embedding of a recording's sounding frames, (frames, size)."""

    instrument: str
    frames: np.ndarray


@with_former_names
class Probe:
    """Linear discriminant analysis: it has a closed form, so it is quick, repeatable and has nothing to tune."""

    def __init__(self, examples: Sequence[Example]) -> None:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        self.classes = tuple(sorted({example.instrument for example in examples}))
        labels = np.concatenate([np.full(len(one.frames), self.classes.index(one.instrument)) for one in examples])
        equal = np.full(len(self.classes), 1 / len(self.classes))
        self._model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.1, priors=equal)
        self._model.fit(np.concatenate([example.frames for example in examples]).astype(np.float64), labels)

    def probabilities(self, frames: np.ndarray) -> np.ndarray:
        """(frames, classes), each row summing to 1."""
        return self._model.predict_proba(frames.astype(np.float64))
