"""The built-in suites by name. Nothing here is slow to import."""

EMBEDDED = {
    "quick": "the first 12 cases of solo",
    "solo": "96 melodies of 4 s, to violin, cello, trumpet and saxophone",
    "solo-foreign": "solo, rendered from FluidR3, which no per-target method trained on",
    "poly": "48 clips of 4 s in two to four voices, piano to guitar and back",
    "unseen": "48 clips of 8 s between instruments that no method or judge trained on",
    "ensemble": "48 clips of 10 s of several instruments at once, to transcribe and to re-orchestrate",
}
FETCHED = {
    "real": "96 melodies of real players, to violin, cello, trumpet and saxophone",
    "real-any": "112 clips of real players, chords too, to each of 14 instruments",
}
# Of every suite, a user's own too, since all share the judges and the formulas. Results of two versions never mix.
VERSION = 3
VALIDATION = "-val"  # the suffix that names a suite's validation split, which all tuning uses
FOREIGN_SOUNDFONT = "fluidr3"
CORPUS_SUITES = ("urmp", "vocalset", "lakh", "musescore")
