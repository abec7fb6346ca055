"""The metrics' names in results, and which way is better. Nothing here imports torch."""

HIGHER_IS_BETTER: dict[str, bool | None] = {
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
    "mrstft": False,
    "onset_f1": True,
    "dynamics_error": False,
    "lag_ms": None,  # signed, and best at 0
    "transcription_accuracy": True,
    "crossover_accuracy": True,
    "histogram_intersection": True,
    "instrument_auc": True,
    "fad": False,
    "kad": False,
    "content": True,
    "timbre": True,
    "score": True,
}
MEANINGS = {
    "score": "Content times timbre, so that a copy of either input gets 0 and the ground truth gets 1.",
    "content": "How well pitch and chroma are preserved, from 0 for the reference to 1 for the ground truth.",
    "timbre": "How close both judges find the timbre to the target, from 0 for the content to 1 for the ground truth.",
    "kad": "Kernel audio distance from the outputs to real clips of the target. It is unbiased: about 0 at best.",
    "fad": "Fréchet audio distance between the same sets. It grows as the sets shrink, so read it beside its floor.",
    "mrstft": "The log-spectral distance in dB from the ground truth, with windows that resolve single partials.",
    "onset_f1": "The F-measure of the output's note onsets against the right ones, within 50 ms.",
    "dynamics_error": "How far in dB the loudness contour is from the content's, without gain and each note's decay.",
    "lag_ms": "How late the output is, in milliseconds. It is negative if the output is early.",
    "lsd": "The log-spectral distance in dB between the mel spectrograms of the output and the ground truth.",
    "pitch_jaccard": "The fraction of notes that Melodia detects in only one of the output and the ground truth.",
    "timbre_triplet": "The cosine distance from the output's timbre to the target's, in a triplet network's embedding.",
    "dtw_f0": "The distance between the f0 curves of the output and the content, after dynamic time warping.",
    "dtw_loudness": "The distance between the loudness curves of output and content, after dynamic time warping.",
    "classifier_accuracy": "The fraction of non-silent frames that an instrument classifier labels as the target.",
    "amt_instrument": "A proxy for listeners: how often the timbre is nearer the reference's than the content's.",
    "amt_piece": "A proxy for listeners: how often the output's piece is picked out of ten by its chroma.",
    "amt_naming": "A proxy for listeners: how often the classifier labels the whole clip as the target.",
    "f0_accuracy": "Raw pitch accuracy: the fraction of a melody's voiced frames within 50 cents of the right pitch.",
    "f0_cents": "The median absolute error of a melody's pitch, in cents (hundredths of a semitone).",
    "multipitch_f1": "The F-measure of the pitches detected in each frame against those that should sound.",
    "chroma_similarity": "The mean cosine similarity between the chroma frames of the output and the content.",
    "transcription_accuracy": "How well the transcribed notes and their instruments match the musical score.",
    "crossover_accuracy": "How well the re-orchestrated notes match the musical score, whatever their instruments.",
    "histogram_intersection": "How closely the notes' distribution over instruments matches the reference's.",
    "instrument_auc": "The area under the ROC curve for detecting which instruments play in each second.",
}
BESIDE_SUITES: dict[str, bool | None] = {  # in no result file
    "reconstruction_lsd": False,  # no suite's content is on the target instrument
}
DEFAULT_EMBEDDING = "classifier"  # for `fad` and `kad`
RANKING = ("content", "timbre", "score")  # computed for a whole suite, not for one case
ON_ROLLS = ("transcription_accuracy", "crossover_accuracy", "histogram_intersection")  # on one case's notes
POOLED = "instrument_auc"  # computed over the seconds of all cases together
ON_SETS = ("fad", "kad")  # computed on all of a target's outputs, and so only in a summary
QUALITY = ("kad", "mrstft", "onset_f1", "dynamics_error")  # shown beside the score, which says little of them
METRICS = tuple(key for key in HIGHER_IS_BETTER if key not in (*RANKING, *ON_SETS))
PER_CASE = tuple(key for key in METRICS if key not in (*ON_ROLLS, POOLED))  # computed on one case's audio
PROXY_NOTE = "The amt_* metrics are automatic proxies for a listening study, not listeners' answers."

MetricValues = dict[str, float | None]
