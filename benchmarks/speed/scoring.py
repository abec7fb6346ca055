"""Scoring the outputs of many methods on a suite, by the harness and by the plain loop."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from math import isclose
from multiprocessing import get_context
from multiprocessing.synchronize import Barrier
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory
from typing import Any

import librosa
import mir_eval
import numpy as np
from scipy.signal import fftconvolve

from benchmarks.metrics import features, melodia, timing
from benchmarks.metrics import functional as metrics
from benchmarks.metrics.clip import HOP, Clip
from benchmarks.metrics.registry import MetricValues
from benchmarks.metrics.spectral import MRSTFT_FLOOR_DB, MRSTFT_WINDOWS
from benchmarks.runner.api import benchmark
from benchmarks.runner.distributed import one_thread
from benchmarks.scoring.case_scorer import CaseScorer, Contexts
from benchmarks.speed.measuring import Comparison, timed
from benchmarks.suites.case import Case, Suite
from benchmarks.suites.lookup import find_suite
from timbrekit.audio import Audio, read_audio
from timbrekit.level import sounding_frames
from timbrekit.pitch import SAMPLE_RATE, PitchCurve, yin
from timbrekit.pitch import SAMPLE_RATE as RATE
from timbrekit.symbolic.notes import Notes, melody_hz, sounding_hz

_YIN_FRAME = 1632
SUITE = "quick-val"
Outputs = Mapping[str, Sequence[Audio]]  # by case id
Scores = dict[str, list[MetricValues]]


# The metrics as a user would write them for one output, on librosa, SciPy, Essentia and mir_eval, for one voice.
# It is careful but plain: within a call each clip gets each analysis once, and nothing is kept between calls. The
# judges, their mask, the working level and the gate on rests have no library, so they are ours. So are the rules that
# find onsets, dynamics and lag, which here read librosa's spectra and pitches.


def plain_metrics(clips: Sequence[np.ndarray], others: Sequence[np.ndarray], notes: Notes, target: str) -> MetricValues:
    """`clips` are the output, content, reference and ground truth. `others` are the content clips of other pieces."""
    output, content, reference, truth = map(Clip, clips)
    samples = output.samples
    (hz, voiced), (content_hz, content_voiced) = _yin(samples), _yin(content.samples)
    times = np.arange(len(hz)) * (yin.HOP / RATE)
    wanted = melody_hz(notes, times)
    both = (wanted > 0) & (hz > 0)
    own, *pieces = (_chroma(one) for one in (samples, content.samples, *(Clip(one).samples for one in others)))
    nearness = [_dtw(1 - own.T @ piece) for piece in pieces]
    loudness, content_loudness = _loudness_db(samples), _loudness_db(content.samples)
    output.f0, output.loudness_db = PitchCurve(hz, voiced, yin.HOP / RATE), loudness
    content.f0, content.loudness_db = PitchCurve(content_hz, content_voiced, yin.HOP / RATE), content_loudness
    for clip in (output, content, truth):
        clip.semitone_power = _semitone_power(clip.samples)
    values: MetricValues = {
        "lsd": np.sqrt(np.mean((_mel_db(samples) - _mel_db(truth.samples)) ** 2, axis=1)).mean(),
        "dtw_f0": _curve_dtw((hz * voiced)[:: HOP // yin.HOP], (content_hz * content_voiced)[:: HOP // yin.HOP]),
        "dtw_loudness": _curve_dtw(loudness, content_loudness),
        "f0_accuracy": mir_eval.melody.evaluate(times, wanted, times, hz)["Raw Pitch Accuracy"],
        "f0_cents": float(np.median(np.abs(1200 * np.log2(hz[both] / wanted[both])))) if both.any() else None,
        "chroma_similarity": (own * pieces[0]).sum(axis=0)[content.sounding].mean(),
        "amt_piece": float(nearness[0] < min(nearness[1:])) if others else None,
        "timbre_triplet": metrics.timbre_triplet(output, truth),
        "masked_triplet": metrics.masked_triplet(output, truth),
        "masked_accuracy": None,
        "masked_chroma": None,
        "tagger_probability": metrics.tagger_probability(output, target),
        "amt_instrument": metrics.amt_instrument(output, content, reference),
        "classifier_accuracy": metrics.classifier_accuracy(output, target, content),
        "amt_naming": metrics.amt_naming(output, target),
        "mrstft": fmean(_fine_distance(samples, truth.samples, size) for size in MRSTFT_WINDOWS),
        "onset_f1": metrics.onset_f1(output, notes),
        "dynamics_error": metrics.dynamics_error(output, content),
        "lag_ms": _lag_ms(output.semitone_power, truth.semitone_power, len(samples) / RATE),
        "pitch_jaccard": None,
        "multipitch_f1": None,
    }
    if melodia.essentia():
        pitches, true_pitches = _melodia(samples), _melodia(truth.samples)
        sets = [[set(np.floor(librosa.hz_to_midi(hz) + 0.5)) for hz in side] for side in (pitches, true_pitches)]
        values["pitch_jaccard"] = float(np.mean([len(a ^ b) / max(len(a | b), 1) for a, b in zip(*sets, strict=True)]))
        times = np.arange(len(pitches)) * melodia.PERIOD
        precision, recall, *_ = mir_eval.multipitch.metrics(times, sounding_hz(notes, times), times, pitches)
        values["multipitch_f1"] = mir_eval.util.f_measure(precision, recall)
    return values


def _mel_db(samples: np.ndarray) -> np.ndarray:
    scaled = samples / np.sqrt(np.mean(samples**2))
    return librosa.power_to_db(librosa.feature.melspectrogram(y=scaled, sr=RATE, pad_mode="reflect"))


def _fine_distance(samples: np.ndarray, truth: np.ndarray, size: int) -> float:
    floor = 0.375 * size * librosa.db_to_power(-MRSTFT_FLOOR_DB)
    made, wanted = (
        librosa.power_to_db(_power(one / np.sqrt(np.mean(one**2)), size, size // 2) + floor, top_db=None)
        for one in (samples, truth)
    )
    return float(np.sqrt(np.mean((made - wanted) ** 2, axis=0)).mean())


def _semitone_power(samples: np.ndarray) -> np.ndarray:
    power = _power(np.pad(samples, (features.LEAD * features.HOP, 0)), features.ONSET_FFT, features.HOP)
    return features.semitone_filters() @ power[:, :-2]


def _lag_ms(power: np.ndarray, true_power: np.ndarray, seconds: float) -> float | None:
    made, wanted = timing.change_maps(power), timing.change_maps(true_power)
    pairs = (timing.facing_bands(made, wanted, octaves) for octaves in timing.OCTAVES)
    correlations = np.stack([fftconvolve(one, other[..., ::-1], axes=-1).sum(axis=1) for one, other in pairs])
    return timing.best_lag(correlations[..., made.shape[-1] - 1 + timing.LAGS], seconds)


def _power(samples: np.ndarray, size: int, hop: int) -> np.ndarray:
    return np.abs(librosa.stft(samples, n_fft=size, hop_length=hop, pad_mode="reflect")) ** 2


def _chroma(samples: np.ndarray) -> np.ndarray:
    magnitudes = np.abs(librosa.stft(samples, pad_mode="reflect"))
    classes = librosa.feature.chroma_stft(S=magnitudes, sr=RATE, norm=2, tuning=0, ctroct=4, octwidth=1.5)
    return classes * sounding_frames(samples, HOP, gate_db=60)


def _loudness_db(samples: np.ndarray) -> np.ndarray:
    weights = librosa.db_to_power(librosa.A_weighting(librosa.fft_frequencies(sr=RATE, n_fft=1024).clip(1)))
    return librosa.power_to_db(weights @ _power(samples, 1024, HOP))


def _yin(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's f0 in Hz, and whether it is voiced: whether it resembles itself one period later."""
    doubled = librosa.resample(samples - samples.mean(), orig_sr=RATE, target_sr=2 * RATE)
    framing: dict[str, Any] = {"frame_length": _YIN_FRAME, "hop_length": 2 * yin.HOP}
    hz = librosa.yin(doubled, fmin=yin.LOWEST_HZ, fmax=yin.HIGHEST_HZ, sr=2 * RATE, trough_threshold=0.15, **framing)
    half, lags = _YIN_FRAME // 2, np.rint(2 * RATE / hz).astype(int)
    halves = librosa.util.frame(np.pad(doubled, half), frame_length=half, hop_length=1, axis=0)
    starts = np.arange(len(hz)) * 2 * yin.HOP + (half - lags) // 2
    first, later = halves[starts], halves[starts + lags]
    periodic = (first * later).sum(axis=1) > 0.8 * np.linalg.norm(first, axis=1) * np.linalg.norm(later, axis=1)
    return hz * sounding_frames(samples, yin.HOP, gate_db=60), periodic & sounding_frames(samples, yin.HOP)


def _melodia(samples: np.ndarray) -> list[np.ndarray]:
    essentia, lowered = melodia.essentia(), librosa.resample(samples, orig_sr=RATE, target_sr=melodia.RATE)
    filtered = essentia.EqualLoudness(sampleRate=melodia.RATE)(lowered)
    guard = np.random.default_rng(np.count_nonzero(samples > 0)).normal(0, 1e-4, len(filtered))
    frames = essentia.MultiPitchMelodia(sampleRate=melodia.RATE)((filtered + guard).astype(np.float32))
    found = [np.array([hz for hz in frame if hz > 0], float) for frame in frames]
    return (found + [np.zeros(0)] * len(lowered))[: 1 + len(lowered) // melodia.HOP]


def _curve_dtw(first: np.ndarray, second: np.ndarray) -> float:
    one, other = (librosa.util.normalize(curve - curve.min()) for curve in (first, second))
    return _dtw(np.abs(one[:, None] - other))


def _dtw(costs: np.ndarray) -> float:
    totals, path = librosa.sequence.dtw(C=costs)
    return float(totals[-1, -1] / len(path))


def comparisons(methods: Sequence[str], limit: int | None = None) -> list[Comparison]:
    """Time the harness in two processes, as under `--devices 2`, and in one. Importing and compiling are not timed."""
    suite = find_suite(SUITE).first(limit)
    outputs = _outputs(suite, methods, limit)
    contexts, plain_contexts = Contexts(suite), Contexts(suite)
    _by_plain_loop(suite.chosen[0], outputs[suite.chosen[0].id][:1], plain_contexts)
    seconds, plain_seconds, ours, plain = 0.0, 0.0, {}, {}
    for case in suite.chosen:  # by turns, so that a busy machine slows both alike
        taken, ours[case.id] = timed(partial(_by_harness, case, outputs[case.id], contexts))
        plain_taken, plain[case.id] = _by_plain_loop(case, outputs[case.id], plain_contexts)
        seconds, plain_seconds = seconds + taken, plain_seconds + plain_taken
    shared_seconds, shared = _in_two_processes(outputs)
    job, way = f"{sum(map(len, outputs.values()))} outputs", "librosa, Essentia and mir_eval on each"
    return [
        Comparison("scoring", f"{job}, in two processes", way, shared_seconds, plain_seconds, agreement(shared, plain)),
        Comparison("scoring-one-process", job, way, seconds, plain_seconds, agreement(ours, plain)),
    ]


def agreement(ours: Scores, plain: Scores) -> str:
    pairs = [
        (one[key], other[key])
        for case in plain
        for one, other in zip(ours[case], plain[case], strict=True)
        for key in other
    ]
    same = sum(
        one is other if one is None or other is None else isclose(one, other, rel_tol=0.001, abs_tol=1e-5)
        for one, other in pairs
    )
    return f"{same:,} of {len(pairs):,} values within 0.1 %"


def _outputs(suite: Suite, methods: Sequence[str], limit: int | None) -> Outputs:
    outputs: dict[str, list[Audio]] = {case.id: [] for case in suite.chosen}
    with TemporaryDirectory() as folder:
        for result in benchmark(SUITE, methods, limit=limit, out=folder):
            for row in result.cases:
                if row.status == "ok":
                    outputs[row.id].append(read_audio(Path(folder, SUITE, result.method.name, f"{row.id}.wav")))
    return outputs


def _by_harness(case: Case, outputs: Sequence[Audio], contexts: Contexts) -> list[MetricValues]:
    scorer = CaseScorer(case, contexts)
    return [scorer.metrics(output) for output in outputs]


def _by_plain_loop(case: Case, outputs: Sequence[Audio], contexts: Contexts) -> tuple[float, list[MetricValues]]:
    """The plain loop's seconds and metrics on one case. Its inputs are read before the clock starts."""
    scorer = CaseScorer(case, contexts)
    assert scorer.truth and case.notes and case.target
    given = [audio.at(SAMPLE_RATE) for audio in (scorer.stored_content, scorer.reference, scorer.truth)]
    others = [clip.samples for clip in contexts(case).other_pieces]
    score = partial(plain_metrics, others=others, notes=case.notes, target=case.target)
    with warnings.catch_warnings(action="ignore"):  # mir_eval warns of an output with no pitches
        return timed(lambda: [score([output.at(SAMPLE_RATE), *given]) for output in outputs])


def _in_two_processes(outputs: Outputs) -> tuple[float, Scores]:
    spawning = get_context("spawn")
    ready = spawning.Barrier(3, timeout=600)
    with spawning.Pool(2, _warm_up, [ready]) as pool:
        ready.wait()
        shards = [dict(list(outputs.items())[rank::2]) for rank in range(2)]
        seconds, (first, second) = timed(lambda: pool.map(_score_share, shards, chunksize=1))
    return seconds, first | second


def _warm_up(ready: Barrier) -> None:
    case = find_suite(SUITE).cases[0]
    _score_share({case.id: [case.content.load()]})
    ready.wait()


def _score_share(outputs: Outputs) -> Scores:
    contexts = Contexts(suite := find_suite(SUITE))
    with one_thread():
        return {case.id: _by_harness(case, outputs[case.id], contexts) for case in suite.cases if case.id in outputs}
