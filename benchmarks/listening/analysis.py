"""`timbrezoo listen read`: from answers to findings."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest, spearmanr
from sklearn.metrics import cohen_kappa_score

from benchmarks.listening.answers import FOLDER, Answer, answer_files, read_answers
from benchmarks.listening.key import Key, hashes_of, read_key
from benchmarks.records.aggregation import Estimate, crossed_mean
from benchmarks.reporting.collection import Places
from benchmarks.reporting.listening import (
    CLOSER,
    MELODY_SCORE,
    NAME,
    QUESTIONS,
    SUFFIX,
    TARGET_SCORE,
    UNSURE,
    Agreement,
    Findings,
    Question,
    Tally,
)
from timbrekit.errors import UserError
from timbrekit.instruments import canonical_name, find_instrument
from timbrekit.io.files import check_file_name, refuse_to_overwrite

_SCORES = (TARGET_SCORE.key, MELODY_SCORE.key)
log = logging.getLogger(__name__)
MOST_WRONG = 0.25  # the largest fraction of wrong answers to the attention checks that still passes
_LONGEST_NAME = 40


# Answers as numbers, and their means.


class Vote(NamedTuple):
    """An answer as a number: an opinion score from 1 to 5, or else a value from 0 to 1, where 1 favours the entry."""

    entry: str
    answer: Answer
    value: float


def votes_in(key: Key, answer: Answer) -> Iterator[Vote]:
    first, *_ = names = answer.trial.entries
    if answer.question == CLOSER.key:
        for side, name in zip("ab", names, strict=True):
            yield Vote(name, answer, 0.5 if answer.value == "same" else float(answer.value == side))
    elif answer.question == NAME.key:
        target = key.judged[first][answer.trial.case].target
        yield Vote(first, answer, float(target in (instrument_named(answer.value), canonical_name(answer.value))))
    elif answer.question in _SCORES:
        yield Vote(first, answer, float(answer.value))
    else:
        yield Vote(first, answer, float(answer.value in QUESTIONS[answer.question].high))


def instrument_named(text: str) -> str:
    """The one instrument that free text names, as in `a Fiddle, I think`. Other text is only tidied."""
    words, found, place = re.findall(r"\w+", text), set(), 0
    while place < len(words):
        pair = find_instrument(" ".join(words[place : place + 2]))
        single = find_instrument(words[place]) or find_instrument(words[place].removesuffix("s"))
        found |= {player.name} if (player := pair or single) else set()
        place += 2 if pair else 1
    return found.pop() if len(found) == 1 else canonical_name(text)


def mean_vote(votes: Sequence[Vote], recordings: Mapping[str, Sequence[str]] | None = None) -> Estimate:
    listeners, cases = [vote.answer.listener for vote in votes], [vote.answer.trial.case for vote in votes]
    found = crossed_mean([vote.value for vote in votes], listeners, cases, recordings=recordings)
    if len(set(listeners)) < 2:
        return Estimate(found.mean, None, None, found.n)
    return found if votes[0].answer.question in _SCORES else at_least_wilsons(found)


def at_least_wilsons(share: Estimate) -> Estimate:
    """Widen a fraction's interval to cover Wilson's, since the bootstrap's has no width if all answers agree."""
    assert share.mean is not None and share.low is not None and share.high is not None
    low, high = binomtest(round(share.mean * share.n), share.n).proportion_ci(method="wilson")
    return Estimate(share.mean, min(share.low, round(float(low), 6)), max(share.high, round(float(high), 6)), share.n)


# How well a proxy metric agrees with the listeners.


def agreement(key: Key, question: Question, votes: Sequence[Vote]) -> Agreement | None:
    """Compare a question's proxy with the listeners' majority on each output. None if no output has a majority.

    Unsure answers are ignored, and an output on which the other answers split evenly has no majority.
    """
    assert question.proxy is not None
    people: dict[tuple[str, str], list[float]] = {}
    proxy: dict[tuple[str, str], float] = {}
    for vote in votes:
        output = (vote.entry, vote.answer.trial.case)
        verdict = key.judged[output[0]][output[1]].proxies.get(question.proxy)
        if verdict is not None and vote.answer.value != UNSURE:
            people.setdefault(output, []).append(vote.value)
            proxy[output] = verdict
    decided = [output for output, own in people.items() if np.mean(own) != 0.5]
    if not decided:
        return None
    theirs, ours = np.array([(np.mean(people[output]) > 0.5, proxy[output] > 0.5) for output in decided]).T
    kappa = round(float(cohen_kappa_score(theirs, ours)), 6) if len({*theirs, *ours}) > 1 else None
    by_entry: dict[str, list[list[float]]] = {}
    for output, own in people.items():
        by_entry.setdefault(output[0], []).append([float(np.mean(own)), proxy[output]])
    means = np.array([np.mean(pairs, axis=0) for pairs in by_entry.values()]).round(9)  # so that equals tie
    varies = len(means) > 2 and np.ptp(means, axis=0).all()
    spearman = round(float(spearmanr(*means.T).statistic), 6) if varies else None
    fraction = crossed_mean((theirs == ours).tolist(), [case for _, case in decided], recordings=key.recordings)
    return Agreement(question.proxy, at_least_wilsons(fraction), kappa, spearman)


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
