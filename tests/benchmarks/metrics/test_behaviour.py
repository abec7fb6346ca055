import sys

import numpy as np
import pytest
import torch

from benchmarks.metrics import functional as metrics
from benchmarks.metrics import melodia, modules
from benchmarks.metrics.registry import BESIDE_SUITES, PER_CASE
from tests.signals import RATE, notes_of, tone, tune
from timbrekit.errors import UserError

MELODY = [60, 64, 67, 62]
DULL, BRIGHT, OTHER = tune(MELODY, rolloff=3), tune(MELODY, rolloff=0.7), tune([66, 61, 70, 63], rolloff=0.7)
SILENCE = np.zeros_like(DULL)
PERFECT = {"lsd": 0, "timbre_triplet": 0, "dtw_f0": 0, "dtw_loudness": 0, "f0_cents": 0}
PERFECT |= {"f0_accuracy": 1, "chroma_similarity": 1}


@pytest.mark.parametrize(("key", "perfect"), PERFECT.items())
def test_level_does_not_count(key, perfect):
    assert getattr(metrics, key)(0.01 * BRIGHT, BRIGHT) == pytest.approx(perfect, abs=1e-3)


@pytest.mark.parametrize("key", ["lsd", "timbre_triplet", "f0_accuracy", "chroma_similarity"])
def test_the_sample_rate_does_not_count(key):
    high = [tune(MELODY, rate=48_000, rolloff=rolloff) for rolloff in (3, 0.7)]
    function = getattr(metrics, key)
    assert function(*high, sample_rate=48_000) == pytest.approx(function(DULL, BRIGHT), rel=0.02)


@pytest.mark.parametrize(("cents", "accuracy"), [(30, 1), (70, 0), (1200, 0)])
def test_detuning_is_measured_in_cents(cents, accuracy):
    sound, notes = tone(220 * 2 ** (cents / 1200), rolloff=1), notes_of([57], each=1)
    assert metrics.f0_cents(sound, notes) == pytest.approx(cents, abs=2)
    assert metrics.f0_accuracy(sound, notes) == pytest.approx(accuracy, abs=0.04)


def test_the_octave_can_be_forgiven():
    sound, notes = tone(440, rolloff=1), notes_of([57], each=1)
    assert metrics.f0_accuracy(sound, notes, any_octave=True) > 0.96
    assert metrics.f0_cents(sound, notes, any_octave=True) < 2


def test_the_proxies_tell_the_piece_and_the_instrument():
    assert [metrics.amt_piece(sound, DULL, [OTHER]) for sound in (BRIGHT, OTHER, SILENCE)] == [1, 0, 0]
    assert [metrics.amt_instrument(sound, DULL, OTHER) for sound in (BRIGHT, DULL, SILENCE)] == [1, 0, None]


def test_silence_earns_nothing():
    undefined = [metrics.lsd(SILENCE, DULL), metrics.timbre_triplet(SILENCE, DULL), metrics.heard_as(SILENCE)]
    assert undefined == [None] * 3
    assert metrics.f0_accuracy(SILENCE, DULL) == metrics.chroma_similarity(SILENCE, DULL) == 0


def test_falling_silent_loses_the_classifiers_frames():
    name, half = metrics.heard_as(BRIGHT), np.where(np.arange(len(BRIGHT)) < len(BRIGHT) // 2, BRIGHT, 0)
    assert metrics.classifier_accuracy(half, name, DULL) <= 8 / 13
    assert metrics.classifier_accuracy(BRIGHT, "theremin") is None


def test_without_essentia_only_its_metrics_are_null(monkeypatch):
    monkeypatch.setattr(melodia, "essentia", lambda: None)
    assert metrics.pitch_jaccard(DULL, BRIGHT) is metrics.multipitch_f1(DULL, notes_of(MELODY)) is None


def test_the_warning_about_essentia_names_the_cure(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "essentia", None)
    assert melodia.essentia.__wrapped__() is None
    assert "macOS 15 or later: pip install essentia" in caplog.text


def test_stereo_or_nan_arrays_are_refused():
    for bad in (np.zeros((2, RATE)), np.full(RATE, np.nan), np.zeros(0)):
        with pytest.raises(UserError, match="finite mono"):
            metrics.lsd(bad, DULL)


def test_each_class_averages_its_function():
    classes = {kind.key: kind for kind in modules.ClipMean.__subclasses__()}
    assert "lsd" in classes and set(classes) <= {*PER_CASE, *BESIDE_SUITES}
    special = {"classifier_accuracy": ["violin"], "amt_naming": ["violin"], "amt_instrument": [DULL, OTHER]}
    special |= {"masked_accuracy": ["violin", DULL, OTHER], "tagger_probability": ["violin"]}
    for key, kind in classes.items():
        others, metric = special.get(key, [DULL, [OTHER]] if key == "amt_piece" else [DULL]), kind()
        metric.update(torch.tensor(np.stack([BRIGHT, OTHER])), *([other] * 2 for other in others))
        metric.update(DULL, *([other] for other in others))
        values = [getattr(metrics, key)(sound, *others) for sound in (BRIGHT, OTHER, DULL)]
        if None not in values:  # as they are without Essentia
            assert metric.compute() == pytest.approx(np.mean(values), rel=1e-5), key


def test_a_class_counts_the_clips_that_it_leaves_out():
    metric = modules.LogSpectralDistance()
    metric.update([BRIGHT, SILENCE], DULL)
    assert (metric.compute(), metric.undefined) == (pytest.approx(metrics.lsd(BRIGHT, DULL)), 1)
