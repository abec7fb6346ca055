"""Awkward sounds, through every metric."""

import math
from functools import cache

import numpy as np
import pytest

from benchmarks.metrics import functional as metrics
from benchmarks.metrics.registry import BESIDE_SUITES, PER_CASE
from tests.signals import RATE, noise, tone, tune

KEYS = [*PER_CASE, *BESIDE_SUITES]
MELODY = [60, 64, 67]
CLEAN, OTHER = metrics.Clip(tune(MELODY, rolloff=3)), metrics.Clip(tune([66, 61, 70], rolloff=0.7))
SECOND = np.zeros(RATE, np.float32)
SOUNDS = {
    "one sample": tone(440)[1:2],
    "0.05 s": tone(440, 0.05),
    "0.3 s": tone(440, 0.3),
    "7.3 s": tone(440, 7.3),
    "zeros": np.r_[SECOND, SECOND],
    "only an offset": SECOND + 0.5,
    "beep": np.r_[SECOND, tone(880, 0.03), SECOND],
    "faint noise": 1e-5 * noise(),
    "long rest": np.r_[tune([60]), SECOND, SECOND, SECOND, tune([67])],
    "offset": tune(MELODY) + 0.5,
    "clipping": np.clip(30 * tune(MELODY), -1, 1),
}
# Melodia adds noise of its own, and its two metrics move with the draw.
TOLERANCES = {"lsd": 0.3, "f0_cents": 1, "pitch_jaccard": 0.25, "multipitch_f1": 0.25, "reconstruction_lsd": 0.1}


def figure(key, output, wanted):
    others = {
        "classifier_accuracy": ["violin", wanted],
        "masked_accuracy": ["violin", wanted, OTHER],
        "amt_naming": ["violin"],
        "tagger_probability": ["violin"],
        "amt_instrument": [wanted, OTHER],
        "amt_piece": [wanted, [OTHER]],
    }
    return getattr(metrics, key)(output, *others.get(key, [wanted]))


def nearly(key, value):
    return None if value is None else pytest.approx(value, abs=TOLERANCES.get(key, 0.02))


@cache
def two_timbres(rate, offset=0.0):
    """One tune with its harmonics under 3.2 kHz, which every rate can hold, and a noise floor that is too."""

    def clip(rolloff):
        times, dice = np.arange(round(1.2 * rate)) / rate, np.random.default_rng(0)
        cycles = 260 * times + 2 * np.sin(2 * np.pi * times / 1.2)
        tones = sum(np.sin(2 * np.pi * k * cycles) / k**rolloff for k in range(1, 12))
        floor = sum(np.sin(2 * np.pi * (hz * times + dice.random())) for hz in dice.uniform(50, 3200, 40))
        return metrics.Clip((0.1 * tones + 1e-4 * floor) * np.sin(np.pi * times / 1.2) + offset, rate)

    return clip(0.7), clip(3)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("sound", SOUNDS)
def test_every_metric_is_finite_or_undefined_on_either_side(sound):
    odd = metrics.Clip(SOUNDS[sound])
    for key in KEYS:
        for pair in ((odd, CLEAN), (CLEAN, odd), (odd, odd)):
            value = figure(key, *pair)
            assert value is None or 0 <= (abs(value) if key == "lag_ms" else value) < math.inf, key


@pytest.mark.parametrize("key", KEYS)
def test_four_sample_rates_score_nearly_the_same(key):
    found = [figure(key, *two_timbres(rate)) for rate in (8000, 44_100, 192_000)]
    assert found == [nearly(key, figure(key, *two_timbres(RATE)))] * 3


def test_a_dc_offset_changes_no_metric():
    found = {key: figure(key, two_timbres(44_100, 0.5)[0], two_timbres(44_100)[1]) for key in KEYS}
    assert found == {key: nearly(key, figure(key, *two_timbres(44_100))) for key in KEYS}


def test_every_metric_gives_the_same_value_twice():
    def measured():
        output, wanted = metrics.Clip(tune(MELODY) + 0.1 * noise(1.2)), metrics.Clip(CLEAN.samples)
        return {key: figure(key, output, wanted) for key in KEYS}

    assert measured() == measured()
