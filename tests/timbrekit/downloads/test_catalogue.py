import re
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from timbrekit.downloads.catalogue import DATA_SETS, files_of, require
from timbrekit.errors import UserError
from timbrekit.io.files import check_file_name


@pytest.mark.parametrize("name", DATA_SETS)
def test_every_file_is_pinned_and_has_a_place_of_its_own_on_any_file_system(name):
    files = files_of(name)
    assert len({str(file.local).casefold() for file in files}) == len(files) > 0
    for file in files:
        assert re.fullmatch("[0-9a-f]{64}", file.sha256) and re.fullmatch("[0-9a-f]{40}", file.repository.commit)
        assert file.size > 0 and file.repository.terms and file.repository.credit
        for part in file.path.split("/"):
            check_file_name(part, file.path)


def test_the_ratings_have_the_published_numbers_of_studies_sounds_and_pairs():
    sounds, matrices = (
        Counter(file.labels["study"] for file in files_of("ratings") if file.labels["kind"] == kind)
        for kind in ("sound", "matrix")
    )
    assert matrices == dict.fromkeys(sounds, 1)
    assert (len(sounds), sounds.total(), sum(n * (n - 1) // 2 for n in sounds.values())) == (21, 334, 2614)


def test_missing_data_names_its_fetch():
    with pytest.raises(UserError, match=r"timbrezoo data fetch recorded$"):
        require(files_of("recorded"), "training")


@pytest.mark.parametrize("target", ["benchmark", "test", "benchmark-real", "results", "results-real-any"])
def test_make_fetches_only_for_the_real_suites_and_before_them(target):
    command = ["make", "--dry-run", target, "FROM=my stick"]
    plan = subprocess.check_output(command, cwd=Path(__file__).parents[3], text=True)
    before, fetch, after = plan.partition('data fetch real tagger --from "my stick"')
    assert "--suite real" not in before
    assert bool(fetch) == ("--suite real" in after) == (target not in ("benchmark", "test"))
