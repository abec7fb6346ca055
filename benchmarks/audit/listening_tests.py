"""How well `timbre` orders whole systems as listeners did, in two published listening tests with a ground truth.

Both took part in the choice of the formula, so they are a check of it, and no longer a test.
"""

from dataclasses import dataclass

from scipy.stats import spearmanr

from benchmarks.records.aggregation import summarise
from benchmarks.records.row import Row
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.case import Case, Recorded, Replayed
from timbrekit.audio import read_audio
from timbrekit.downloads.catalogue import DataFile, files_of, require
from timbrekit.io.tables import text_table
from timbrekit.progress import progress

# The listeners' mean for each system, from 0 to 100, as each test's demo page gives it.
RATINGS = {
    "ViolinDiff": {"window_gm": 5.0, "magenta": 44.0, "perfdiff": 59.0, "no_bend": 67.0, "bend": 71.0},
    "WaveTransfer": {
        "MusicSTAR": 23.46,
        "DiffTransfer": 29.81,
        "Model1_with_BDDM_20_only_mixtures": 53.72,
        "Model1_with_WG6_only_mixtures": 55.12,
        "Model3_with_WG6": 57.48,
        "Model3_with_BDDM_20": 64.84,
    },
}
MEASURES = {"timbre": 1, "mrstft": -1, "masked_triplet": -1, "timbre_triplet": -1}  # -1 where lower is better
_SOURCE = "clarinet"  # ViolinDiff starts from MIDI, so its content is the ground truth played again, as in `paired:`


@dataclass(frozen=True)
class ListeningTest:
    """Each system's `listeners` mean and measures, and each measure's Spearman correlation with the listeners."""

    systems: dict[str, dict[str, float]]
    spearman: dict[str, float]

    def table(self, name: str) -> str:
        rows = [[system, *(f"{value:.3g}" for value in own.values())] for system, own in self.systems.items()]
        last = ["Spearman correlation", "", *(f"{value:.2f}" for value in self.spearman.values())]
        return text_table([[name, "listeners", *self.spearman], *rows, last])


def audit_listening_test(name: str) -> ListeningTest:
    """Score the stimuli of a test in `RATINGS`, from the fetched data set `ratings`."""
    files = [file for file in files_of("ratings") if file.labels["study"] == name]
    require(files, "audit listeners")
    excerpts: dict[str, dict[str, DataFile]] = {}
    for file in files:
        excerpts.setdefault(file.labels["excerpt"], {})[file.labels["system"] or file.labels["kind"]] = file
    rows: dict[str, list[Row]] = {system: [] for system in RATINGS[name]}
    for excerpt, own in progress(list(excerpts.items()), name, "excerpt"):
        truth = Recorded(own["truth"].local)
        content = Recorded(own["content"].local) if "content" in own else Replayed(truth, _SOURCE)
        scorer = CaseScorer(Case(excerpt, content, truth, excerpt, truth=truth))
        for system, scored in rows.items():
            values = scorer.metrics(scorer.normalize(read_audio(own[system].local)), list(MEASURES)[1:])
            scored.append(Row(excerpt, "ok", values, landmarks=scorer.timbre_landmarks))
    summaries = {system: summarise(scored) for system, scored in rows.items()}
    systems = {
        system: {"listeners": RATINGS[name][system], **{key: summary[key].mean or 0.0 for key in MEASURES}}
        for system, summary in summaries.items()
    }

    def correlation(key: str) -> float:
        return float(spearmanr([(own["listeners"], MEASURES[key] * own[key]) for own in systems.values()]).statistic)

    return ListeningTest(systems, {key: round(correlation(key), 6) for key in MEASURES})
