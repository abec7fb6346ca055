"""`timbrezoo listen read`: from answers to findings."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest, spearmanr
from sklearn.metrics import cohen_kappa_score

from benchmarks.collection import Places
from benchmarks.listening.answers import Answer, answer_files, read_answers
from benchmarks.listening.findings import SUFFIX, Agreement, Findings, Tally
from benchmarks.listening.key import Key, read_key
from benchmarks.listening.questions import CLOSER, KINDS, MELODY_SCORE, NAME, TARGET_SCORE, UNSURE, Question
from benchmarks.ranking import Estimate, crossed_mean
from timbrekit.errors import UserError
from timbrekit.files import check_file_name, refuse_to_overwrite
from timbrekit.instruments import canonical_name, find_instrument

log = logging.getLogger(__name__)
MOST_WRONG = 0.25  # of a listener's answers to the attention checks
_QUESTIONS = {question.key: question for kind in KINDS.values() for question in kind.questions}
_SCORES = (TARGET_SCORE.key, MELODY_SCORE.key)
_LONGEST_NAME = 40


class _Vote(NamedTuple):
    entry: str
    answer: Answer
    value: float


def read_listening_test(test: str | Path, answers: Places, out: str | Path | None = "results") -> Findings:
    """The listeners' figures, which also go to `out/<suite>/`, where `leaderboard` finds them.

    Args:
        test: The folder that `make_listening_test` wrote.
        answers: All of the test's CSV files, or their folders: from its page, or from Mechanical Turk.
        out: The folder of results, or None to write nothing.
    """
    key = read_key(Path(test))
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
    votes: dict[str, dict[str, list[_Vote]]] = {name: {} for name in key.judged}
    for answer in kept:
        for vote in _votes(key, answer):
            votes[vote.entry].setdefault(answer.question, []).append(vote)
    figures = {name: {asked: _mean(some) for asked, some in own.items()} for name, own in votes.items()}
    agreements = [
        _agreement(key, question, [vote for own in votes.values() for vote in own.get(question.key, [])])
        for question in _QUESTIONS.values()
        if question.proxy
    ]
    heard = {name: {case: one.output for case, one in own.items()} for name, own in key.judged.items()}
    tallies = [Tally(*what, count) for what, count in Counter(map(_tallied, kept)).items()]
    tallies.sort(key=lambda tally: (tally.entry, tally.rival or "", tally.question, tally.answer))
    left_out = len(everyone - attentive)
    return Findings(key.id, key.suite, len(attentive), left_out, heard, figures, tallies, [*filter(None, agreements)])


def instrument_named(text: str) -> str:
    """The one instrument that free text names, as in `a Fiddle, I think`. Other text is only tidied."""
    words, found, place = re.findall(r"\w+", text), set(), 0
    while place < len(words):
        pair = find_instrument(" ".join(words[place : place + 2]))
        single = find_instrument(words[place]) or find_instrument(words[place].removesuffix("s"))
        found |= {player.name} if (player := pair or single) else set()
        place += 2 if pair else 1
    return found.pop() if len(found) == 1 else canonical_name(text)


def _attentive(answers: Iterable[Answer]) -> set[str]:
    """One who stopped before the first check cannot be vouched for."""
    wrong: dict[str, list[bool]] = {}
    for answer in answers:
        if (right := answer.trial.right.get(answer.question)) is not None:
            wrong.setdefault(answer.listener, []).append(answer.value not in right)
    return {listener for listener, own in wrong.items() if np.mean(own) <= MOST_WRONG}


def _votes(key: Key, answer: Answer) -> Iterator[_Vote]:
    first, *_ = names = answer.trial.entries
    if answer.question == CLOSER.key:
        for side, name in zip("ab", names, strict=True):
            yield _Vote(name, answer, 0.5 if answer.value == "same" else float(answer.value == side))
    elif answer.question == NAME.key:
        target = key.judged[first][answer.trial.case].target
        yield _Vote(first, answer, float(target in (instrument_named(answer.value), canonical_name(answer.value))))
    elif answer.question in _SCORES:
        yield _Vote(first, answer, float(answer.value))
    else:
        yield _Vote(first, answer, float(answer.value in _QUESTIONS[answer.question].high))


def _tallied(answer: Answer) -> tuple[str, str | None, str, str]:
    names = answer.trial.entries
    if answer.question == CLOSER.key:
        first, second = sorted(names)
        said = "same" if answer.value == "same" else "first" if names[answer.value == "b"] == first else "second"
        return first, second, answer.question, said
    said = instrument_named(answer.value)[:_LONGEST_NAME] if answer.question == NAME.key else answer.value
    return names[0], None, answer.question, said


def _mean(votes: Sequence[_Vote]) -> Estimate:
    listeners, cases = [vote.answer.listener for vote in votes], [vote.answer.trial.case for vote in votes]
    found = crossed_mean([vote.value for vote in votes], listeners, cases)
    if len(set(listeners)) < 2:
        return Estimate(found.mean, None, None, found.n)
    return found if votes[0].answer.question in _SCORES else _at_least_wilsons(found)


def _at_least_wilsons(share: Estimate) -> Estimate:
    """The bootstrap alone would be certain wherever a few answers agree."""
    assert share.mean is not None and share.low is not None and share.high is not None
    low, high = binomtest(round(share.mean * share.n), share.n).proportion_ci(method="wilson")
    return Estimate(share.mean, min(share.low, round(float(low), 6)), max(share.high, round(float(high), 6)), share.n)


def _agreement(key: Key, question: Question, votes: Sequence[_Vote]) -> Agreement | None:
    """An output on which the listeners who were sure split evenly has no verdict."""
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
    share = crossed_mean((theirs == ours).tolist(), [case for _, case in decided])
    return Agreement(question.proxy, _at_least_wilsons(share), kappa, spearman)
