"""How well each timbre distance agrees with listeners, by the triplet agreement of Tian, Lattner and Saitis (2025).

In each of 21 published studies, listeners rated how unlike every two of its sounds are. Nothing may be trained on
these ratings, and design choices may rest on `DESIGN_STUDIES` alone, so that the other studies stay a test.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist, squareform

from benchmarks.audit.listening_tests import RATINGS, ListeningTest, audit_listening_test
from benchmarks.metrics.functional import Clip, lsd, mrstft, timbre_triplet
from timbrekit.audio import Audio, read_audio
from timbrekit.downloads.catalogue import DataFile, files_of, require
from timbrekit.errors import UserError, first_line, unknown_name
from timbrekit.io.tables import text_table
from timbrekit.progress import progress
from timbrekit.spectra import as_tensor
from timbrekit.spectra.torchaudio_import import torchaudio

DESIGN_STUDIES = ("Grey1977", "Iverson1993_Whole", "Lakatos2000_Harm", "McAdams1995", "Vahidi2020")
MARGIN = 0.1  # two ratings that are no further apart than this have no order
# From examples/results.yaml of tiianhk/timbremetrics, at the commit that is fetched. All are cosine distances.
PUBLISHED = {"MFCCs frame by frame": 0.724, "LAION-CLAP, music": 0.718, "MFCCs averaged over time": 0.696}
_STUDY_RATE = 44_100


@dataclass(frozen=True, eq=False)
class Study:
    """One study's sounds, and its `ratings` of dissimilarity: symmetric, (sounds, sounds), with a maximum of 1."""

    name: str
    sounds: tuple[Audio, ...]
    ratings: np.ndarray

    @cached_property
    def clips(self) -> tuple[Clip, ...]:
        return tuple(Clip(sound.samples, sound.sample_rate) for sound in self.sounds)


Distance = Callable[[Study], np.ndarray]  # gives the distances between a study's sounds, shaped (sounds, sounds)


def load_studies(names: Collection[str] | None = None) -> list[Study]:
    """The studies with these `names`, or all of them, from the fetched data set `ratings`."""
    files: dict[str, list[DataFile]] = {}
    for file in sorted(files_of("ratings"), key=lambda file: file.path):  # a matrix's rows are in this order
        if file.labels["study"] not in RATINGS:
            files.setdefault(file.labels["study"], []).append(file)
    if unknown := [name for name in names or () if name not in files]:
        raise unknown_name("study", unknown[0], files)
    chosen = sorted(files if names is None else names)
    require((file for name in chosen for file in files[name]), "audit listeners")
    return [_study(name, files[name]) for name in chosen]


def agreement(ratings: np.ndarray, distances: np.ndarray) -> float:
    """The triplet agreement of one study, from 0 to 1, where chance is 0.5. Both matrices are (sounds, sounds).

    For each sound, take the pairs of other sounds whose ratings against it differ by more than `MARGIN`, and find the
    fraction that `distances` orders the same way. The result is the mean over sounds. As in the published figures, a
    tie in `distances` is a disagreement, and a sound with no such pair counts as 0.
    """
    fractions = []
    for anchor in range(len(ratings)):
        rated, measured = (np.delete(matrix[anchor], anchor) for matrix in (ratings, distances))
        ordered = rated[:, None] - rated > MARGIN
        fractions.append((ordered & (measured[:, None] > measured)).sum() / max(ordered.sum(), 1))
    return float(np.mean(fractions))


def by_metric(metric: Callable[[Clip, Clip], float | None]) -> Distance:
    """The distance that a metric of an output and its ground truth gives.

    The shorter sound is the output, so a metric that works frame by frame pads it and cuts nothing.
    """

    def distances(study: Study) -> np.ndarray:
        pairs = (sorted(pair, key=lambda clip: len(clip.samples)) for pair in combinations(study.clips, 2))
        return squareform(np.array([metric(*pair) for pair in pairs], dtype=float))

    return distances


def cosine_distances(embeddings: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """The matrix of 1 minus the cosine, given one vector for each sound."""
    return squareform(pdist(np.array(embeddings, dtype=float), "cosine"))


def _classifier_embedding(study: Study) -> np.ndarray:
    return cosine_distances([clip.embedding.mean(axis=0) for clip in study.clips])


def _mean_mfcc(study: Study) -> np.ndarray:
    """The published baseline, which checks the protocol: torchaudio's 40 MFCCs of the sounds at their own level."""
    mfcc = torchaudio.transforms.MFCC(_STUDY_RATE, melkwargs={"n_fft": 2048, "hop_length": 512})
    return cosine_distances([mfcc(as_tensor(sound.at(_STUDY_RATE))).mean(dim=-1).numpy() for sound in study.sounds])


DISTANCES: dict[str, Distance] = {
    "timbre_triplet": by_metric(timbre_triplet),
    "lsd": by_metric(lsd),
    "mrstft": by_metric(mrstft),
    "classifier_embedding": _classifier_embedding,
    "mean_mfcc": _mean_mfcc,
}


@dataclass(frozen=True)
class Agreement:
    """One distance's triplet agreement: over all studies, over `DESIGN_STUDIES`, over the others, and in each.

    Every mean is over sounds, so a larger study counts for more. A mean over no study is None.
    """

    overall: float | None
    design: float | None
    held_out: float | None
    studies: dict[str, float]


@dataclass(frozen=True)
class ListenerAudit:
    """The `Agreement` of each distance, the number of sounds in each study, and the listening tests of systems."""

    distances: dict[str, Agreement]
    sounds: dict[str, int]
    listening_tests: dict[str, ListeningTest] = field(default_factory=dict)

    def as_stored(self) -> dict[str, Any]:
        return asdict(self) | {"design_studies": list(DESIGN_STUDIES), "published": PUBLISHED}

    def tables(self) -> str:
        def cells(*values: float | None) -> list[str]:
            return ["-" if value is None else f"{value:.3f}" for value in values]

        means = [["distance", "all studies", "design studies", "held-out studies", "source"]]
        for name, one in self.distances.items():
            means.append([name, *cells(one.overall, one.design, one.held_out), "measured"])
        means += [[name, *cells(value, None, None), "published"] for name, value in PUBLISHED.items()]
        each = [["study", "sounds", "use", *self.distances]]
        for name, count in self.sounds.items():
            use = "design" if name in DESIGN_STUDIES else "held out"
            each.append([name, str(count), use, *cells(*(one.studies[name] for one in self.distances.values()))])
        tests = "".join(f"\n\n{test.table(name)}" for name, test in self.listening_tests.items())
        return (
            f"{text_table(means)}\n\n{text_table(each)}\n\n"
            "A value is the fraction of triplets that a distance orders as listeners did, averaged over sounds. Chance "
            "is 0.5.\nThe published values are from Tian, Lattner and Saitis (2025); mean_mfcc repeats the last of "
            f"them.\nMake design choices on the design studies alone.{tests}"
        )


def audit_listeners(
    distances: Mapping[str, Distance] | None = None, studies: Collection[str] | None = None
) -> ListenerAudit:
    """Measure how well timbre distances agree with published ratings of dissimilarity. Needs the data set `ratings`.

    Args:
        distances: Functions by name, each of which takes a `Study` and gives the matrix of distances between its
            sounds. None measures the benchmark's own distances, and averaged MFCCs as a baseline.
        studies: Names of the studies to use. None uses all 21, as the published figures do.

    Returns:
        Each distance's triplet agreement, overall and in each study. With neither argument, also how `timbre` orders
        the systems of two published listening tests.
    """
    tests = {name: audit_listening_test(name) for name in RATINGS} if distances is None and studies is None else {}
    distances = DISTANCES if distances is None else distances
    found: dict[str, dict[str, float]] = {name: {} for name in distances}
    sounds = {}
    for study in progress(load_studies(studies), "listeners' ratings", "study"):
        sounds[study.name] = len(study.sounds)
        for name, distance in distances.items():
            matrix = np.asarray(distance(study))
            if matrix.shape != study.ratings.shape or not np.isfinite(matrix).all():
                raise UserError(f"{name} must give a finite matrix shaped {study.ratings.shape} for {study.name}.")
            found[name][study.name] = agreement(study.ratings, matrix)
    return ListenerAudit({name: _summary(values, sounds) for name, values in found.items()}, sounds, tests)


def _summary(values: dict[str, float], sounds: Mapping[str, int]) -> Agreement:
    def mean(names: Sequence[str]) -> float | None:
        weights = [sounds[name] for name in names]
        return float(np.average([values[name] for name in names], weights=weights)) if names else None

    design = [name for name in values if name in DESIGN_STUDIES]
    return Agreement(mean([*values]), mean(design), mean([name for name in values if name not in design]), values)


def _study(name: str, files: Sequence[DataFile]) -> Study:
    (matrix,) = (file.local for file in files if file.labels["kind"] == "matrix")
    try:
        upper = np.triu(np.loadtxt(matrix), 1)
        sounds = tuple(read_audio(file.local) for file in files if file.labels["kind"] == "sound")
    except (ValueError, UserError) as error:
        raise UserError(
            f"a file of the study {name} is damaged ({first_line(error)}). Repair it: timbrezoo data fetch ratings"
        ) from error
    return Study(name, sounds, (upper + upper.T) / upper.max())
