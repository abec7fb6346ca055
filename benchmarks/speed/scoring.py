"""Scoring the outputs of many methods on a suite, by the harness and by the plain loop."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from math import isclose
from multiprocessing import get_context
from multiprocessing.synchronize import Barrier
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.metrics.registry import MetricValues
from benchmarks.runner.api import benchmark
from benchmarks.runner.distributed import one_thread
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.scoring.suite_context import Contexts
from benchmarks.speed.measuring import timed
from benchmarks.speed.plain_loop import plain_metrics
from benchmarks.speed.report import Comparison
from benchmarks.suites.case import Case, Suite
from benchmarks.suites.lookup import find_suite
from timbrekit.audio import Audio, read_audio
from timbrekit.pitch import SAMPLE_RATE

SUITE = "quick-val"
Outputs = Mapping[str, Sequence[Audio]]  # by case id
Scores = dict[str, list[MetricValues]]


def comparisons(methods: Sequence[str], limit: int | None = None) -> list[Comparison]:
    """Time the harness in two processes, as under `--devices 2`, and in one. Importing and compiling are not timed."""
    suite = find_suite(SUITE).first(limit)
    outputs = _outputs(suite, methods, limit)
    contexts, plain_contexts = Contexts(suite), Contexts(suite)
    _by_plain_loop(suite.chosen[0], outputs[suite.chosen[0].id][:1], plain_contexts)
    seconds, plain_seconds, ours, plain = 0.0, 0.0, {}, {}
    for case in suite.chosen:  # by turns, so that a busy machine slows both alike
        taken, ours[case.id] = timed(partial(_by_harness, case, outputs[case.id], contexts))
        plain_taken, plain[case.id] = _by_plain_loop(case, outputs[case.id], plain_contexts)
        seconds, plain_seconds = seconds + taken, plain_seconds + plain_taken
    shared_seconds, shared = _in_two_processes(outputs)
    job, way = f"{sum(map(len, outputs.values()))} outputs", "librosa, Essentia and mir_eval on each"
    return [
        Comparison("scoring", f"{job}, in two processes", way, shared_seconds, plain_seconds, agreement(shared, plain)),
        Comparison("scoring-one-process", job, way, seconds, plain_seconds, agreement(ours, plain)),
    ]


def agreement(ours: Scores, plain: Scores) -> str:
    pairs = [
        (one[key], other[key])
        for case in plain
        for one, other in zip(ours[case], plain[case], strict=True)
        for key in other
    ]
    same = sum(
        one is other if one is None or other is None else isclose(one, other, rel_tol=0.001, abs_tol=1e-5)
        for one, other in pairs
    )
    return f"{same:,} of {len(pairs):,} values within 0.1 %"


def _outputs(suite: Suite, methods: Sequence[str], limit: int | None) -> Outputs:
    outputs: dict[str, list[Audio]] = {case.id: [] for case in suite.chosen}
    with TemporaryDirectory() as folder:
        for result in benchmark(SUITE, methods, limit=limit, out=folder):
            for row in result.cases:
                if row.status == "ok":
                    outputs[row.id].append(read_audio(Path(folder, SUITE, result.method.name, f"{row.id}.wav")))
    return outputs


def _by_harness(case: Case, outputs: Sequence[Audio], contexts: Contexts) -> list[MetricValues]:
    scorer = CaseScorer(case, contexts)
    return [scorer.metrics(output) for output in outputs]


def _by_plain_loop(case: Case, outputs: Sequence[Audio], contexts: Contexts) -> tuple[float, list[MetricValues]]:
    """The plain loop's seconds and metrics on one case. Its inputs are read before the clock starts."""
    scorer = CaseScorer(case, contexts)
    assert scorer.truth and case.notes and case.target
    given = [audio.at(SAMPLE_RATE) for audio in (scorer.stored_content, scorer.reference, scorer.truth)]
    others = [clip.samples for clip in contexts(case).other_pieces]
    score = partial(plain_metrics, others=others, notes=case.notes, target=case.target)
    with warnings.catch_warnings(action="ignore"):  # mir_eval warns of an output with no pitches
        return timed(lambda: [score([output.at(SAMPLE_RATE), *given]) for output in outputs])


def _in_two_processes(outputs: Outputs) -> tuple[float, Scores]:
    spawning = get_context("spawn")
    ready = spawning.Barrier(3, timeout=600)
    with spawning.Pool(2, _warm_up, [ready]) as pool:
        ready.wait()
        shards = [dict(list(outputs.items())[rank::2]) for rank in range(2)]
        seconds, (first, second) = timed(lambda: pool.map(_score_share, shards, chunksize=1))
    return seconds, first | second


def _warm_up(ready: Barrier) -> None:
    case = find_suite(SUITE).cases[0]
    _score_share({case.id: [case.content.load()]})
    ready.wait()


def _score_share(outputs: Outputs) -> Scores:
    contexts = Contexts(suite := find_suite(SUITE))
    with one_thread():
        return {case.id: _by_harness(case, outputs[case.id], contexts) for case in suite.cases if case.id in outputs}
