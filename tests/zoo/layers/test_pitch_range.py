import numpy as np
import pytest
import torch

from zoo.layers.pitch_range import Register, octave_of_references, octave_towards


@pytest.mark.parametrize(("middle", "octave"), [(60, 0), (67, 0), (68, 1), (79, 1), (80, 2), (53, 0), (52, -1)])
def test_a_tune_moves_the_fewest_octaves_that_bring_it_within_a_fifth(middle, octave):
    assert octave_towards(np.array([55, 60, 65]), middle) == octave


def test_no_tune_is_moved_under_the_double_basses_lowest_string():
    assert octave_towards(np.array([40] * 10 + [70] * 20), 30) == -1


def test_without_notes_on_either_side_nothing_moves():
    none, some = torch.empty(0), torch.tensor([90])
    assert octave_of_references(none, [some], 0) == octave_of_references(some, [none], 0) == 0


@pytest.mark.parametrize(("amount", "octave"), [(0, -1), (0.5, 0), (1, 1)])
def test_a_blend_aims_between_its_references(amount, octave):
    assert octave_of_references(torch.tensor([60]), [torch.tensor([48]), torch.tensor([72])], amount) == octave


@pytest.mark.parametrize(("pitch", "whole", "middle"), [(60, 0, 0), (79, 0, -1), (40, 0, 1), (85, -1, -1)])
def test_a_tune_at_the_end_of_the_range_moves_only_towards_a_middle_register(pitch, whole, middle):
    for register, octave in ((Register(), whole), (Register(middle=True), middle)):
        register.counts[40:80] = 1
        assert register.best_octave(torch.tensor([440 * 2 ** ((pitch - 69) / 12)])) == octave
