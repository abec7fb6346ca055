import librosa
import numpy as np
import pytest
import torch
from scipy.ndimage import maximum_filter1d
from scipy.signal import correlate, lfilter, welch

import timbrezoo
from benchmarks.metrics.functional import chroma_similarity, f0_accuracy
from tests.signals import RATE, noise, notes_of, tune
from timbrekit.audio import Audio
from zoo.baselines.gram_style.module import RandomFeatures, gram_distance
from zoo.baselines.musaicing import module as nmf

MELODY = [60, 64, 67, 62]
DULL = tune(MELODY, rolloff=3)


def run(name, content, reference):
    return timbrezoo.transfer(name, Audio(content, RATE), like=Audio(reference, RATE)).samples


def centroid(samples):
    return librosa.feature.spectral_centroid(y=samples).mean()


def matrix(rows, columns, seed=0):
    return torch.rand(rows, columns, generator=torch.Generator().manual_seed(seed))


def test_the_copies_copy():
    np.testing.assert_allclose(run("copy-content", DULL, noise()), DULL, atol=1e-6)
    copied = run("copy-style", DULL, noise())
    assert np.corrcoef(copied[:RATE], noise())[0, 1] > 0.9999 and not copied[RATE:].any()


def test_the_sawtooth_has_the_inputs_notes_and_the_references_octave_and_brightness():
    reference = tune([78, 73, 82, 75], rolloff=1)
    output = run("sawtooth", DULL, reference)
    assert f0_accuracy(output, notes_of([pitch + 12 for pitch in MELODY])) > 0.9
    assert centroid(output) == pytest.approx(centroid(reference), rel=0.2) and centroid(DULL) < centroid(output) / 2


def test_eq_match_finds_a_known_filter_and_adds_no_delay():
    reference = lfilter([1], [1, -0.9], noise(4, seed=1)).astype(np.float32)
    output = run("eq-match", noise(4), reference)
    difference = 10 * np.log10(welch(output)[1] / welch(reference)[1])[4:-4]
    assert difference.std() < 0.8
    assert correlate(output, noise(4)).argmax() == 4 * RATE - 1


def test_musaicing_rebuilds_the_tune_from_another_tunes_notes():
    output = run("musaicing", DULL, tune([63, 61, 65, 66], rolloff=0.7))
    assert f0_accuracy(output, notes_of(MELODY)) > 0.7
    assert centroid(output) > 2 * centroid(DULL)


def test_musaicings_constraints_are_the_published_ones():
    h = matrix(20, 15)
    peaks = h.numpy() == maximum_filter1d(h.numpy(), 7, axis=1, mode="reflect")
    np.testing.assert_array_equal(nmf.avoid_repetition(h, 7, 0.5), np.where(peaks, h, h / 2))
    assert (nmf.limit_polyphony(h, 10, 0.0) > 0).sum(dim=0).tolist() == [11] * 15
    summed = nmf.favour_continuity(h, 3)
    assert summed[9, 5] == pytest.approx(sum(h[9 + i, 5 + i] for i in range(-2, 4)))
    assert summed[0, 13] == pytest.approx(h[0, 13] + h[1, 14])


def test_musaicings_update_is_scikit_learns():
    from sklearn.decomposition._nmf import _multiplicative_update_h

    w, h, v = matrix(30, 8, 1), matrix(8, 5, 2), matrix(30, 5, 3)
    expected = _multiplicative_update_h(v.numpy(), w.numpy(), h.numpy().copy(), 1, 0, 0, 1)
    np.testing.assert_allclose(nmf.kullback_leibler_update(h, w, v), expected, rtol=1e-5)


def test_the_gram_shortcut_is_the_gram_distance():
    f, s = matrix(40, 7), matrix(40, 9, 1)
    assert gram_distance(f, s) == pytest.approx((f @ f.T / 14 - s @ s.T / 18).square().sum().item(), rel=1e-4)


def test_the_random_features_are_a_convolution():
    features, x = RandomFeatures(6, 4, 3), matrix(6, 10)
    expected = torch.conv1d(x, features.weight.view(4, 3, 6).mT).relu()
    torch.testing.assert_close(features(x), expected)


def test_gram_style_keeps_the_tune_and_takes_the_references_brightness():
    output = run("gram-style", DULL, tune(MELODY[::-1], rolloff=0.7))
    assert chroma_similarity(output, DULL) > 0.7
    assert centroid(output) > 2 * centroid(DULL)


@pytest.mark.slow
def test_gram_style_at_paper_size_finds_the_tune_from_noise():
    assert f0_accuracy(run("gram-style+paper", DULL, tune(MELODY[::-1], rolloff=0.7)), notes_of(MELODY)) > 0.8
