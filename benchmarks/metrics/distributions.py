"""FAD and KAD: distances between two sets of embedded clips.

One sample is the embedding of one second. The seconds of a clip are correlated, and so are outputs that were made from
one input. KAD therefore leaves out every pair of samples that share a clip or a source.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from timbrekit.errors import UserError
from timbrekit.hashing import seed_from

KAD_SCALE = 100
_DEALS = 8  # on a dozen clips, the luck of one deal moves KAD by several units
_MOST_FOR_BANDWIDTH = 4096  # samples, whose distances take 67 MB


@dataclass(frozen=True, eq=False)
class Embedded:
    """The samples of one clip, and where the clip came from.

    Args:
        windows: The embedding of each second, shaped (seconds, size).
        sources: For a real clip, its own identifier. For an output, those of its case's clips.
    """

    windows: np.ndarray
    sources: frozenset[str] = frozenset()


Clips = Iterable[Embedded | ArrayLike]


@dataclass(frozen=True)
class SetDistances:
    """`fad` and `kad`, or None for both and the `reason`. The counts are of all the clips that have a sample."""

    fad: float | None
    kad: float | None
    output_clips: int
    output_samples: int
    real_clips: int
    real_samples: int
    reason: str | None = None


def fad(outputs: Clips, real: Clips) -> float | None:
    """Fréchet audio distance (Kilgour et al., 2019) between Gaussians fitted to two sets of embeddings.

    It is biased upwards, and the more so the fewer the clips, so compare it only between sets of equal size.

    Args:
        outputs: The system's clips, each an `Embedded` or an array shaped (seconds, size). A matrix shaped
            (clips, size) is a set with one sample for each clip.
        real: The clips that the outputs should sound like, in the same form.

    Returns:
        The distance, 0 or more. Lower is better. None if `undefined_reason` gives a reason.
    """
    sets = _sets(outputs, real)
    return None if _reason(*sets) else _fad(*sets)


def kad(outputs: Clips, real: Clips) -> float | None:
    """Kernel audio distance (Chung et al., 2025): 100 times the unbiased squared maximum mean discrepancy.

    The kernel is Gaussian, and its bandwidth is the median distance between the samples of `real`. Each pair of
    unrelated clips counts equally, with the mean kernel between their samples.

    Args:
        outputs: The system's clips, each an `Embedded` or an array shaped (seconds, size). A matrix shaped
            (clips, size) is a set with one sample for each clip.
        real: The clips that the outputs should sound like, in the same form.

    Returns:
        The distance, which scatters about 0 for two sets from one source, and so can be negative. Lower is better.
        None if `undefined_reason` gives a reason.
    """
    sets = _sets(outputs, real)
    return None if _reason(*sets) else _kad(*sets)


def undefined_reason(outputs: Clips, real: Clips) -> str | None:
    """Why `fad` and `kad` are undefined on two sets.

    Args:
        outputs: The system's clips, as `fad` takes them.
        real: The clips that the outputs should sound like, in the same form.

    Returns:
        The reason as a clause, or None if both are defined.
    """
    return _reason(*_sets(outputs, real))


def set_distances(outputs: Sequence[Embedded], real: Sequence[Embedded]) -> SetDistances:
    """`fad` and `kad` of one target, such that no output is compared with a clip of its own case.

    The real clips are dealt into two halves, in eight ways. Each half is compared with the outputs that have none of
    its clips as a source, and the results are averaged. So `set_distances(real, real)` compares one half with the
    other, which is the floor of real against real.

    Args:
        outputs: The system's clips for the target. The sources of each are the clips of its case.
        real: Real clips of the target. Each has one source, and those that share it stay in one half.

    Returns:
        Both distances with the numbers of clips and samples, or the reason why they are undefined.
    """
    made, wanted = _sets(outputs, real)
    counts = len(made), sum(len(one.windows) for one in made), len(wanted), sum(len(one.windows) for one in wanted)
    names = {name for clip in wanted for name in clip.sources}
    if len(names) < 4:
        return SetDistances(None, None, *counts, f"too few real clips: 4 are needed, and the target has {len(names)}")
    folds = [
        ([one for one in made if not one.sources & half], [one for one in wanted if one.sources & half])
        for half in _halves(names)
    ]
    reasons = [_reason(*fold) for fold in folds]
    if all(reasons):
        return SetDistances(None, None, *counts, f"against half of the real clips, {reasons[0]}")
    values = np.mean([(_fad(*fold), _kad(*fold)) for fold, why in zip(folds, reasons, strict=True) if not why], axis=0)
    return SetDistances(float(values[0]), float(values[1]), *counts)


def _halves(names: set[str]) -> Iterator[set[str]]:
    for deal in range(_DEALS):
        shuffled = [name for _, name in sorted((seed_from(deal, name), name) for name in names)]
        yield from (set(shuffled[::2]), set(shuffled[1::2]))


def _fad(first: Sequence[Embedded], second: Sequence[Embedded]) -> float:
    (mean, root), (real_mean, real_root) = _gaussian(first), _gaussian(second)
    # The trace of the root of the covariances' product, which stays exact when there are fewer samples than dimensions.
    shared = np.linalg.svd(root @ real_root.T, compute_uv=False).sum()
    return max(float(np.sum((mean - real_mean) ** 2) + np.sum(root**2) + np.sum(real_root**2) - 2 * shared), 0.0)


def _kad(first: Sequence[Embedded], second: Sequence[Embedded]) -> float:
    width = _bandwidth(second)
    within = _mean_kernel(first, first, width) + _mean_kernel(second, second, width)
    return KAD_SCALE * (within - 2 * _mean_kernel(first, second, width))


def _reason(first: Sequence[Embedded], second: Sequence[Embedded]) -> str | None:
    for name, clips in (("outputs", first), ("real clips", second)):
        if not any(_unrelated(*pair) for pair in combinations(clips, 2)):
            return f"too few {name}: two that share no source are needed, and the set has {len(clips)} in all"
    if not any(_unrelated(one, other) for one in first for other in second):
        return "every output was made from every real clip"
    return None if _bandwidth(second) > 0 else "most of the real clips are identical"


def _sets(outputs: Clips, real: Clips) -> tuple[list[Embedded], list[Embedded]]:
    first, second = _in_order(outputs), _in_order(real)
    if len(sizes := {clip.windows.shape[1] for clip in (*first, *second)}) > 1:
        raise UserError(f"the embeddings have different sizes: {sorted(sizes)}. Embed every clip with one model.")
    return first, second


def _in_order(clips: Clips) -> list[Embedded]:
    """The clips that have samples, in float64, and in an order of their own so that sums always round alike."""
    found = []
    for clip in clips:
        given, sources = (clip.windows, clip.sources) if isinstance(clip, Embedded) else (clip, frozenset())
        windows = np.atleast_2d(np.asarray(given)).astype(np.float64)
        if windows.ndim != 2 or not np.isfinite(windows).all():
            raise UserError(
                f"a clip's embeddings must be finite and shaped (seconds, size); these are {windows.shape}."
            )
        if windows.size:
            found.append(Embedded(windows, sources))
    return sorted(found, key=lambda clip: (clip.windows.tobytes(), sorted(clip.sources)))


def _samples(clips: Sequence[Embedded]) -> np.ndarray:
    return np.concatenate([clip.windows for clip in clips])


def _unrelated(one: Embedded, other: Embedded) -> bool:
    return one is not other and one.sources.isdisjoint(other.sources)


def _gaussian(clips: Sequence[Embedded]) -> tuple[np.ndarray, np.ndarray]:
    """The samples' mean, and a matrix R for which R.T @ R is their covariance."""
    samples = _samples(clips)
    mean = samples.mean(axis=0)
    return mean, np.linalg.qr(samples - mean, mode="r") / np.sqrt(len(samples) - 1)


def _bandwidth(clips: Sequence[Embedded]) -> float:
    samples = _samples(clips)
    return float(np.median(pdist(samples[:: -(-len(samples) // _MOST_FOR_BANDWIDTH)])))


def _mean_kernel(first: Sequence[Embedded], second: Sequence[Embedded], bandwidth: float) -> float:
    """The mean, over the pairs of unrelated clips, of the mean kernel between their samples."""
    samples, lengths = _samples(second), np.array([len(clip.windows) for clip in second])
    norms, starts, means = np.sum(samples**2, axis=1), np.cumsum(lengths) - lengths, []
    for clip in first:
        squares = np.sum(clip.windows**2, axis=1)[:, None] + norms - 2 * clip.windows @ samples.T
        by_clip = np.add.reduceat(np.exp(-squares / (2 * bandwidth**2)).mean(axis=0), starts) / lengths
        means.append(by_clip[[_unrelated(clip, other) for other in second]])
    return float(np.concatenate(means).mean())
