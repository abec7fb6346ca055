"""Metrics that ask the two judges. With a `probe`, it answers in the classifier's place."""

import numpy as np

from benchmarks.judges import shipped
from benchmarks.judges.probe import Probe
from benchmarks.metrics.clip import Clip, Sound, as_clip
from timbrekit.instruments import canonical_name
from timbrekit.pitch import SAMPLE_RATE


def timbre_triplet(output: Sound, wanted: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """1 minus the cosine between the triplet network's embeddings."""
    output, wanted = as_clip(output, sample_rate), as_clip(wanted, sample_rate)
    if output.is_silent or wanted.is_silent:
        return None
    return float(np.sum((output.timbre - wanted.timbre) ** 2) / 2)  # the same, and exactly 0 for one clip twice


def amt_instrument(output: Sound, content: Sound, reference: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """1 if the triplet network puts the output nearer the reference than the content. A proxy for a listener."""
    output = as_clip(output, sample_rate)
    to_content, to_reference = (timbre_triplet(output, one, sample_rate=sample_rate) for one in (content, reference))
    return None if to_content is None or to_reference is None else float(to_reference < to_content)


def classifier_accuracy(
    output: Sound,
    target: str,
    content: Sound | None = None,
    *,
    probe: Probe | None = None,
    sample_rate: int = SAMPLE_RATE,
) -> float | None:
    """The share of sounding frames heard as `target`. None if there is no such class.

    Given the `content`, its frames are the ones that count, so an output gains nothing by falling silent.
    """
    output = as_clip(output, sample_rate)
    content = output if content is None else as_clip(content, sample_rate)
    output, classes, target = output.fitted_to(content), _classes(probe), canonical_name(target)
    if target not in classes or content.is_silent:
        return None
    right = (_probabilities(output, probe).argmax(axis=1) == classes.index(target)) & output.judged_frames
    return float(right[content.judged_frames].mean())


def amt_naming(
    output: Sound, target: str, *, probe: Probe | None = None, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """1 if the whole clip is heard as `target`. None if there is no such class. A proxy for a listener."""
    target = canonical_name(target)
    if target not in _classes(probe):
        return None
    return float(heard_as(output, probe=probe, sample_rate=sample_rate) == target)


def heard_as(output: Sound, *, probe: Probe | None = None, sample_rate: int = SAMPLE_RATE) -> str | None:
    """The class with the highest mean chance over the sounding frames. None for silence."""
    output = as_clip(output, sample_rate)
    if not output.judged_frames.any():
        return None
    return _classes(probe)[int(_probabilities(output, probe)[output.judged_frames].mean(axis=0).argmax())]


def _classes(probe: Probe | None) -> tuple[str, ...]:
    return (probe or shipped.classifier()).classes


def _probabilities(clip: Clip, probe: Probe | None) -> np.ndarray:
    return clip.probabilities if probe is None else probe.probabilities(clip.embedding)
