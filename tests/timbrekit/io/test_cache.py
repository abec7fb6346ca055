from concurrent.futures import ThreadPoolExecutor
from threading import Event
from unittest.mock import Mock

import numpy as np
import pytest

from timbrekit.io.cache import CachedSeries, Claimed, cached, without_waiting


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


def test_a_costly_entry_is_computed_by_one_while_the_other_waits_or_does_something_else(folder):
    started, go_on, second = Event(), Event(), Mock(return_value=np.zeros(5))

    def first():
        started.set()
        assert go_on.wait(30)
        return np.arange(5)

    with ThreadPoolExecutor() as threads:
        threads.submit(cached, "kind", 1, first, costly=True)
        assert started.wait(30)
        waiting = threads.submit(cached, "kind", 1, second, costly=True)
        with pytest.raises(Claimed), without_waiting():
            cached("kind", 1, second, costly=True)
        go_on.set()
        assert waiting.result().sum() == 10
    assert not second.called and not list(folder.rglob("*.lock"))


def test_a_file_system_without_locks_still_caches(folder, monkeypatch):
    monkeypatch.setattr("timbrekit.io.cache.FileLock.acquire", Mock(side_effect=NotImplementedError))
    assert cached("kind", 1, lambda: np.arange(5), costly=True).sum() == 10
