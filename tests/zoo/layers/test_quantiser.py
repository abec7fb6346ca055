import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import pairwise_distances_argmin

from zoo.layers.quantiser import Quantiser


def with_codes(*rows, **options):
    quantiser = Quantiser(len(rows), len(rows[0]), **options)
    quantiser.codebook.data = torch.tensor(rows)
    return quantiser


@given(st.integers(1, 40), st.integers(1, 6), st.integers(0, 100))
def test_each_vector_becomes_exactly_the_code_that_scikit_learn_finds_nearest(codes, size, seed):
    torch.manual_seed(seed)
    quantiser, latents = Quantiser(codes, size).eval(), torch.randn(3, 7, size)
    found = quantiser(latents)
    nearest = pairwise_distances_argmin(latents.flatten(0, 1), quantiser.codebook.detach())
    np.testing.assert_array_equal(found.indices.flatten(), nearest)
    assert torch.equal(found.vectors, quantiser.codebook[found.indices])


def test_the_gradients_are_those_worked_on_paper():
    quantiser, latents = with_codes([0.0, 0.0], [4.0, 4.0]), torch.tensor([[1.0, 0.5]], requires_grad=True)
    found = quantiser(latents)

    def gradients(loss):
        both = torch.autograd.grad(loss, [latents, quantiser.codebook], allow_unused=True)
        return [None if one is None else one.tolist() for one in both]

    assert found.codebook_loss == found.commitment_loss == 0.625
    assert gradients(3 * found.vectors.sum()) == [[[3, 3]], None]
    assert gradients(found.codebook_loss) == [None, [[-1, -0.5], [0, 0]]]
    assert gradients(found.commitment_loss) == [[[1, 0.5]], None]


def test_usage_is_counted_in_training_only():
    quantiser, latents = with_codes([0.0], [1.0], [2.0], [9.0]), torch.tensor([[0.1], [0.2], [1.1], [1.9]])
    assert quantiser.eval().metrics(quantiser(latents).indices)["codes_in_use"] == 0
    metrics = quantiser.train().metrics(quantiser(latents).indices)
    assert metrics == pytest.approx({"codes_used": 3, "code_perplexity": 2**1.5, "codes_in_use": 3})


@pytest.mark.parametrize(("restart_after", "moves"), [(0, False), (3, True), (4, False)])
def test_an_idle_code_restarts_on_the_data_and_a_busy_one_stays(restart_after, moves):
    quantiser = with_codes([0.0], [9.0], restart_after=restart_after)
    for _ in range(4):
        quantiser(torch.tensor([[1.0], [1.0]]))
    assert quantiser.codebook.flatten().tolist() == pytest.approx([0, 1 if moves else 9], abs=0.01)


def test_codes_start_from_the_first_batch_and_only_from_that():
    quantiser = Quantiser(8, 1, start_from_data=True)
    quantiser(torch.full((3, 1), 50.0))
    quantiser(torch.full((3, 1), -50.0))
    assert (quantiser.codebook - 50).abs().max() < 0.5 and len(quantiser.codebook.unique()) == 8
