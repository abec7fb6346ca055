"""From cases to trials, with hidden anchors among them. No name of a trial or a clip says what it is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from benchmarks.listening.clips import noise
from benchmarks.listening.key import Trial
from benchmarks.listening.material import Material
from benchmarks.reporting.listening_questions import CLOSER, KINDS
from timbrekit.hashing import digest, generator


@dataclass
class Design:
    """A test's trials and clips. `secret` seeds every name and random draw. `clips` has the samples by file name."""

    secret: str
    trials: list[Trial] = field(default_factory=list)
    clips: dict[str, np.ndarray] = field(default_factory=dict)


def design(cases: Sequence[Material], kinds: Sequence[str], secret: str) -> Design:
    """Make the trials of each kind for every case, with their attention checks.

    No answer to `naming` is wrong beyond doubt, so a test of `naming` alone borrows the anchors of `similarity`.
    """
    made = Design(secret)
    checked = [kind for kind in kinds if kind != "naming"] or ["similarity"]
    for case in cases:
        writer = _Writer(made, case)
        made.trials += [trial for kind in kinds for trial in writer.real(kind)]
        made.trials += [trial for kind in checked for trial in writer.anchors(kind)]
    made.trials.sort(key=lambda trial: trial.id)
    return made


@dataclass(frozen=True)
class _Writer:
    made: Design
    case: Material

    def real(self, kind: str) -> Iterator[Trial]:
        outputs = self.case.outputs
        if kind == "ab":
            for pair in self._pairs():
                clips = [self._clip(outputs[name], "output", name) for name in pair]
                yield Trial(self._id(kind, pair), kind, self.case.case, [self._inputs[0], *clips], pair)
        elif kind != "naming" or self.case.target:
            for name, samples in outputs.items():
                clips = [self._clip(samples, "output", name), *(self._inputs if kind != "naming" else [])]
                yield Trial(self._id(kind, [name]), kind, self.case.case, clips, [name])

    def anchors(self, kind: str) -> Iterator[Trial]:
        """Attention checks, on answers that are beyond doubt. Giving the same answer throughout does not pass."""
        case = self.case
        sounds = {"reference": case.reference, "content": case.content, "noise": noise(len(case.content))}
        if kind == "ab":
            good, bad = (self._clip(sounds[name], "anchor", name) for name in ("reference", "noise"))
            for side, clips in (("a", [good, bad]), ("b", [bad, good])):
                yield self._anchor(kind, f"reference as {side}", [self._inputs[0], *clips], {CLOSER.key: [side]})
            return
        timbre, music = KINDS[kind].questions
        for name, right in (
            ("reference", {timbre.key: list(timbre.high)}),
            ("content", {music.key: list(music.high)}),
            ("noise", {timbre.key: list(timbre.low), music.key: list(music.low)}),
        ):
            yield self._anchor(kind, name, [self._clip(sounds[name], "anchor", name), *self._inputs], right)

    def _anchor(self, kind: str, name: str, clips: list[str], right: dict[str, list[str]]) -> Trial:
        return Trial(self._id(kind, name), kind, self.case.case, clips, anchor=name, right=right)

    def _pairs(self) -> list[list[str]]:
        """A/B pairs of neighbours in a randomly ordered ring, so that each entry is once A and once B."""
        names = sorted(self.case.outputs)
        ring = [names[place] for place in generator(self.made.secret, self.case.case).permutation(len(names))]
        return [[name, ring[place - 1]] for place, name in enumerate(ring)] if len(ring) > 1 else []

    @property
    def _inputs(self) -> list[str]:
        return [self._clip(self.case.reference, "reference"), self._clip(self.case.content, "content")]

    def _clip(self, samples: np.ndarray, *what: str) -> str:
        name = f"{digest(self.made.secret, self.case.case, what)[:16]}.wav"
        self.made.clips[name] = samples
        return name

    def _id(self, *what: object) -> str:
        """A trial's id. It starts with a letter, or a spreadsheet could take it for a number."""
        return f"t{digest(self.made.secret, self.case.case, what)[:12]}"
