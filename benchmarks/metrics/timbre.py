"""Metrics that use the two judges, and the tagger. A `probe`, if given, predicts in the classifier's place."""

import numpy as np

from benchmarks.judges import shipped
from benchmarks.judges.shipped import Probe
from benchmarks.judges.tagger import CLASSES, tagger, tagger_file
from benchmarks.metrics.clip import Clip, Sound, as_clip
from benchmarks.metrics.masking import masked
from timbrekit.instruments import canonical_name
from timbrekit.pitch import SAMPLE_RATE


def timbre_triplet(output: Sound, wanted: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """Cosine distance (1 minus the cosine) between the triplet network's embeddings (Cífka et al., 2021).

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        wanted: Mono audio of any length that has the right timbre: the ground truth, or else the reference.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The distance, from 0 to 2. Lower is better. None if either clip is silent.
    """
    output, wanted = as_clip(output, sample_rate), as_clip(wanted, sample_rate)
    if output.is_silent or wanted.is_silent:
        return None
    return float(np.sum((output.timbre - wanted.timbre) ** 2) / 2)  # equals 1 - cosine; exactly 0 for equal clips


def masked_triplet(output: Sound, wanted: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """`timbre_triplet` under masking noise, so that an output gains nothing from the hiss or rumble of `wanted`.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        wanted: Mono audio of any length that has the right timbre: the ground truth, or else the reference.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The distance, from 0 to 2, which the noise makes smaller than `timbre_triplet`. Lower is better. None if either
        clip is silent.
    """
    output, wanted = as_clip(output, sample_rate), as_clip(wanted, sample_rate)
    return timbre_triplet(masked(output, wanted), masked(wanted, wanted))


def amt_instrument(output: Sound, content: Sound, reference: Sound, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """A proxy for a listener who is asked whether the output's instrument is the reference's or the content's.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        content: The audio that the system was given, mono, shaped (samples,).
        reference: Other music on the target instrument, mono, shaped (samples,).
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        1 if `timbre_triplet` puts the output nearer the reference than the content, else 0. Higher is better. None if
        any of the clips is silent.
    """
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
    """The fraction of non-silent frames that the classifier labels as `target` (Bitton et al., 2020).

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        target: Name of the target instrument, such as `violin`.
        content: The audio that the system was given. Its non-silent frames are the ones that count, so an output gains
            nothing by falling silent. None counts the output's own non-silent frames.
        probe: A linear probe whose classes and predictions replace the classifier's. None uses the classifier.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The accuracy, from 0 to 1. Higher is better. None if `target` is not one of the classes, or if no frame counts.
    """
    output = as_clip(output, sample_rate)
    content = output if content is None else as_clip(content, sample_rate)
    output = output.fitted_to(content)
    return _accuracy(output, output, target, content, probe)


def masked_accuracy(
    output: Sound,
    target: str,
    content: Sound,
    reference: Sound,
    *,
    probe: Probe | None = None,
    sample_rate: int = SAMPLE_RATE,
) -> float | None:
    """`classifier_accuracy` under masking noise, so that an output gains nothing from the reference's hiss or rumble.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        target: Name of the target instrument, such as `violin`.
        content: The audio that the system was given. Its non-silent frames are the ones that count.
        reference: Other music on the target instrument, mono, shaped (samples,). Its steady noise sets the mask.
        probe: A linear probe whose classes and predictions replace the classifier's. None uses the classifier.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The accuracy, from 0 to 1. Higher is better. None if `target` is not one of the classes, or if no frame counts.
    """
    content = as_clip(content, sample_rate)
    output = as_clip(output, sample_rate).fitted_to(content)
    return _accuracy(output, masked(output, as_clip(reference, sample_rate)), target, content, probe)


def _accuracy(output: Clip, judged: Clip, target: str, content: Clip, probe: Probe | None) -> float | None:
    """The classifier gets `judged`. A frame in which `output` is silent is a miss."""
    classes, target = _classes(probe), canonical_name(target)
    if target not in classes or content.is_silent:
        return None
    right = (_probabilities(judged, probe).argmax(axis=1) == classes.index(target)) & output.judged_frames
    return float(right[content.judged_frames].mean())


def tagger_probability(output: Sound, target: str, *, sample_rate: int = SAMPLE_RATE) -> float | None:
    """The probability that YAMNet gives the target's AudioSet class, averaged over windows of 975 ms, 480 ms apart.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        target: Name of the target instrument, such as `violin`.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The probability, from 0 to 1. Higher is better. None if the data set `tagger` has not been fetched, or if
        AudioSet has no class for `target`.
    """
    output, label = as_clip(output, sample_rate), CLASSES.get(canonical_name(target))
    if label is None or not tagger_file().is_fetched:
        return None
    model = tagger()
    return float(model.probabilities(model.embed(output.samples))[:, model.labels.index(label)].mean())


def amt_naming(
    output: Sound, target: str, *, probe: Probe | None = None, sample_rate: int = SAMPLE_RATE
) -> float | None:
    """A proxy for a listener who is asked to name the output's instrument.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        target: Name of the target instrument, such as `violin`.
        probe: A linear probe whose classes and predictions replace the classifier's. None uses the classifier.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        1 if the whole clip is classified as `target` (see `heard_as`), else 0. Higher is better. None if `target` is
        not one of the classes.
    """
    target = canonical_name(target)
    if target not in _classes(probe):
        return None
    return float(heard_as(output, probe=probe, sample_rate=sample_rate) == target)


def heard_as(output: Sound, *, probe: Probe | None = None, sample_rate: int = SAMPLE_RATE) -> str | None:
    """The instrument that the classifier predicts for a whole clip.

    Args:
        output: The system's audio, mono, shaped (samples,), or a `Clip`.
        probe: A linear probe whose classes and predictions replace the classifier's. None uses the classifier.
        sample_rate: Sample rate of the arrays and tensors given, in Hz. A `Clip` ignores it.

    Returns:
        The name of the class with the highest mean probability over the non-silent frames. None if the clip is silent.
    """
    output = as_clip(output, sample_rate)
    if not output.judged_frames.any():
        return None
    return _classes(probe)[int(_probabilities(output, probe)[output.judged_frames].mean(axis=0).argmax())]


def _classes(probe: Probe | None) -> tuple[str, ...]:
    return (probe or shipped.classifier()).classes


def _probabilities(clip: Clip, probe: Probe | None) -> np.ndarray:
    return clip.probabilities if probe is None else probe.probabilities(clip.embedding)
