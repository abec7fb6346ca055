"""How well a proxy metric agrees with the listeners."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import spearmanr
from sklearn.metrics import cohen_kappa_score

from benchmarks.listening.key import Key
from benchmarks.listening.votes import Vote, at_least_wilsons
from benchmarks.records.aggregation import crossed_mean
from benchmarks.reporting.listening_findings import Agreement
from benchmarks.reporting.listening_questions import UNSURE, Question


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
