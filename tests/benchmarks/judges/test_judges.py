from pathlib import Path

import librosa
import numpy as np
import pytest
import torch

import timbrezoo
from benchmarks.audit.accuracy import Accuracy, Audit, audit_judges, count_ordered_triplets
from benchmarks.audit.changes import CHANGES, CHEATS, audit_metrics, audit_table
from benchmarks.judges import shipped
from benchmarks.judges.triplet import Triplet, floored_mel_db
from benchmarks.metrics.functional import heard_as, timbre_triplet
from benchmarks.scoring import case_scorer
from benchmarks.suites.lookup import find_suite
from checkpoints.runs import read_run
from tests.signals import RATE, noise, tune
from tests.zoo.test_contract import ONE_STEP
from timbrekit.audio import Audio, write_audio
from timbrekit.errors import UserError


def test_the_triplet_network_has_the_published_size():
    assert sum(parameter.numel() for parameter in Triplet().parameters()) == 44_800


def test_the_classifier_knows_the_orchestra_and_more():
    orchestra = {"violin", "viola", "cello", "double bass", "flute", "oboe", "clarinet", "bassoon", "horn", "trumpet"}
    assert orchestra | {"trombone", "saxophone", "piano", "guitar", "voice"} <= set(shipped.classifier().classes)


def test_the_classifier_names_the_ground_truths_of_a_validation_suite():
    cases = find_suite("quick-val").cases
    assert [heard_as(case.truth.load().samples) for case in cases] == [case.target for case in cases]


@pytest.mark.parametrize("judge", ["classifier", "triplet"])
def test_a_judge_trains_by_fit(judge, tmp_path):
    embedded = {"data.render.soundfonts": ["timgm6mb"], "data.render.renderer": "midirenderer", "data.batch_size": 8}
    options = {**ONE_STEP, **embedded, "data.instruments": "oboe,piano", "trainer.default_root_dir": tmp_path}
    run = read_run(timbrezoo.fit(f"judges/{judge}", options))
    assert run["global_step"] == 1 and all(torch.isfinite(tensor).all() for tensor in run["state_dict"].values())


def test_triplets_are_counted_on_paper():
    angles = np.radians([0, 50, 80, 100])
    ordered, triplets = count_ordered_triplets(np.c_[np.cos(angles), np.sin(angles)], np.array(list("aabb")))
    assert (ordered.tolist()[::3], triplets.tolist(), ordered[2]) == ([2, 2], [2] * 4, 2)
    assert ordered[1] <= 1  # the other instrument, 30 degrees off, is nearer than its own at 50


@pytest.fixture
def oddities(tmp_path):
    for name, rolloff in (("buzzer", 0.5), ("hummer", 3)):
        for number in range(3):
            write_audio(
                tmp_path / "odd" / name / f"{number}.wav", Audio(tune([58 + number, 66, 62], rolloff=rolloff), RATE)
            )
    return tmp_path / "odd"


def test_a_probe_judges_instruments_that_have_no_class(oddities):
    style, content = timbrezoo.benchmark(oddities, "copy-style,copy-content", out=oddities.parent)
    assert style.summary["classifier_accuracy"].mean > 0.9 > 0.1 > content.summary["classifier_accuracy"].mean


def test_a_probe_never_learns_from_the_case_that_it_judges(oddities, monkeypatch):
    monkeypatch.setattr(case_scorer, "Probe", list)
    suite = find_suite(oddities)
    contexts, case = case_scorer.Contexts(suite), suite.cases[0]
    own = [contexts._clip(sound).embedding for sound in case.sounds]
    examples = contexts(case).probe
    assert len(examples) == 4 and not any(np.array_equal(one.frames, frames) for one in examples for frames in own)


def test_one_recording_of_a_target_is_too_few_for_a_probe(oddities):
    for number in (1, 2):
        Path(oddities, "buzzer", f"{number}.wav").unlink()
    (result,) = timbrezoo.benchmark(oddities, "copy-style", limit=1, out=oddities.parent)
    assert (result.cases[0].target, result.cases[0].metrics["classifier_accuracy"]) == ("buzzer", None)


def test_the_audit_sees_what_each_change_harms(tmp_path):
    results = audit_metrics("quick-val", tmp_path, limit=2, changes=CHANGES | CHEATS)
    mean = {result.method.name: {key: value.mean for key, value in result.summary.items()} for result in results}
    assert mean["gain-20dB-down"]["score"] > 0.99
    assert mean["sharp-100-cents"]["f0_cents"] == pytest.approx(100, abs=15)
    assert mean["another-melody"]["content"] < 0.5
    assert mean["another-melody"]["masked_triplet"] < mean["another-instrument"]["masked_triplet"] / 2
    assert mean["another-instrument"]["timbre"] < 0.5 < mean["another-instrument"]["content"]
    assert mean["cheat-silence"]["score"] == 0 and "cheat-mix" in audit_table(results)


@pytest.mark.slow
def test_no_cheat_pays_on_solo(tmp_path):
    score = {one.method.name: one.summary["score"].mean for one in audit_metrics("solo", tmp_path, changes=CHEATS)}
    assert max(score[f"cheat-{name}"] for name in ("silence", "noise", "content", "reference")) <= 0.1
    assert score["cheat-mix"] <= 0.4


@pytest.mark.slow
def test_no_cheat_pays_on_real(tmp_path, fetched):
    fetched("real")
    score = {one.method.name: one.summary["score"].mean for one in audit_metrics("real", tmp_path, changes=CHEATS)}
    assert score.pop("cheat-mix") <= 0.3
    assert len(score) == 4 and max(score.values()) < 0.1


@pytest.mark.slow
def test_the_classifier_on_real_performances_and_on_notes_that_it_never_trained_on(fetched):
    fetched("real", "recorded")
    assert audit_judges(Path("real-val")).balanced >= 0.9
    assert min(one.named for one in audit_judges(Path("recorded-per-target")).instruments.values()) >= 0.8


@pytest.mark.slow
def test_the_triplet_network_agrees_with_listeners(fetched):
    fetched("ratings")
    assert timbrezoo.audit_listeners().distances["timbre_triplet"].overall >= 0.7


@pytest.mark.parametrize(("name", "data_set"), [("real", "real"), ("recorded-per-target", "recorded")])
def test_an_audit_on_missing_data_names_the_fetch_unless_the_user_has_such_a_folder(
    name, data_set, oddities, monkeypatch
):
    monkeypatch.chdir(oddities.parent)
    with pytest.raises(UserError, match=f"data fetch {data_set}"):
        audit_judges(Path(name))
    oddities.rename(name)
    assert list(audit_judges(Path(name)).instruments) == ["buzzer", "hummer"]


def test_every_instrument_counts_alike_in_the_balanced_accuracy():
    rare, common, unknown = (Accuracy(clips, None, named, None, {}) for clips, named in ((2, 0.5), (98, 1), (5, None)))
    assert Audit(common, {"oboe": rare, "flute": common, "kazoo": unknown}).balanced == 0.75


def test_each_tower_gives_its_share_of_the_cosine():
    judge = Triplet(network="pooled", contrastive_share=0.25).eval()
    clips = torch.stack([torch.tensor(tune([60, 64], rolloff=rolloff)) for rolloff in (0.5, 3)]).float()
    spectra = floored_mel_db(clips)
    first, second = (torch.cosine_similarity(*tower(spectra), dim=0) for tower in (judge.blocks, judge.contrastive))
    torch.testing.assert_close(torch.dot(*judge(clips)), 0.75 * first + 0.25 * second)


def test_the_distance_loss_is_the_gap_to_the_openings_log_spectral_distance():
    judge = Triplet(network="pooled", distance_weight=1)
    openings = torch.tensor(np.stack([noise(), np.cumsum(noise(seed=1)).astype(np.float32), 0 * noise()]))
    openings = 0.1 * openings / openings.std(dim=1, keepdim=True).clamp_min(1e-9)
    mels = [librosa.feature.melspectrogram(y=one.numpy(), sr=RATE, pad_mode="reflect") for one in openings[:2]]
    apart = np.sqrt(np.mean(np.subtract(*(np.maximum(10 * np.log10(mel), -42) for mel in mels)) ** 2)) / 16
    judge.blocks.forward = lambda spectra: torch.ones(len(spectra), 1)  # it says that all are alike
    # Half of the pairs are of different tracks. The silent opening is in none.
    assert judge._distance_loss(*torch.ones(2, 3, 1), openings).item() == pytest.approx(apart**2 / 2, rel=0.01)


def test_rests_do_not_move_a_clips_embedding():
    clip = tune([60, 64, 67, 62])
    padded = np.pad(clip, (2048, 3 * RATE))
    assert timbre_triplet(padded, clip) < 0.01 < 0.1 < timbre_triplet(tune([60, 64, 67, 62], rolloff=3), clip)


@pytest.mark.slow
def test_the_classifier_on_held_out_pieces():
    assert audit_judges().overall.frames >= 0.9


@pytest.mark.slow
def test_the_judges_on_real_phrases(real_data):
    overall = audit_judges(real_data / "phrases").overall
    assert overall.named >= 0.7 and overall.triplets >= 0.8
