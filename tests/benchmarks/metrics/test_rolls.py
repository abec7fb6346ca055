import mir_eval
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from benchmarks.metrics import functional as metrics
from benchmarks.metrics import modules
from benchmarks.metrics.registry import ON_ROLLS
from benchmarks.records import aggregation
from benchmarks.records.row import Row
from timbrekit.errors import UserError


def roll(*notes, frames=10):
    """A piano roll from notes given as (instrument, key, first frame, end frame)."""
    made = np.zeros((3, 88, frames), bool)
    for instrument, key, first, end in notes:
        made[instrument, key, first:end] = True
    return made


def drawn(seed):
    return np.random.default_rng(seed).random((3, 88, 12)) < 0.1


TRUTH = roll((0, 40, 0, 10), (1, 30, 0, 5))


def test_sums_worked_on_paper():
    output = roll((0, 40, 2, 10), (0, 41, 0, 2), (2, 30, 0, 5))
    assert metrics.transcription_accuracy(output, TRUTH) == pytest.approx((8 / 12 + 0 + 0) / 3)
    assert metrics.crossover_accuracy(output, TRUTH) == pytest.approx(13 / 17)
    assert metrics.histogram_intersection(output, TRUTH) == pytest.approx(10 / 15)
    assert metrics.transcription_accuracy(TRUTH, TRUTH) == 1  # the third instrument is in neither, and counts nowhere


def test_an_empty_output_scores_nothing_and_an_empty_question_is_undefined():
    for key in ON_ROLLS:
        assert (getattr(metrics, key)(roll(), TRUTH), getattr(metrics, key)(roll(), roll())) == (0, None)


@given(st.integers(0, 1000))
def test_the_accuracies_are_mir_evals(seed):
    def accuracy(predicted, wanted):
        times = np.arange(12) * 0.032
        sides = [[27.5 * 2 ** (np.flatnonzero(frame) / 12) for frame in side.T] for side in (wanted, predicted)]
        return mir_eval.multipitch.evaluate(times, sides[0], times, sides[1])["Accuracy"]

    output, truth = drawn(seed), drawn(seed + 1)
    assert metrics.transcription_accuracy(output, truth) == pytest.approx(np.mean(list(map(accuracy, output, truth))))
    assert metrics.crossover_accuracy(output, truth) == pytest.approx(accuracy(output.any(0), truth.any(0)))


def test_a_reference_may_have_another_length_but_a_ground_truth_may_not():
    assert metrics.histogram_intersection(TRUTH, np.tile(TRUTH, 3)) == 1
    with pytest.raises(UserError, match="do not match"):
        metrics.transcription_accuracy(TRUTH, np.tile(TRUTH, 3))
    with pytest.raises(UserError, match="threshold"):
        metrics.crossover_accuracy(0.3 * TRUTH, TRUTH)


def test_the_auc_leaves_out_an_instrument_that_never_rests():
    probabilities, active = [[0.1, 0.4, 0.35, 0.8], [0.9, 0.1, 0.5, 0.5]], [[0, 0, 1, 1], [1, 1, 1, 1]]
    assert metrics.instrument_auc(probabilities, active) == 0.75
    assert metrics.instrument_auc(probabilities[1:], active[1:]) is None


def test_a_suites_auc_and_its_resamples_are_scikit_learns():
    rng = np.random.default_rng(0)
    active = rng.random((8, 2, 10)) < 0.4
    probabilities = (0.3 * active + rng.random(active.shape)).round(1)  # with ties
    rows = [
        Row(
            str(case),
            "ok",
            activity={name: [probabilities[case, at], active[case, at]] for at, name in enumerate("ab")},
        )
        for case in range(8)
    ]
    for weights, area in zip(aggregation._weights(rows)[:5], aggregation._auc(rows), strict=False):
        each = [
            roc_auc_score(active[:, at].ravel(), probabilities[:, at].ravel(), sample_weight=weights.repeat(10))
            for at in (0, 1)
        ]
        assert area == pytest.approx(np.mean(each))
    pooled = modules.InstrumentAuc()
    pooled.update(torch.tensor(probabilities[:7]), torch.tensor(active[:7]))
    pooled.update(probabilities[7], active[7])
    assert aggregation.summarise(rows)["instrument_auc"].mean == pytest.approx(float(pooled.compute()), abs=1e-6)
    assert aggregation.differences(rows, rows)["instrument_auc"] == aggregation.Estimate(0, 0, 0, 8)


def test_each_has_a_class_that_averages_it():
    classes = {kind.key: kind for kind in modules.RollMean.__subclasses__()}
    assert set(classes) == set(ON_ROLLS)
    for key, kind in classes.items():
        metric = kind()
        metric.update(torch.tensor(np.stack([drawn(0), drawn(1)])), drawn(2))
        assert metric.compute() == pytest.approx(np.mean([getattr(metrics, key)(drawn(n), drawn(2)) for n in (0, 1)]))
