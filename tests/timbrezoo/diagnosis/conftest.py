import os

import pytest


@pytest.fixture(autouse=True)
def _no_launcher(monkeypatch):
    """The tests may themselves run in a job."""
    for name in [name for name in os.environ if name.startswith(("SLURM", "TORCHELASTIC", "LOCAL_RANK"))]:
        monkeypatch.delenv(name)
