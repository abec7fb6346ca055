import numpy as np
import pytest

import timbrezoo
from benchmarks.metrics.functional import Clip, lag_ms, steady_latency, without_latency
from benchmarks.records.aggregation import score_of
from benchmarks.records.row import Row
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.lookup import find_suite
from tests.signals import RATE, noise, tone, tune
from timbrekit.audio import Audio, read_audio

MELODY = np.array([60, 64, 67, 62, 69, 65, 59, 66])


def delayed(samples, ms):
    shift = round(ms * RATE / 1000)
    return np.pad(samples, (shift, 0))[: len(samples)] if shift >= 0 else np.pad(samples[-shift:], (0, -shift))


@pytest.mark.parametrize("ms", [-200, -37, -12, 0, 3, 20, 128, 200, 450])
def test_a_delay_is_measured_between_frames_and_with_its_sign(ms):
    assert lag_ms(delayed(tune(MELODY), ms), tune(MELODY)) == pytest.approx(ms, abs=2)


@pytest.mark.parametrize("octaves", [-1, 1, 2])
@pytest.mark.parametrize("ms", [-90, 61])
def test_another_timbre_in_another_octave_under_noise(octaves, ms):
    output = delayed(tune(MELODY + 12 * octaves, rolloff=0.7), ms) + 0.01 * noise(3.2)
    assert lag_ms(output, tune(MELODY, rolloff=2)) == pytest.approx(ms, abs=10)


def test_legato_is_timed_by_its_changes_of_pitch():
    cycles = np.cumsum(np.repeat(440 * 2 ** ((MELODY - 69) / 12), RATE // 2)) / RATE
    dull, bright = (sum(np.sin(2 * np.pi * k * cycles) / k**rolloff for k in range(1, 9)) for rolloff in (3, 1))
    assert lag_ms(bright[4000:-4000], dull[5200:-2800]) == pytest.approx(75, abs=5)  # both start in mid-note


def test_a_single_note_is_timed_by_its_start():
    assert lag_ms(delayed(tone(330, 2, rolloff=1), 83), tone(330, 2, rolloff=2)) == pytest.approx(83, abs=5)


def test_a_lag_that_cannot_be_told_is_none():
    content = tune(MELODY)
    assert [lag_ms(other, content) for other in (0 * content, noise(3.2), content[:1])] == [None] * 3


@pytest.mark.parametrize("number", range(6))
def test_the_same_notes_on_another_instrument(number):
    case, ms = find_suite("quick-val").cases[number], 37 * number
    assert lag_ms(delayed(case.truth.load().samples, ms), case.content.load().samples) == pytest.approx(ms, abs=10)


@pytest.mark.slow
def test_real_phrases(real_data):
    early = []
    for number, path in enumerate(sorted((real_data / "phrases").glob("*/*"))):
        phrase = read_audio(path).at(RATE)[: 4 * RATE]
        wanted, ms = Clip(phrase), number * 2.25
        assert lag_ms(delayed(phrase, ms), wanted) == pytest.approx(ms, abs=10), path
        early.append(lag_ms(delayed(phrase, -ms), wanted) == pytest.approx(-ms, abs=10))
    assert np.mean(early) > 0.95  # a held note that has lost its start has little else to be timed by


@pytest.mark.slow
@pytest.mark.parametrize("name", ["saxophone/sax-phrase-short.wav", "voice/vignesh.wav"])
def test_a_real_phrase_played_by_a_method(real_data, name):
    phrase = Audio(read_audio(real_data / "phrases" / name).at(RATE)[: 4 * RATE], RATE)
    output = timbrezoo.transfer("ddsp", phrase, to="violin").at(RATE)
    for ms in (0, 45, 200):
        assert lag_ms(delayed(output, ms), phrase.samples) == pytest.approx(ms, abs=10)


@pytest.mark.parametrize(
    ("lags", "latency"),
    [
        ([126, 128, 131, None, -300], 127),
        ([-40.0], -40),
        ([0, 50, 100, 150], None),
        ([10, 10, 90, 90], None),
        ([128, None, None], None),
        ([], None),
    ],
)
def test_a_latency_is_the_median_of_lags_that_agree(lags, latency):
    assert steady_latency(iter(lags)) == latency


@pytest.mark.parametrize(
    ("latency", "seconds", "expected"),
    [
        (2, None, [3, 4, 5, 6, 5, 4]),
        (2, 0.004, [3, 4, 5, 6]),
        (-2, None, [0, 0, 1, 2, 3, 4]),
        (0, 0.007, [1, 2, 3, 4, 5, 6, 0]),
    ],
)
def test_taking_out_a_latency_uses_the_tail_or_mirrors_it(latency, seconds, expected):
    output = Audio(np.arange(1, 7, dtype=np.float32), 1000)
    assert without_latency(output, latency, seconds).samples.tolist() == expected


def test_a_late_ground_truth_scores_nearly_one_once_it_is_aligned():
    scorers = [CaseScorer(case) for case in find_suite("quick-val").cases[:4]]
    late = [Audio(delayed(one.truth.samples, 128), RATE) for one in scorers]
    latency = steady_latency(lag_ms(audio.samples, one.truth.samples) for audio, one in zip(late, scorers, strict=True))

    def score(outputs):
        rows = [
            Row(one.case.id, "ok", one.metrics(one.normalize(audio), list(one.landmarks)), landmarks=one.landmarks)
            for audio, one in zip(outputs, scorers, strict=True)
        ]
        return score_of(rows)["score"].mean

    assert score(late) < 0.8 and score(without_latency(audio, latency) for audio in late) >= 0.98
