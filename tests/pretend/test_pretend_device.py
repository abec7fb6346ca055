"""Every config trains and every method transfers on a device that is not the CPU, and has a GPU's limits."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
import torch

from tests.methods import VARIANTS
from timbrezoo.training.configs import shipped_configs
from zoo.registry import cards, ready_names

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not hasattr(torch.utils.backend_registration, "_setup_privateuseone_for_python_backend"),
        reason="this torch cannot register a device that is written in Python",
    ),
]
UNTRAINED = {card.name for card in cards().values() if not card.is_trained}
FITS = [f"fit:{name}" for name in shipped_configs() if name.partition("/")[0] not in UNTRAINED]
TRANSFERS = [f"transfer:{name}" for name in (*ready_names(), *VARIANTS)]
MISTAKES = {
    "mistake:mixing": "mixes devices",
    "mistake:indexing": "mixes devices",
    "mistake:float64": "float64",
    "mistake:cumsum": "not deterministic",
    "mistake:stft": "not deterministic",
    "mistake:nll_loss2d": "not deterministic",
}


def run_job(job):
    from tests.pretend import jobs  # which registers the device in this process

    return jobs.faults_of(job)


@pytest.fixture(scope="module")
def faults_of():
    """One process takes the jobs as they come."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        yield lambda job: pool.submit(run_job, job).result()


@pytest.mark.parametrize("job", [*FITS, *TRANSFERS])
def test_it_runs_on_the_device_with_nothing_that_a_gpu_would_refuse(job, faults_of):
    assert faults_of(job) == []


@pytest.mark.parametrize(("job", "fault"), MISTAKES.items())
def test_the_device_catches_a_mistake(job, fault, faults_of):
    assert any(fault in found for found in faults_of(job))
