from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import welch

import timbrezoo
from benchmarks.audit.cheats import add_hall
from benchmarks.metrics.functional import Clip, f0_accuracy, f0_cents, heard_as
from benchmarks.suites.case import Recorded, Replayed
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.paired import SOURCES
from benchmarks.suites.real import real_cases, real_clips
from benchmarks.suites.rendered import SOLO_TARGETS
from tests.signals import RATE, decibels, noise, tone, tune
from timbrekit.audio import Audio, write_audio
from timbrekit.errors import UserError

TUNE = [60, 64, 67, 72, 71, 65, 62, 69, 68, 63, 66, 61]


def replayed(samples, folder, source="clarinet"):
    write_audio(folder / "melody.wav", Audio(samples, RATE))
    return Replayed(Recorded(folder / "melody.wav"), source).load().samples


def level_db(samples, start, end):
    return decibels(samples[round(start * RATE) : round(end * RATE)].std() + 1e-9)


@pytest.mark.parametrize(("name", "size"), [("real-paired", 168), ("real-paired-val", 96)])
def test_the_cases_are_many_players_and_half_go_to_the_four_targets(name, size):
    cases = real_cases(name)
    assert len(cases) == size == 2 * sum(case.target in SOLO_TARGETS for case in cases)
    recordings = Counter(one for case in cases for one in {sound.recording for sound in case.sounds})
    assert max(recordings.values()) <= size / 10
    melodies = Counter(clip.player for clip in real_clips() if not clip.polyphonic)
    for case in cases:
        truth, reference = case.truth, case.reference
        assert case.content.performance is truth and case.content.files and case.source != case.target
        assert truth.file.labels["instrument"] == reference.file.labels["instrument"] == case.target
        assert truth.file is not reference.file or abs(truth.start - reference.start) >= truth.seconds - 1e-6
        player = truth.file.labels["player"]
        assert (reference.file.labels["player"] == player) == (melodies[player] > 1)


@pytest.mark.parametrize("source", SOURCES)
def test_a_replay_follows_a_vibrato_off_the_keys_to_a_few_cents(source, tmp_path):
    times = np.arange(2 * RATE) / RATE
    hz = 300 * 2 ** (0.4 * np.sin(2 * np.pi * 5 * times) / 12) * np.where(times < 1, 1, 1.26)
    melody = sum(0.1 * np.sin(2 * np.pi * k * np.cumsum(hz) / RATE) / k for k in range(1, 9)).astype(np.float32)
    content = replayed(melody, tmp_path, source)
    assert len(content) == len(melody) and f0_accuracy(content, melody) > 0.93 and f0_cents(content, melody) < 5


def test_a_replay_has_the_dynamics_but_not_the_spectrum(tmp_path):
    dull, bright = (
        replayed(np.r_[tune([60], 1, rolloff=rolloff), 0.25 * tune([67], 1, rolloff=rolloff)], tmp_path)
        for rolloff in (3, 0.5)
    )
    assert level_db(dull, 0.3, 0.8) - level_db(dull, 1.3, 1.8) == pytest.approx(12, abs=1)
    assert np.corrcoef(*(np.log(welch(one)[1]) for one in (dull, bright)))[0, 1] > 0.995


def test_a_replay_has_neither_the_halls_tail_nor_the_attack(tmp_path):
    note = np.pad(tune([64], 0.8), (RATE // 4, RATE))
    wet = add_hall(note, note).astype(np.float32)
    assert level_db(wet, 0.5, 1) - level_db(wet, 1.45, 1.6) < 35
    content = replayed(wet, tmp_path)
    assert level_db(content, 0.5, 1) - level_db(content, 1.45, 1.6) > 70
    slow = note * np.clip((np.arange(len(note)) / RATE - 0.25) / 0.07, 0, 1).astype(np.float32)
    rises = [level_db(one, 0.27, 0.29) - level_db(one, 0.5, 1) for one in (note, slow)]
    again = [level_db(one, 0.27, 0.29) - level_db(one, 0.5, 1) for one in (replayed(x, tmp_path) for x in (note, slow))]
    assert rises[0] - rises[1] > 6 and abs(again[0] - again[1]) < 3


def test_a_users_folder_gives_cases_with_no_download(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    write_audio("my takes/Oboe/long.wav", Audio(tune(TUNE, rate=22_050), 22_050))
    write_audio("my takes/Oboe/noise.wav", Audio(noise(5), RATE))
    for copy in "ab":
        write_audio(f"my takes/kazoo/{copy}.wav", Audio(tone(300, 2, rolloff=1), RATE))
    results = {one.method.name: one for one in timbrezoo.benchmark("paired:my takes", "copy-content,sawtooth")}
    assert all(text in caplog.text for text in ("noise.wav has no clear melody", "kazoo is left out", "SoundFont"))
    one, other = find_suite("paired:my takes").cases
    assert (one.target, one.reference.identity) == ("oboe", other.truth.identity)
    assert abs(one.truth.start - other.truth.start) >= one.truth.seconds
    scores = {name: result.summary["score"].mean for name, result in results.items()}
    assert scores["oracle"] == 1 and scores["copy-content"] == 0 and 0.05 < scores["sawtooth"] < 1
    assert Path("results/paired-my takes/oracle.json").is_file()
    assert "never hears that player" in timbrezoo.report([*results.values()])


def test_a_folder_with_no_melodies_is_refused_and_a_folder_with_the_colon_is_the_users(clips, caplog):
    for name, cause in (("paired:nowhere", "no folder 'nowhere'"), ("paired:", "no folder"), ("paired:.", "melodies")):
        with pytest.raises(UserError, match=cause):
            find_suite(name)
    for name in ("oboe", "horn"):
        write_audio(f"paired:x/{name}/a.wav", Audio(tune(TUNE[: len(name) + ord(name[0]) % 3]), RATE))
    assert all(case.truth is None for case in find_suite("paired:x").cases) and "your own" in caplog.text


@pytest.mark.slow
def test_the_real_contents_are_in_tune_and_are_not_taken_for_the_target(fetched):
    fetched("real")
    found = []
    for case in find_suite("real-paired").cases:
        content, truth = (Clip(one.samples, one.sample_rate) for one in (case.content.load(), case.truth.load()))
        found.append((f0_accuracy(content, truth), f0_cents(content, truth), heard_as(content) == case.target))
    accuracy, cents, mistaken = np.mean(found, axis=0)
    assert accuracy >= 0.9 and cents < 4 and mistaken < 0.1
