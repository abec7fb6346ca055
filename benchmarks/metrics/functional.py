"""Each metric as a function that scores one clip, one piano roll, or one set of embedded clips."""

from benchmarks.metrics.clip import Clip
from benchmarks.metrics.distributions import Embedded, fad, kad, set_distances, undefined_reason
from benchmarks.metrics.embeddings import load_embedding
from benchmarks.metrics.pitch import f0_accuracy, f0_cents, multipitch_f1, pitch_jaccard
from benchmarks.metrics.rolls import crossover_accuracy, histogram_intersection, instrument_auc, transcription_accuracy
from benchmarks.metrics.spectral import (
    amt_piece,
    chroma_similarity,
    dtw_f0,
    dtw_loudness,
    dynamics_error,
    lsd,
    masked_chroma,
    mrstft,
    reconstruction_lsd,
)
from benchmarks.metrics.timbre import (
    amt_instrument,
    amt_naming,
    classifier_accuracy,
    heard_as,
    masked_accuracy,
    masked_triplet,
    tagger_probability,
    timbre_triplet,
)
from benchmarks.metrics.timing import lag_ms, onset_f1, steady_latency, without_latency

__all__ = [
    "Clip",
    "Embedded",
    "amt_instrument",
    "amt_naming",
    "amt_piece",
    "chroma_similarity",
    "classifier_accuracy",
    "crossover_accuracy",
    "dtw_f0",
    "dtw_loudness",
    "dynamics_error",
    "f0_accuracy",
    "f0_cents",
    "fad",
    "heard_as",
    "histogram_intersection",
    "instrument_auc",
    "kad",
    "lag_ms",
    "load_embedding",
    "lsd",
    "masked_accuracy",
    "masked_chroma",
    "masked_triplet",
    "mrstft",
    "multipitch_f1",
    "onset_f1",
    "pitch_jaccard",
    "reconstruction_lsd",
    "set_distances",
    "steady_latency",
    "tagger_probability",
    "timbre_triplet",
    "transcription_accuracy",
    "undefined_reason",
    "without_latency",
]
