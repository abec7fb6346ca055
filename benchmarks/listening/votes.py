"""Answers as numbers, and their means."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from scipy.stats import binomtest

from benchmarks.listening.answers import Answer
from benchmarks.listening.key import Key
from benchmarks.records.aggregation import Estimate, crossed_mean
from benchmarks.reporting.listening_questions import CLOSER, MELODY_SCORE, NAME, QUESTIONS, TARGET_SCORE
from timbrekit.instruments import canonical_name, find_instrument

_SCORES = (TARGET_SCORE.key, MELODY_SCORE.key)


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
