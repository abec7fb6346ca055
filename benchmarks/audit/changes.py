"""Known perturbations of the ground truth, and cheats, entered in the benchmark like any method.

Where a case has no ground truth, the content is perturbed in its place.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from scipy import fft, signal
from scipy.ndimage import gaussian_filter1d

from benchmarks.audit.cheats import METHODS, cheat_table, with_cheats
from benchmarks.entries import Entry
from benchmarks.metrics.registry import HIGHER_IS_BETTER, PROXY_NOTE, RANKING
from benchmarks.records.aggregation import differences
from benchmarks.records.result import MethodStamp, Result
from benchmarks.reporting.ranking import ORACLE, NamedSummary
from benchmarks.reporting.tables import format_value, metric_table
from benchmarks.runner.distributed import ProcessGroup
from benchmarks.runner.loop import run_suite
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.case import Case, Rendered, Suite
from benchmarks.suites.lookup import find_suite
from timbrekit.audio import Audio, fit_length, resample
from timbrekit.hashing import generator, source_digest
from timbrekit.instruments import instrument
from timbrekit.io.tables import text_table
from timbrekit.level import GATE_DB, at_working_level, frame_rms, rms
from timbrekit.rendering.expression import wander
from timbrekit.spectra import as_tensor, istft, stft
from timbrekit.symbolic.midi import Part

Damage = Callable[[np.ndarray, int, float, np.random.Generator], np.ndarray]  # samples, rate, amount, generator
_CONTENT = "cheat-content"
_NOTE = (
    "A metric is listed if its mean worsens at every step of the ladder, from the undamaged audio on. It is "
    "significant if the paired 95 % interval of every step excludes zero."
)
Change = Callable[[CaseScorer], np.ndarray]
_STRANGERS = ("clarinet", "organ", "strings")  # `another-instrument` uses the first that is not source or target


# Ladders of known damage: the faults that listeners punish, each at three strengths.


def smear_partials(samples: np.ndarray, rate: int, hz: float, rng: np.random.Generator) -> np.ndarray:
    """Shake every partial by `hz` RMS, too quickly to be heard as pitch. The envelope stays as it is."""
    each_ms = wander(len(samples) * 1000 // rate + 2, 3, rng)
    shake = np.interp(np.arange(len(samples)) * 1000 / rate, np.arange(len(each_ms)), each_ms)
    analytic = signal.hilbert(samples, fft.next_fast_len(len(samples)))[: len(samples)]
    return (analytic * np.exp(2j * np.pi * np.cumsum(hz * shake) / rate)).real


def waver_pitch(samples: np.ndarray, rate: int, cents: float, rng: np.random.Generator) -> np.ndarray:
    """Vary the speed as an uneven tape does, three times a second and by `cents` either way."""
    times, turn = np.arange(len(samples)) / rate, 2 * np.pi * 3
    warped = times + (2 ** (cents / 1200) - 1) / turn * np.sin(turn * times + rng.uniform(0, 2 * np.pi))
    fine = resample(samples, rate, 8 * rate)  # at the clip's own rate, interpolation would dull it
    return np.interp(warped * 8 * rate, np.arange(len(fine)), fine)


def add_clicks(samples: np.ndarray, rate: int, per_second: float, rng: np.random.Generator) -> np.ndarray:
    """Add impulses at ten times the RMS. More clicks include the fewer."""
    clicked = samples.copy()
    clicked[rng.permutation(len(samples))[: int(np.ceil(per_second * len(samples) / rate))]] += 10 * rms(samples)
    return clicked


def flatten_dynamics(samples: np.ndarray, rate: int, percent: float, rng: np.random.Generator) -> np.ndarray:
    """Take `percent` of the variation in dB out of the level, as a fast compressor would."""
    hop = rate // 100
    levels = np.sqrt(gaussian_filter1d(frame_rms(samples, hop) ** 2, 2))
    gains = np.maximum(levels / levels.max(), 10 ** (-GATE_DB / 20)) ** (-percent / 100)
    return samples * np.interp(np.arange(len(samples)) / hop, np.arange(len(gains)), gains)


def blur_attacks(samples: np.ndarray, rate: int, ms: float, rng: np.random.Generator) -> np.ndarray:
    """Let no partial rise faster than with a time constant of `ms`. Decays stay as they are."""
    hop = rate // 125
    spectrum = stft(as_tensor(samples), 4 * hop, hop)
    magnitudes, pole = spectrum.abs().numpy(), np.exp(-1000 * hop / rate / ms)
    allowed = np.zeros(len(magnitudes))
    gains = np.empty_like(magnitudes)
    for frame, now in enumerate(magnitudes.T):
        allowed = np.minimum(now, pole * allowed + (1 - pole) * now)
        gains[:, frame] = allowed / (now + 1e-12)
    return istft(spectrum * torch.from_numpy(gains), hop, len(samples)).numpy()


def low_pass(samples: np.ndarray, rate: int, hz: float, rng: np.random.Generator) -> np.ndarray:
    """Cut at 48 dB an octave above `hz`, with no delay."""
    return signal.sosfiltfilt(signal.butter(4, min(hz, 0.49 * rate), fs=rate, output="sos"), samples, padlen=0)


@dataclass(frozen=True)
class Ladder:
    """One kind of damage at rising strengths. It is done to the ground truth, if there is one, unless `on_content`."""

    name: str
    damage: Damage
    amounts: tuple[float, ...]
    unit: str
    on_content: bool = False

    @property
    def steps(self) -> dict[str, float]:
        """The amount of damage for each entry's name, mildest first."""
        return {f"{self.name}-{amount:g}{self.unit}": amount for amount in self.amounts}


LADDERS = (
    Ladder("smeared-partials", smear_partials, (3, 8, 20), "Hz"),
    Ladder("wavering-pitch", waver_pitch, (15, 35, 80), "-cents"),
    Ladder("clicks", add_clicks, (1, 3, 9), "-a-second"),
    # A rendered suite plays every note at one velocity, so its ground truth has no dynamics of the content's to lose.
    Ladder("flattened-dynamics", flatten_dynamics, (30, 60, 90), "-percent", on_content=True),
    Ladder("blurred-attacks", blur_attacks, (25, 75, 225), "ms"),
    Ladder("low-passed", low_pass, (4000, 2000, 1000), "Hz"),
)


# Which metrics notice each ladder of damage.


@dataclass(frozen=True)
class Response:
    """A metric that worsens at every step of a ladder. `means` starts with the undamaged audio's."""

    key: str
    means: tuple[float, ...]
    significant: bool


def ladder_responses(results: Sequence[Result]) -> dict[str, list[Response]]:
    """For each ladder whose steps are all among the results of `audit_metrics`, the metrics that worsen at each."""
    named, found = {result.method.name: result for result in results}, {}
    for ladder in LADDERS:
        names = [_CONTENT if ladder.on_content or ORACLE not in named else ORACLE, *ladder.steps]
        if all(name in named for name in names):
            found[ladder.name] = _responses([named[name] for name in names])
    return found


def ladder_table(results: Sequence[Result]) -> str:
    rows = [["ladder", "worsens at every step", "undamaged, then each step", "significant"]]
    for name, responses in ladder_responses(results).items():
        rows += [
            [name, one.key, ", ".join(map(format_value, one.means)), "yes" if one.significant else "no"]
            for one in responses
        ] or [[name, "no metric", "-", "-"]]
    return f"{text_table(rows)}\n\n{_NOTE}" if rows[1:] else ""


def _responses(steps: Sequence[Result]) -> list[Response]:
    paired, found = [differences(one.cases, other.cases) for one, other in pairwise(steps)], []
    for key, higher in HIGHER_IS_BETTER.items():
        means = [mean for step in steps if key in step.summary and (mean := step.summary[key].mean) is not None]
        if higher is None or key in RANKING or len(means) < len(steps):  # a signed metric has no worse direction
            continue
        if all(after < before if higher else after > before for before, after in pairwise(means)):
            found.append(Response(key, tuple(means), all(key in one and one[key].excludes_zero for one in paired)))
    return sorted(found, key=lambda response: not response.significant)


def _truth(scorer: CaseScorer) -> np.ndarray:
    return _like_content(scorer.truth or scorer.content, scorer)


def _like_content(audio: Audio, scorer: CaseScorer) -> np.ndarray:
    """The samples at the content's rate and length, which a recording need not have."""
    return fit_length(audio.at(scorer.content.sample_rate), len(scorer.content.samples))


def _mix(scorer: CaseScorer) -> np.ndarray:
    """Both inputs, equally loud."""
    inputs = (scorer.content.samples, _like_content(scorer.reference, scorer))
    return np.sum([at_working_level(samples, scorer.content.sample_rate) for samples in inputs], axis=0)


def _noise(scorer: CaseScorer) -> np.ndarray:
    """White noise at the ground truth's level."""
    return rms(_truth(scorer)) * generator("noise", scorer.case.id).standard_normal(len(_truth(scorer)))


def _late(seconds: float) -> Change:
    def change(scorer: CaseScorer) -> np.ndarray:
        truth = _truth(scorer)
        return np.pad(truth, (round(seconds * scorer.content.sample_rate), 0))[: len(truth)]

    return change


def _replayed(alter: Callable[[Part, Case], Part]) -> Change:
    """The ground truth rendered again from an altered part, so that nothing but the part differs."""

    def change(scorer: CaseScorer) -> np.ndarray:
        assert isinstance(scorer.case.truth, Rendered)
        rendering = scorer.case.truth.rendering
        return Rendered(replace(rendering, part=alter(rendering.part, scorer.case))).load().samples

    return change


def _damaged(ladder: Ladder, amount: float) -> Change:
    def change(scorer: CaseScorer) -> np.ndarray:
        samples = scorer.content.samples if ladder.on_content else _truth(scorer)
        return ladder.damage(samples, scorer.content.sample_rate, amount, generator(ladder.name, scorer.case.id))

    return change


def _sharp(cents: float) -> Change:
    return _replayed(lambda part, case: replace(part, bend=np.array([cents / 100])))


def _shuffle_pitches(part: Part, case: Case) -> Part:
    pitches = generator("melody", case.id).permutation([note.pitch for note in part.notes]).tolist()
    return replace(
        part, notes=tuple(replace(note, pitch=pitch) for note, pitch in zip(part.notes, pitches, strict=True))
    )


def _swap_instrument(part: Part, case: Case) -> Part:
    stranger = next(name for name in _STRANGERS if name not in (case.source, case.target))
    return replace(part, program=instrument(stranger).programs[0])


CHANGES: dict[str, Change] = {
    "gain-20dB-down": lambda scorer: 0.1 * _truth(scorer),
    "noise-60dB-under": lambda scorer: _truth(scorer) + 1e-3 * _noise(scorer),
    "noise-20dB-under": lambda scorer: _truth(scorer) + 0.1 * _noise(scorer),
    "sharp-20-cents": _sharp(20),
    "sharp-100-cents": _sharp(100),
    "late-20ms": _late(0.02),
    "late-200ms": _late(0.2),
    "another-melody": _replayed(_shuffle_pitches),
    "another-instrument": _replayed(_swap_instrument),
}
_BY_RENDERING = ("sharp-20-cents", "sharp-100-cents", "another-melody", "another-instrument")
DAMAGE: dict[str, Change] = {
    name: _damaged(ladder, amount) for ladder in LADDERS for name, amount in ladder.steps.items()
}
CHEATS: dict[str, Change] = {
    "cheat-silence": lambda scorer: np.zeros_like(scorer.content.samples),
    "cheat-noise": _noise,
    "cheat-content": lambda scorer: scorer.content.samples,
    "cheat-reference": lambda scorer: _like_content(scorer.reference, scorer),
    "cheat-mix": _mix,
}


class Changed(Entry):
    def __init__(self, name: str, change: Change) -> None:
        super().__init__(name)
        self.change = change

    def stamp(self, suite: Suite) -> MethodStamp:
        return MethodStamp(self.name)

    def predict(self, scorer: CaseScorer) -> Audio:
        return Audio(self.change(scorer).astype(np.float32), scorer.content.sample_rate)

    def identity(self, case: Case) -> object:
        return self.name, source_digest(Path(__file__).parent)


def audit_metrics(
    suite: str = "solo",
    out: str | Path = "results/audit",
    limit: int | None = None,
    group: ProcessGroup | None = None,
    changes: Mapping[str, Change] | None = None,
    methods: Sequence[str] | None = None,
) -> list[Result]:
    """The oracle's result if the suite has a ground truth, then those of the changes, the cheats and the ladders.

    The changes that are rendered afresh are left out unless the suite is rendered. Last come the `methods`, each with
    hiss, rumble and a hall added. `changes`, such as `CHEATS`, or `methods` runs only what is named.
    """
    found = find_suite(suite).first(limit)
    rendered = all(isinstance(case.truth, Rendered) for case in found.cases)
    if changes is None and methods is None:
        changes, methods = CHANGES | CHEATS | DAMAGE, METHODS
    entries = [Changed(name, one) for name, one in (changes or {}).items() if rendered or name not in _BY_RENDERING]
    results = run_suite(found, [*entries, *with_cheats(methods or ())], Path(out), group=group)
    return sorted(results, key=lambda result: result.method.name != ORACLE)


def audit_table(results: Sequence[Result]) -> str:
    rows = [[result.method.name, *(format_value(result.summary[key].mean) for key in RANKING)] for result in results]
    metrics = metric_table([NamedSummary(result.label, result.summary, result.counts["failed"]) for result in results])
    parts = [
        text_table([["entry", *RANKING], *rows]),
        f"{metrics} {PROXY_NOTE}",
        ladder_table(results),
        cheat_table(results),
    ]
    return "\n\n".join(filter(None, parts))
