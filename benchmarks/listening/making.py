"""`timbrezoo listen make`: from a benchmark's outputs to a blind listening test."""

import logging
import shlex
from collections.abc import Sequence
from pathlib import Path

from benchmarks.listening.clips import equally_loud
from benchmarks.listening.key import NAME, Key, hashes_of, read_key
from benchmarks.listening.material import material_of
from benchmarks.listening.page import check_completion, page
from benchmarks.listening.trials import design
from benchmarks.reporting.collection import Places, collect
from benchmarks.reporting.listening_questions import KINDS
from benchmarks.reporting.recordings import credits_of
from timbrekit.audio import write_audio
from timbrekit.errors import UserError, unknown_name
from timbrekit.hashing import digest
from timbrekit.io.files import check_writable, write_atomically

log = logging.getLogger(__name__)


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
