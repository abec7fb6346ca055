import io
import json

import numpy as np
import pytest
import soundfile
from scipy.spatial.distance import squareform

from benchmarks.audit import listeners, listening_tests
from benchmarks.audit.listeners import DESIGN_STUDIES, Study, agreement, audit_listeners, by_metric, load_studies
from tests.catalogues import listed, put
from tests.signals import tune
from tests.test_docs import run
from timbrekit.audio import Audio
from timbrekit.errors import UserError
from timbrezoo.cli import main

# Listeners hear sounds of these roll-offs as far apart as the roll-offs are.
ROLLOFFS = dict.fromkeys(DESIGN_STUDIES, (0.5, 1.0, 3.0)) | {"Other": (3.0, 0.5, 4.0, 1.0)}


@pytest.fixture
def ratings(tmp_path, monkeypatch):
    """A made-up data set in the real layout, listed in reverse. Only a matrix's upper triangle holds ratings."""
    contents = {}
    for study, rolloffs in ROLLOFFS.items():
        for number, rolloff in enumerate(rolloffs):
            soundfile.write(sound := io.BytesIO(), tune([60], rolloff=rolloff, rate=44_100), 44_100, format="AIFF")
            contents[study, "sound", f"sounds/{study}/{number}.aiff"] = sound.getvalue()
        apart = np.abs(np.subtract.outer(rolloffs, rolloffs))
        np.savetxt(text := io.BytesIO(), np.triu(apart, 1) + np.tril(np.full_like(apart, 99)))
        contents[study, "matrix", f"{study}.txt"] = text.getvalue()
    monkeypatch.setenv("TIMBREZOO_DATA", str(tmp_path))
    files = [listed("ratings", path, data, study=study, kind=kind) for (study, kind, path), data in contents.items()]
    for file, data in zip(files, contents.values(), strict=True):
        put(file.local, data)
    monkeypatch.setattr(listeners, "files_of", lambda name: files[::-1])
    stimuli = []
    for name, systems in listening_tests.RATINGS.items():  # the better a system was rated, the nearer its roll-off
        rolloffs = {system: 3 - rating / 35 for system, rating in systems.items()}
        for key, rolloff in (rolloffs | {"truth": 0.7} | ({"content": 3} if name == "WaveTransfer" else {})).items():
            soundfile.write(sound := io.BytesIO(), tune([60, 67], rolloff=rolloff), 16_000, format="WAV")
            kind, system = ("output", key) if key in systems else (key, "")
            labels = {"study": name, "kind": kind, "system": system, "excerpt": "1"}
            stimuli.append(listed("ratings", f"{name}/{key}.wav", sound.getvalue(), **labels))
            put(stimuli[-1].local, sound.getvalue())
    monkeypatch.setattr(listening_tests, "files_of", lambda name: stimuli)
    return files


def test_agreement_as_worked_on_paper():
    """Against A, B and C are within the margin, and D is right against B but not C: 1/2. Against B, all 3 pairs are
    right. Against C, A < B is wrong, D < A a tie and D < B wrong: 0. Against D, only B < A is right: 1/3."""
    rated = squareform([0.30, 0.35, 1.0, 0.6, 0.8, 0.1])  # AB, AC, AD, BC, BD, CD
    measured = squareform([1.0, 5.0, 4.0, 2.0, 3.0, 5.0])
    assert agreement(rated, measured) == pytest.approx((1 / 2 + 1 + 0 + 1 / 3) / 4)
    assert (agreement(rated, rated**2), agreement(rated, -rated), agreement(rated, 0 * rated)) == (1, 0, 0)


def test_a_metric_gets_the_shorter_sound_as_its_output():
    study = Study("made up", tuple(Audio(tune([60] * notes), 16_000) for notes in (2, 1, 4)), np.ones((3, 3)))
    ratios = by_metric(lambda output, truth: len(truth.samples) / len(output.samples))(study)
    assert squareform(ratios).tolist() == [2, 2, 4]


def test_a_study_has_symmetric_ratings_with_a_maximum_of_one(ratings):
    (study,) = load_studies(["Grey1977"])
    assert squareform(study.ratings) == pytest.approx([0.2, 1.0, 0.8])


def test_means_are_over_sounds_and_keep_the_design_studies_apart(ratings):
    distances = {"mine": lambda study: study.ratings * (-1 if study.name == "Other" else 1)}
    found = audit_listeners(distances).distances["mine"]
    assert (found.overall, found.design, found.held_out) == pytest.approx((15 / 19, 1, 0))
    assert audit_listeners(distances, ["Grey1977"]).distances["mine"].held_out is None


def test_the_command_measures_every_distance_and_lsd_hears_brightness(ratings, capsys):
    assert main(["audit", "listeners", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert {"timbre_triplet", "lsd", "classifier_embedding", "mean_mfcc"} <= found["distances"].keys()
    assert found["distances"]["lsd"]["overall"] > 0.9 and found["sounds"]["Other"] == 4
    tests = found["listening_tests"]
    assert tests["WaveTransfer"]["spearman"]["timbre"] == tests["ViolinDiff"]["spearman"]["mrstft"] == 1


def test_the_manuals_example_runs(ratings, capsys):
    run("data.md")
    printed = capsys.readouterr().out
    assert "mean_mel" in printed and "Vahidi2020" in printed and "Other" not in printed


def test_missing_ratings_name_their_fetch(capsys):
    assert main(["audit", "listeners"]) == 2
    assert "timbrezoo data fetch ratings" in capsys.readouterr().err


@pytest.mark.parametrize("index", [0, -1], ids=["sound", "matrix"])
def test_a_damaged_file_names_the_fetch_that_repairs_it(ratings, index):
    put(ratings[index].local, b"?" * ratings[index].size)
    with pytest.raises(UserError, match=r"is damaged.*timbrezoo data fetch ratings"):
        load_studies()


def test_a_wrong_study_or_matrix_is_refused(ratings):
    with pytest.raises(UserError, match="unknown study 'Grey'"):
        load_studies(["Grey"])
    with pytest.raises(UserError, match="mine must give a finite matrix"):
        audit_listeners({"mine": by_metric(lambda output, truth: None)})
