"""Every registered method, ready to run."""

from functools import cache

import pytest

from tests.signals import RATE, tune
from timbrekit.audio import Audio
from zoo.inference.pipeline import run_transfer
from zoo.loading import resolve_method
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
    return next(iter(resolve_method(name).targets or []), None)


@cache
def ready(name):
    return resolve_method(name).load(target_of(name))


def played(name, samples, rate=RATE, reference=REFERENCE):
    return run_transfer(ready(name), Audio(samples, rate), reference, octave=0).samples
