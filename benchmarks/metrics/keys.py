"""The metrics' names in results, and which way is better. Nothing here imports torch."""

HIGHER_IS_BETTER = {
    "lsd": False,
    "pitch_jaccard": False,
    "timbre_triplet": False,
    "dtw_f0": False,
    "dtw_loudness": False,
    "classifier_accuracy": True,
    "amt_instrument": True,
    "amt_piece": True,
    "amt_naming": True,
    "f0_accuracy": True,
    "f0_cents": False,
    "multipitch_f1": True,
    "chroma_similarity": True,
    "transcription_accuracy": True,
    "crossover_accuracy": True,
    "histogram_intersection": True,
    "instrument_auc": True,
    "content": True,
    "timbre": True,
    "score": True,
}
BESIDE_SUITES = {"reconstruction_lsd": False}  # in no result: a suite's content is never on its target
RANKING = ("content", "timbre", "score")  # these belong to a suite, not to one case
ON_ROLLS = ("transcription_accuracy", "crossover_accuracy", "histogram_intersection")  # of one case's notes
POOLED = "instrument_auc"  # over the seconds of all cases together
METRICS = tuple(key for key in HIGHER_IS_BETTER if key not in RANKING)
PER_CASE = tuple(key for key in METRICS if key not in (*ON_ROLLS, POOLED))  # of one case's audio
PROXY_NOTE = "The amt_* figures are automatic proxies for a listening study, not listeners' answers."

Figures = dict[str, float | None]
