"""The judges that come with the package, each loaded once."""

from functools import cache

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
