from itertools import pairwise

import numpy as np
import pytest

from benchmarks.audit import changes
from benchmarks.audit.changes import CHEATS, DAMAGE, audit_metrics, audit_table, ladder_responses
from benchmarks.metrics import functional as metrics
from benchmarks.suites.lookup import find_suite
from tests.signals import RATE, decibels, noise, notes_of, tone, tune
from timbrekit.audio import Audio, write_audio
from timbrekit.hashing import generator

METRIC_TO_READ = {"flattened-dynamics": metrics.dynamics_error, "blurred-attacks": metrics.dynamics_error}


def damaged(function, samples, amount):
    return function(samples, RATE, amount, generator("test"))


def test_smearing_widens_a_partial_by_its_amount():
    power = abs(np.fft.rfft(damaged(changes.smear_partials, tone(1000, 8), 20) * np.hanning(8 * RATE))) ** 2
    away = np.fft.rfftfreq(8 * RATE, 1 / RATE) - 1000
    assert np.sqrt(np.average(away**2, weights=power)) == pytest.approx(20, rel=0.1)


def test_wavering_reaches_its_cents():
    wavering = damaged(changes.waver_pitch, tone(440, 2, rolloff=1), 80)
    assert metrics.f0_cents(wavering, notes_of([69], 2)) == pytest.approx(80 / 2**0.5, rel=0.1)  # the median of a sine


def test_clicks_are_counted_by_the_second():
    assert np.count_nonzero(damaged(changes.add_clicks, tone(440, 2), 3) - tone(440, 2)) == 6


def test_flattening_takes_out_its_share():
    flat = damaged(changes.flatten_dynamics, np.r_[tone(440), 0.1 * tone(440)], 60)
    assert decibels(flat[4000:12_000].std() / flat[20_000:28_000].std()) == pytest.approx(8, abs=0.1)


def test_a_blurred_attack_rises_with_its_time_constant():
    blurred = damaged(changes.blur_attacks, np.pad(tone(500), (RATE // 2, 0)), 200)
    assert abs(blurred[11_000:11_400]).max() == pytest.approx(0.1 * (1 - 1 / np.e), rel=0.05)


def test_low_passing_keeps_the_low_and_cuts_the_high():
    before, after = (abs(np.fft.rfft(one)) for one in (noise(), damaged(changes.low_pass, noise(), 1000)))
    assert after[:400].sum() == pytest.approx(before[:400].sum(), rel=0.02) and after[2000:].sum() < before.sum() / 100


@pytest.mark.parametrize("ladder", changes.LADDERS, ids=lambda ladder: ladder.name)
def test_the_manuals_metric_worsens_at_every_step(ladder):
    truth = find_suite("quick-val").cases[0].truth.load().samples
    metric, wanted = METRIC_TO_READ.get(ladder.name, metrics.mrstft), metrics.Clip(truth)
    values = [0, *(metric(damaged(ladder.damage, truth, amount), wanted) for amount in ladder.amounts)]
    assert all(after > before + 0.02 for before, after in pairwise(values))


def test_recordings_without_a_ground_truth_can_be_audited(tmp_path):
    for name, rate, pitches in (("flute/a", 22_050, [72, 76, 74]), ("violin/b", RATE, [66, 61, 70, 63])):
        write_audio(tmp_path / f"{name}.wav", Audio(tune(pitches, rate=rate), rate))
    (tmp_path / "mine.csv").write_text("id,content,reference,target\none,flute/a.wav,violin/b.wav,violin\n")
    results = audit_metrics(str(tmp_path / "mine.csv"), tmp_path / "out")
    ran = {result.method.name for result in results if result.cases[0].status == "ok"}
    assert ran >= {*CHEATS, *DAMAGE, "late-200ms"} - {"cheat-silence"}
    assert [result.method.name for result in results if result.method.name not in ran] == ["cheat-silence"]
    found = {one.key: one for one in ladder_responses(results)["wavering-pitch"]}
    assert found["f0_cents"].means[0] == 0 and "chroma_similarity" in found and "lsd" not in found
    assert not found["f0_cents"].significant  # one case proves nothing
    assert "worsens at every step" in audit_table(results) and "worsens" not in audit_table(results[:3])


@pytest.mark.slow
def test_some_metric_worsens_significantly_along_every_ladder(tmp_path):
    responses = ladder_responses(audit_metrics("quick-val", tmp_path, limit=6))
    assert len(responses) == 6 and all(any(one.significant for one in found) for found in responses.values())
