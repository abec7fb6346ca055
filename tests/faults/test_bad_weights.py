"""Weights that cannot be used, for every method."""

from pathlib import Path

import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from checkpoints.shipped import shipped_file
from checkpoints.weights import FORMAT
from tests.methods import EVERY_METHOD, target_of
from zoo.loading import resolve_method
from zoo.registry import cards

TRAINED = [card.name for card in cards().values() if card.needs_weights]
EVERY_TRAINED = pytest.mark.parametrize("name", TRAINED)
COMMAND = ("content.wav", "--output", "out.wav", "--checkpoint", "mine.safetensors")
MINE = Path(COMMAND[-1])


def shipped(name):
    return resolve_method(name).weights_for(target_of(name))


def rewrite(name, change=lambda tensors: tensors, **metadata):
    with safe_open(shipped(name), "pt") as file:
        save_file(change(load_file(shipped(name))), MINE, file.metadata() | metadata)


@EVERY_TRAINED
@pytest.mark.parametrize("kept", [0, 100, -4])
def test_empty_or_cut_short(name, kept, refusal):
    MINE.write_bytes(shipped(name).read_bytes()[:kept])
    assert f"{MINE} is empty, cut short" in refusal(*COMMAND)


@EVERY_METHOD
def test_of_another_method_or_of_a_judge(name, refusal):
    other = next(other for other in TRAINED if other != name)
    for path, owner in ((shipped(other), other), (shipped_file("judges", "triplet"), "triplet")):
        MINE.write_bytes(path.read_bytes())
        assert f"{owner}, not of {name}" in refusal(*COMMAND)


@EVERY_TRAINED
def test_of_a_newer_format(name, refusal):
    rewrite(name, format=str(FORMAT + 1))
    assert "Upgrade" in refusal(*COMMAND)


@EVERY_TRAINED
def test_with_a_tensor_missing_or_a_newer_argument(name, refusal):
    rewrite(name, lambda tensors: dict(sorted(tensors.items(), key=lambda item: item[1].numel())[:-1]))
    assert f"{MINE} does not fit" in refusal(*COMMAND)
    rewrite(name, arguments='{"novelty": 1}')
    assert "novelty" in refusal(*COMMAND)


@EVERY_TRAINED
def test_that_are_not_finite(name, refusal):
    rewrite(name, lambda tensors: {k: v * torch.nan if v.is_floating_point() else v for k, v in tensors.items()})
    assert f"{MINE} holds weights that are not finite" in refusal(*COMMAND)


@pytest.mark.parametrize("name", TRAINED[:1])
@pytest.mark.parametrize(
    "recipe",
    ['{"data": 1}', '{"data": {"instruments": 1}}', '{"data": {"instruments": [1]}}', '{"data": {"soundfonts": []}}'],
)
def test_with_a_damaged_recipe(name, recipe, refusal):
    rewrite(name, recipe=recipe)
    assert f"{MINE} lacks timbrezoo's metadata" in refusal(*COMMAND)
