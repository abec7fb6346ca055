"""Every registered method, ready to play."""

from functools import cache

import pytest

from tests.signals import RATE, tune
from timbrekit.audio import Audio
from zoo.loading import set_up
from zoo.playing import play
from zoo.registry import cards

REFERENCE = Audio(tune([66, 61, 70], each=0.3, rolloff=0.7), RATE)
# A variant that needs no helper and no SoundFont is the method's default under another name.
VARIANTS = [
    f"{card.name}+{one.name}" for card in cards().values() for one in card.variants if one.helper or one.renders
]
EVERY_METHOD = pytest.mark.parametrize("name", cards())
EVERY_VARIANT_TOO = pytest.mark.parametrize(
    "name", [*cards(), *(pytest.param(name, marks=pytest.mark.slow) for name in VARIANTS if "beam" not in name)]
)


def target_of(name):
    return next(iter(set_up(name).targets or []), None)


@cache
def ready(name):
    return set_up(name).load(target_of(name))


def played(name, samples, rate=RATE, reference=REFERENCE):
    return play(ready(name), Audio(samples, rate), reference, octave=0).samples
