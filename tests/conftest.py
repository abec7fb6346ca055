import os
import shutil
from functools import cache
from pathlib import Path

import numba
import pytest
from hypothesis import settings

from tests.recorded_notes import write_notes
from tests.runs import made_up_run
from tests.signals import tune
from tests.twins import TWINS
from timbrekit.audio import Audio, write_audio
from timbrekit.downloads.catalogue import data_folder, files_of

USERS_DATA = data_folder()

# The tests call librosa. Two processes that fill its numba cache at once leave one that crashes every reader.
numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = str(
    Path(__file__).parents[1] / ".pytest_cache" / "numba" / os.environ.get("PYTEST_XDIST_WORKER", "gw0")
)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """The user's cache is left alone. Workers share one, as jobs on a cluster would."""
    base = tmp_path_factory.getbasetemp()
    os.environ["TIMBREZOO_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
    os.environ["TIMBREZOO_DATA"] = str(base / "no-data")  # no test may depend on what the user has fetched


@pytest.fixture(scope="session")
def real_data():
    """Real recordings, which the repository does not hold."""
    folder = Path(os.environ.get("TIMBREZOO_REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no real recordings: TIMBREZOO_REAL_DATA names their folder")
    return folder


@pytest.fixture
def fetched(monkeypatch):
    """Call it with the names of data sets to use the user's own copies, or to skip if one is not fetched."""

    def use(*names):
        monkeypatch.setenv("TIMBREZOO_DATA", str(USERS_DATA))
        if missing := [name for name in names if not all(file.is_fetched for file in files_of(name))]:
            pytest.skip(f"needs: timbrezoo data fetch {' '.join(missing)}")

    return use


@pytest.fixture(scope="session")
def note_folder(tmp_path_factory):
    return write_notes(tmp_path_factory.mktemp("notes"))


@pytest.fixture
def clips(tmp_path, monkeypatch):
    """The working folder, holding a dull tune, another tune that is bright, and the first tune bright."""
    monkeypatch.chdir(tmp_path)
    write_audio("content.wav", Audio(tune([60, 64, 67, 72], rolloff=3), 16_000))
    write_audio("reference.wav", Audio(tune([66, 61, 70, 63], rolloff=0.7), 16_000))
    write_audio("truth.wav", Audio(tune([60, 64, 67, 72], rolloff=0.7), 16_000))
    return tmp_path


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A folder of results with their audio, made once. Tests that change it take a copy."""
    return made_up_run(tmp_path_factory.mktemp("run"))


@pytest.fixture
def browser():
    """Headless Chromium."""
    names = [os.environ.get("TIMBREZOO_BROWSER"), "chromium", "chromium-browser", "google-chrome"]
    if not (program := next(filter(None, map(shutil.which, filter(None, names))), None)):
        pytest.skip("no browser: install Chromium, or name one in TIMBREZOO_BROWSER")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=["--disable-quic"])


@pytest.fixture
def tab(browser):
    """A page in the browser. It may not raise an error, or ask for anything but files."""
    page, faults = browser.new_page(), []
    page.context.set_offline(True)
    page.on("pageerror", lambda error: faults.append(error.message))
    page.on("request", lambda one: one.url.startswith(("file:", "data:", "blob:")) or faults.append(one.url))
    yield page
    assert not faults


@pytest.fixture(scope="session")
def twin(tmp_path_factory):
    """The root of a corpus's twin, made once. Tests that change one make their own."""
    return cache(lambda name: TWINS[name](tmp_path_factory.mktemp(name)))
