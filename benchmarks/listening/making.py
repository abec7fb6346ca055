"""`timbrezoo listen make`: from a benchmark's outputs to a blind listening test."""

import json
import logging
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from benchmarks.listening.key import NAME, Key, Trial, hashes_of, read_key
from benchmarks.listening.material import Material, equally_loud, material_of, noise
from benchmarks.records.result import Credit
from benchmarks.reporting.caveats import credits_of
from benchmarks.reporting.collection import Places, collect
from benchmarks.reporting.listening import CLOSER, KINDS
from benchmarks.reporting.templating import render
from timbrekit.audio import write_audio
from timbrekit.errors import UserError, unknown_name
from timbrekit.hashing import digest, generator
from timbrekit.io.files import check_writable, write_atomically
from timbrekit.io.limits import MAX_LISTENER_ID_LENGTH
from timbrekit.io.text import read_text

_BODY = '<body data-answers="downloaded">'
_AGAIN = "Make the test again, with the same flags."
log = logging.getLogger(__name__)


# The page on which a listener takes a test.


@dataclass(frozen=True)
class ServedPage:
    """A page that sends its answers to the server. If it is `private`, its audio may not be hosted."""

    html: str
    private: bool


def page(key: Key, trials: int, credits: Sequence[Credit] = (), completion: str | None = None) -> str:
    """The test's HTML. Each listener draws trials from `pools`: one for each kind's real trials, and one per anchor."""
    pools: dict[tuple[str, str], list[dict[str, object]]] = {}
    for trial in key.trials:
        pools.setdefault((trial.kind, trial.anchor or ""), []).append({"id": trial.id, "clips": trial.clips})
    real = [kind for kind, anchor in pools if not anchor]
    draws = {kind: len(range(place, trials, len(real))) for place, kind in enumerate(real)}
    blocks = [
        {
            "kind": name,
            "pools": [
                {"draw": 1 if anchor else draws[kind], "trials": own}
                for (kind, anchor), own in pools.items()
                if kind == name
            ],
        }
        for name in KINDS
    ]
    return _rendered(key.id, blocks, credits, completion)


def served_page(key: Key, public: Path) -> ServedPage:
    """The page in `public`, set to send its answers. One that is too old to send them is made anew from its trials."""
    html = read_text(path := public / "index.html", kind="a listening test's page")
    found = re.search(r"^const TEST = (\{.*\});$", html, re.MULTILINE)
    try:
        test = json.loads(found[1]) if found else {}
    except ValueError:
        test = {}
    if test.get("id") != key.id or "blocks" not in test:
        raise UserError(f"{path} is not the page of the test {key.id}. {_AGAIN}")
    if _BODY not in html:
        if (public / "audio" / "credits.txt").exists():  # the credits and their terms would be lost
            raise UserError(f"{path} is of an earlier version, and cannot send answers. {_AGAIN}")
        html = _rendered(key.id, test["blocks"], (), None)
    return ServedPage(html.replace(_BODY, '<body data-answers="sent">', 1), bool(test.get("private")))


def check_completion(link: str) -> None:
    """Refuse a completion link that is not a web address."""
    try:
        parts = urlsplit(link)
    except ValueError as error:
        raise UserError(f"--completion {link!r} is not an address: {error}.") from error
    if parts.scheme not in ("http", "https") or not parts.netloc:
        raise UserError(f"--completion {link!r} must start with https:// or http://. Copy the whole link.")


def _rendered(test_id: str, blocks: object, credits: Sequence[Credit], completion: str | None) -> str:
    private = not all(credit.hostable for credit in credits)
    test = {"id": test_id, "blocks": blocks, "completion": completion, "private": private}
    return render("listening.html", kinds=KINDS, credits=credits, test=test, longest_id=MAX_LISTENER_ID_LENGTH)


# From cases to trials, with hidden anchors among them. No name of a trial or a clip says what it is.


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


def make_listening_test(
    results: Places,
    out: str | Path,
    entries: str | Sequence[str] | None = None,
    questions: str | Sequence[str] | None = None,
    cases: int = 8,
    trials: int = 40,
    seed: int = 0,
    *,
    private: bool = False,
    completion: str | None = None,
) -> Path:
    """Write a blind listening test of a benchmark's outputs. Give listeners only the folder `out/public/`.

    Args:
        results: Result files of one suite, or their folder, with the audio beside them.
        out: Folder that receives `public/` for the listeners, and `key.json`.
        entries: Names of the entries to test, as a list or separated by commas. None means the ranked entries and the
            oracle.
        questions: Kinds of trial to include, as a list or separated by commas: `naming` (name the instrument),
            `similarity` (how alike the instrument and the piece are), `ab` (which of two outputs is closer to the
            target) and `opinion` (scores from 1 to 5). None means all.
        cases: Largest number of cases to draw from those on which every entry has an output.
        trials: Largest number of trials that each listener gets on the page, besides the attention checks.
        seed: Random seed for drawing the cases and the A/B pairs.
        private: Whether the test is only for listeners at your own machine, and so may hold audio whose terms forbid
            hosting. Otherwise no case with such audio is drawn.
        completion: The link on which the page ends, as Prolific and panels like it give one. `{id}` in it stands for
            the participant's id.

    Returns:
        The path of the test's page, `out/public/index.html`.
    """
    out, asked = Path(out), _listed(questions) or list(KINDS)
    for kind in asked:
        if kind not in KINDS:
            raise unknown_name("kind of question", kind, KINDS)
    if min(cases, trials) < 1:
        raise UserError("--cases and --trials must be 1 or more.")
    if completion is not None:
        check_completion(completion)
    check_writable(out / NAME)
    group, *others = collect(results).groups
    if others:
        names = ", ".join(
            f"{one.results[0].suite.name} (version {one.results[0].suite.version})" for one in (group, *others)
        )
        raise UserError(f"a test needs one run of one suite, but these results are of: {names}. Name one run's files.")
    suite, material = group.results[0].suite, material_of(group, _listed(entries), cases, seed, private)
    judged = {name: {case.case: case.judged[name] for case in material} for name in material[0].judged}
    made = design(material, sorted(set(asked)), digest(suite.fingerprint, hashes_of(judged), seed))
    if not any(trial.entries for trial in made.trials):
        raise UserError("ab needs two entries, and naming needs cases that name a target. Ask other --questions.")
    recordings = {case.case: list(case.recordings) for case in material if case.recordings}
    networks = {one.method.name: one.method.network for one in group.results if one.method.name in judged}
    name = f"test{digest([trial.id for trial in made.trials])[:10]}"
    key = Key(name, suite, made.trials, judged, recordings, networks)
    if (out / NAME).exists() and read_key(out).id != key.id:
        raise UserError(f"{out} holds another test, whose answers could not be read without it. Choose another --out.")
    key.write(out)
    for name, audio in equally_loud(made.clips).items():
        write_audio(out / "public" / "audio" / name, audio)
    credits = credits_of(group.results, (case.case for case in material))
    if credits:
        write_atomically(out / "public" / "audio" / "credits.txt", "".join(f"{one}\n" for one in credits).encode())
    write_atomically(index := out / "public" / "index.html", page(key, trials, credits, completion).encode())
    log.info("To show the page and store its answers: timbrezoo listen serve %s", shlex.quote(str(out)))
    return index


def _listed(names: str | Sequence[str] | None) -> list[str] | None:
    if isinstance(names, str):
        return [name.strip() for name in names.split(",") if name.strip()]
    return None if names is None else list(names)
