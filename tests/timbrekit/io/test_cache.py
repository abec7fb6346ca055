from unittest.mock import Mock

import numpy as np
import pytest

from timbrekit.io.cache import CachedSeries, cached


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBREZOO_CACHE", str(tmp_path))
    return tmp_path


def test_each_identity_is_computed_once(folder):
    compute = Mock(return_value=np.arange(5))
    assert [cached("kind", identity, compute).sum() for identity in (1, 1, 2)] == [10] * 3
    assert compute.call_count == 2


@pytest.mark.parametrize("kept", [0, 40, -8])
def test_a_damaged_entry_is_computed_again(folder, kept):
    cached("kind", 1, lambda: np.arange(5))
    (entry,) = folder.rglob("*.npy")
    entry.write_bytes(entry.read_bytes()[:kept])
    assert cached("kind", 1, lambda: np.arange(5)).tolist() == [0, 1, 2, 3, 4]


def test_a_run_survives_the_cache_being_emptied(folder):
    series = CachedSeries("kind", 1, lambda: np.arange(9.0))
    next(folder.rglob("*.npy")).unlink()
    assert series.stretch(7, 5).tolist() == [7, 8]
