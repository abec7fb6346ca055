"""Each metric as a function that scores one clip, or one piano roll."""

from benchmarks.metrics.clip import Clip
from benchmarks.metrics.pitch import f0_accuracy, f0_cents, multipitch_f1, pitch_jaccard
from benchmarks.metrics.rolls import crossover_accuracy, histogram_intersection, instrument_auc, transcription_accuracy
from benchmarks.metrics.spectral import amt_piece, chroma_similarity, dtw_f0, dtw_loudness, lsd, reconstruction_lsd
from benchmarks.metrics.timbre import amt_instrument, amt_naming, classifier_accuracy, heard_as, timbre_triplet

__all__ = [
    "Clip",
    "amt_instrument",
    "amt_naming",
    "amt_piece",
    "chroma_similarity",
    "classifier_accuracy",
    "crossover_accuracy",
    "dtw_f0",
    "dtw_loudness",
    "f0_accuracy",
    "f0_cents",
    "heard_as",
    "histogram_intersection",
    "instrument_auc",
    "lsd",
    "multipitch_f1",
    "pitch_jaccard",
    "reconstruction_lsd",
    "timbre_triplet",
    "transcription_accuracy",
]
