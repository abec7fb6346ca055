"""`timbrezoo listen read`: from answers to findings."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.listening.agreement import agreement
from benchmarks.listening.answers import FOLDER, Answer, answer_files, read_answers
from benchmarks.listening.key import Key, hashes_of, read_key
from benchmarks.listening.votes import Vote, instrument_named, mean_vote, votes_in
from benchmarks.reporting.collection import Places
from benchmarks.reporting.listening_findings import SUFFIX, Findings, Tally
from benchmarks.reporting.listening_questions import CLOSER, NAME, QUESTIONS
from timbrekit.errors import UserError
from timbrekit.io.files import check_file_name, refuse_to_overwrite

log = logging.getLogger(__name__)
MOST_WRONG = 0.25  # the largest fraction of wrong answers to the attention checks that still passes
_LONGEST_NAME = 40


def read_listening_test(
    test: str | Path, answers: Places | None = None, out: str | Path | None = "results"
) -> Findings:
    """Analyse the answers to a listening test, and write the findings to `out/<suite>/`, where `leaderboard` looks.

    Args:
        test: The folder that `make_listening_test` wrote.
        answers: All of the test's CSV files of answers, or their folders, from its page or from Mechanical Turk. None
            reads those that `serve_listening_test` stored.
        out: Folder of benchmark results to write the findings to. None writes nothing.

    Returns:
        The findings of the listeners who passed the attention checks. `figures` has the mean answer by entry and
        question: a fraction from 0 to 1, or a mean opinion score from 1 to 5. Higher is better, and each has a 95 %
        interval unless only one listener answered. `agreements` compares the proxy metrics with the listeners, and
        `report()` formats everything as text.
    """
    key = read_key(Path(test))
    if answers is None:
        answers = (Path(test) if Path(test).is_dir() else Path(test).parent) / FOLDER
        if not answers.is_dir():
            raise UserError(f"`listen serve` has stored no answer in {answers}. Name the listeners' files.")
    files = answer_files(map(Path, [answers] if isinstance(answers, str | Path) else answers))
    findings = findings_of(key, read_answers(key, files))
    if out is not None:
        check_file_name(key.suite.name, "the suite's name")
        refuse_to_overwrite([path := Path(out, key.suite.name, key.id + SUFFIX)], files)
        findings.write(path)
        log.info("The findings are in %s. `timbrezoo leaderboard` puts them on the page.", path)
    return findings


def findings_of(key: Key, answers: Sequence[Answer]) -> Findings:
    everyone, attentive = {answer.listener for answer in answers}, _attentive(answers)
    kept = [answer for answer in answers if answer.listener in attentive and answer.trial.entries]
    if not kept:
        raise UserError(
            f"{len(attentive)} of {len(everyone)} listeners passed the attention checks, and no answer is left to "
            "count. Collect more."
        )
    votes: dict[str, dict[str, list[Vote]]] = {name: {} for name in key.judged}
    for answer in kept:
        for vote in votes_in(key, answer):
            votes[vote.entry].setdefault(answer.question, []).append(vote)
    means = {
        name: {asked: mean_vote(some, key.recordings) for asked, some in own.items()} for name, own in votes.items()
    }
    agreements = [
        agreement(key, question, [vote for own in votes.values() for vote in own.get(question.key, [])])
        for question in QUESTIONS.values()
        if question.proxy
    ]
    tallies = [Tally(*what, count) for what, count in Counter(map(_tallied, kept)).items()]
    tallies.sort(key=lambda tally: (tally.entry, tally.rival or "", tally.question, tally.answer))
    left_out, heard, agreed = len(everyone - attentive), hashes_of(key.judged), [*filter(None, agreements)]
    return Findings(key.id, key.suite, len(attentive), left_out, heard, means, tallies, agreed, key.networks)


def _attentive(answers: Iterable[Answer]) -> set[str]:
    """The listeners who passed the attention checks. One who stopped before the first check does not pass."""
    wrong: dict[str, list[bool]] = {}
    for answer in answers:
        if (right := answer.trial.right.get(answer.question)) is not None:
            wrong.setdefault(answer.listener, []).append(answer.value not in right)
    return {listener for listener, own in wrong.items() if np.mean(own) <= MOST_WRONG}


def _tallied(answer: Answer) -> tuple[str, str | None, str, str]:
    names = answer.trial.entries
    if answer.question == CLOSER.key:
        first, second = sorted(names)
        said = "same" if answer.value == "same" else "first" if names[answer.value == "b"] == first else "second"
        return first, second, answer.question, said
    said = instrument_named(answer.value)[:_LONGEST_NAME] if answer.question == NAME.key else answer.value
    return names[0], None, answer.question, said
