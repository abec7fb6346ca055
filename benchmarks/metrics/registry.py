"""Every metric of a result: its key, direction, meaning and inputs. Nothing here imports torch."""

from dataclasses import dataclass
from typing import Literal

MetricValues = dict[str, float | None]


@dataclass(frozen=True)
class Metric:
    """One metric. For the scope `case`, its function is called as `key(output, *inputs, **options)`.

    Args:
        key: Its name in results, and that of its function.
        better: Which values are better: `higher`, `lower`, or those nearer `zero`.
        meaning: One sentence for the readers of a table.
        scope: What it is computed on: one `case`'s audio, one case's piano `roll`, the seconds of all cases `pooled`,
            the `set` of a target's outputs, or for the `ranking`, a whole suite's other metrics.
        module: The module of `benchmarks.metrics` that has its function.
        inputs: Names from `CaseScorer.inputs`. `a or b` is the first of them that the case has. The metric is undefined
            on a case that lacks an input.
        options: Names from `CaseScorer.inputs` that are passed by keyword, even if they are None.
    """

    key: str
    better: Literal["higher", "lower", "zero"]
    meaning: str
    scope: Literal["case", "roll", "pooled", "set", "ranking"] = "case"
    module: str = ""
    inputs: tuple[str, ...] = ()
    options: tuple[str, ...] = ()


_ALL = (
    Metric(
        "lsd",
        "lower",
        "The log-spectral distance in dB between the mel spectrograms of the output and the ground truth.",
        module="spectral",
        inputs=("truth",),
    ),
    Metric(
        "pitch_jaccard",
        "lower",
        "The fraction of notes that Melodia detects in only one of the output and the ground truth.",
        module="pitch",
        inputs=("truth or content",),
    ),
    Metric(
        "timbre_triplet",
        "lower",
        "The cosine distance from the output's timbre to the target's, in a triplet network's embedding.",
        module="timbre",
        inputs=("truth or reference",),
    ),
    Metric(
        "dtw_f0",
        "lower",
        "The distance between the f0 curves of the output and the content, after dynamic time warping.",
        module="spectral",
        inputs=("content",),
    ),
    Metric(
        "dtw_loudness",
        "lower",
        "The distance between the loudness curves of output and content, after dynamic time warping.",
        module="spectral",
        inputs=("content",),
    ),
    Metric(
        "classifier_accuracy",
        "higher",
        "The fraction of non-silent frames that an instrument classifier labels as the target.",
        module="timbre",
        inputs=("target", "content"),
        options=("probe",),
    ),
    Metric(
        "amt_instrument",
        "higher",
        "A proxy for listeners: how often the timbre is nearer the reference's than the content's.",
        module="timbre",
        inputs=("content", "reference"),
    ),
    Metric(
        "amt_piece",
        "higher",
        "A proxy for listeners: how often the output's piece is picked out of ten by its chroma.",
        module="spectral",
        inputs=("content", "other_pieces"),
    ),
    Metric(
        "amt_naming",
        "higher",
        "A proxy for listeners: how often the classifier labels the whole clip as the target.",
        module="timbre",
        inputs=("target",),
        options=("probe",),
    ),
    Metric(
        "f0_accuracy",
        "higher",
        "Raw pitch accuracy: the fraction of a melody's voiced frames within 50 cents of the right pitch.",
        module="pitch",
        inputs=("melody",),
        options=("any_octave",),
    ),
    Metric(
        "f0_cents",
        "lower",
        "The median absolute error of a melody's pitch, in cents (hundredths of a semitone).",
        module="pitch",
        inputs=("melody",),
        options=("any_octave",),
    ),
    Metric(
        "multipitch_f1",
        "higher",
        "The F-measure of the pitches detected in each frame against those that should sound.",
        module="pitch",
        inputs=("notes or content",),
        options=("any_octave",),
    ),
    Metric(
        "chroma_similarity",
        "higher",
        "The mean cosine similarity between the chroma frames of the output and the content.",
        module="spectral",
        inputs=("content",),
    ),
    Metric(
        "mrstft",
        "lower",
        "The log-spectral distance in dB from the ground truth, with windows that resolve single partials.",
        module="spectral",
        inputs=("truth",),
    ),
    Metric(
        "onset_f1",
        "higher",
        "The F-measure of the output's note onsets against the right ones, within 50 ms.",
        module="timing",
        inputs=("notes or content",),
    ),
    Metric(
        "dynamics_error",
        "lower",
        "How far in dB the loudness contour is from the content's, without gain and each note's decay.",
        module="spectral",
        inputs=("content",),
    ),
    Metric(
        "lag_ms",
        "zero",
        "How late the output is, in milliseconds. It is negative if the output is early.",
        module="timing",
        inputs=("truth or content",),
    ),
    Metric(
        "masked_triplet",
        "lower",
        "The triplet network's distance again, under noise that masks the recording's hiss and rumble.",
        module="timbre",
        inputs=("truth or reference",),
    ),
    Metric(
        "masked_accuracy",
        "higher",
        "The classifier's accuracy under the same noise. Only a case with no ground truth has it.",
        module="timbre",
        inputs=("target", "content", "lone_reference"),
        options=("probe",),
    ),
    Metric(
        "masked_chroma",
        "higher",
        "The chroma similarity under noise that masks the content's own. Only a case with no ground truth has it.",
        module="spectral",
        inputs=("lone_content",),
    ),
    Metric(
        "tagger_probability",
        "higher",
        "A second opinion: the probability that the AudioSet tagger YAMNet gives the target. A hall fools it.",
        module="timbre",
        inputs=("target",),
    ),
    Metric(
        "transcription_accuracy",
        "higher",
        "How well the transcribed notes and their instruments match the musical score.",
        scope="roll",
    ),
    Metric(
        "crossover_accuracy",
        "higher",
        "How well the re-orchestrated notes match the musical score, whatever their instruments.",
        scope="roll",
    ),
    Metric(
        "histogram_intersection",
        "higher",
        "How closely the notes' distribution over instruments matches the reference's.",
        scope="roll",
    ),
    Metric(
        "instrument_auc",
        "higher",
        "The area under the ROC curve for detecting which instruments play in each second.",
        scope="pooled",
    ),
    Metric(
        "fad",
        "lower",
        "Fréchet audio distance between the same sets. It grows as the sets shrink, so read it beside its floor.",
        scope="set",
    ),
    Metric(
        "kad",
        "lower",
        "Kernel audio distance from the outputs to real clips of the target. It is unbiased: about 0 at best.",
        scope="set",
    ),
    Metric(
        "content",
        "higher",
        "How well pitch and chroma are preserved, from 0 for the reference to 1 for the ground truth.",
        scope="ranking",
    ),
    Metric(
        "timbre",
        "higher",
        "How near the sound is to the ground truth, or else to the reference, from 0 for the content to 1.",
        scope="ranking",
    ),
    Metric(
        "score",
        "higher",
        "Content times timbre, so that a copy of either input gets 0 and the ground truth gets 1.",
        scope="ranking",
    ),
)
REGISTRY = {metric.key: metric for metric in _ALL}


def _keys(*scopes: str) -> tuple[str, ...]:
    return tuple(key for key, metric in REGISTRY.items() if metric.scope in scopes)


PER_CASE, ON_ROLLS, (POOLED,), ON_SETS, RANKING = map(_keys, ("case", "roll", "pooled", "set", "ranking"))
METRICS = _keys("case", "roll", "pooled")
HIGHER_IS_BETTER = {key: None if one.better == "zero" else one.better == "higher" for key, one in REGISTRY.items()}
BESIDE_SUITES: dict[str, bool | None] = {"reconstruction_lsd": False}  # no suite's content is on the target instrument
QUALITY = ("kad", "mrstft", "onset_f1", "dynamics_error", "tagger_probability")  # shown beside the score
DEFAULT_EMBEDDING = "classifier"  # for `fad` and `kad`
PROXY_NOTE = "The amt_* metrics are automatic proxies for a listening study, not listeners' answers."
