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
MEANINGS = {
    "score": "Content times timbre, so that a copy of either input gets 0 and the truth gets 1.",
    "content": "How much of the music is kept: pitch and chroma, from 0 for the reference to 1 for the truth.",
    "timbre": "How far the sound has moved to the target, by both judges, from 0 for the content to 1 for the truth.",
    "lsd": "The distance in dB between the output's and the truth's mel spectrograms.",
    "pitch_jaccard": "The share of notes that Melodia hears in only one of the output and the truth.",
    "timbre_triplet": "How unlike the target the output sounds to a network trained to tell instruments apart.",
    "dtw_f0": "How far the output's pitch curve lies from the content's, after time warping.",
    "dtw_loudness": "How far the output's loudness curve lies from the content's, after time warping.",
    "classifier_accuracy": "The share of sounding frames that an instrument classifier hears as the target.",
    "amt_instrument": "A proxy for listeners: how often the timbre is nearer the reference's than the content's.",
    "amt_piece": "A proxy for listeners: how often the output's piece is picked out of ten by its chroma.",
    "amt_naming": "A proxy for listeners: how often the classifier names the whole clip as the target.",
    "f0_accuracy": "The share of a melody's frames that are played within 50 cents of the right pitch.",
    "f0_cents": "The median error of a melody's pitch, in hundredths of a semitone.",
    "multipitch_f1": "The F-measure of the pitches that are heard in each frame against those that should sound.",
    "chroma_similarity": "The mean cosine between the output's and the content's pitch classes, frame by frame.",
    "transcription_accuracy": "How well the transcribed notes and their instruments match the score.",
    "crossover_accuracy": "How well the re-orchestrated notes match the score, whoever plays them.",
    "histogram_intersection": "How closely the re-orchestration shares out the notes as the reference does.",
    "instrument_auc": "The area under the ROC curve for which instruments play in each second.",
}
BESIDE_SUITES = {"reconstruction_lsd": False}  # in no result: a suite's content is never on its target
RANKING = ("content", "timbre", "score")  # these belong to a suite, not to one case
ON_ROLLS = ("transcription_accuracy", "crossover_accuracy", "histogram_intersection")  # of one case's notes
POOLED = "instrument_auc"  # over the seconds of all cases together
METRICS = tuple(key for key in HIGHER_IS_BETTER if key not in RANKING)
PER_CASE = tuple(key for key in METRICS if key not in (*ON_ROLLS, POOLED))  # of one case's audio
PROXY_NOTE = "The amt_* figures are automatic proxies for a listening study, not listeners' answers."

MetricValues = dict[str, float | None]
