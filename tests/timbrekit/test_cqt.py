import librosa
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import fftconvolve

from tests.signals import RATE, noise, peak_hz, tone, tune
from timbrekit.audio import read_audio
from timbrekit.cqt import CQT
from timbrekit.errors import UserError
from timbrekit.spectra import as_tensor

PAPER = CQT()
pytestmark = pytest.mark.filterwarnings("ignore:n_fft")  # librosa warns about short clips


def librosas(samples, cqt=PAPER):
    settings = (cqt.hop, cqt.lowest_hz, cqt.bins, cqt.per_octave)
    names = ("hop_length", "fmin", "n_bins", "bins_per_octave")
    return librosa.cqt(
        samples, sr=cqt.sample_rate, filter_scale=cqt.filter_scale, **dict(zip(names, settings, strict=True))
    )


def error(made, wanted):
    return np.linalg.norm(np.asarray(made) - np.asarray(wanted)) / np.linalg.norm(wanted)


@pytest.mark.parametrize("cqt", [PAPER, CQT(22_050, 512, 55.0, 72, 12, 1.0)])
def test_magnitudes_and_phases_are_librosas(cqt):
    samples = tune([40, 57, 64, 81, 93], rate=cqt.sample_rate)
    made, wanted = cqt(as_tensor(samples)).numpy(), librosas(samples, cqt)
    assert error(np.abs(made), np.abs(wanted)) < 0.01 and error(made, wanted) < 0.02


@pytest.mark.slow
def test_magnitudes_are_within_a_hundredth_of_librosas_on_every_real_phrase(real_data):
    """librosa halves the rate for each octave and drops what then rings past a clip's ends. Silence makes room."""
    for path in (real_data / "phrases").glob("*/*"):
        samples = read_audio(path).at(RATE)
        made, padded = PAPER(as_tensor(samples)).abs(), librosas(np.pad(samples, 64 * PAPER.hop))[:, 64:-64]
        assert error(made, np.abs(padded)) < 0.01, path.name


def test_a_clip_that_starts_in_mid_note_has_the_magnitudes_of_plain_convolution():
    samples = tune([40, 57, 64])[1000:]
    filters, lengths = librosa.filters.wavelet(freqs=PAPER.hz, sr=RATE, filter_scale=0.8, pad_fft=False)
    rows = [fftconvolve(samples, one)[len(one) // 2 :][: len(samples) + 1 : PAPER.hop] for one in filters]
    assert error(PAPER(as_tensor(samples)).abs(), np.abs(rows) * np.sqrt(lengths)[:, None]) < 0.01


def test_a_sine_peaks_in_its_bin_at_the_height_worked_out_on_paper():
    middle = PAPER(as_tensor(tone(440))).abs()[:, 31]
    assert middle.argmax() == 180 and middle.max() == pytest.approx(0.1 / 2 * (55.4 * RATE / 440) ** 0.5, rel=0.002)


@given(st.integers(1, 3000))
def test_any_length_and_any_batch_gives_each_clips_own_frames(samples):
    batch = as_tensor(noise(1.0)[: 4 * samples]).view(2, 2, samples)
    values = PAPER(batch)
    assert values.shape == (2, 2, 336, 1 + samples // 256)
    torch.testing.assert_close(values[1, 0], PAPER(batch[1, 0]))


def test_the_end_does_not_wrap_round_to_the_start():
    magnitudes = PAPER(as_tensor(np.r_[np.zeros(2 * RATE), tone(33)])).abs()
    assert magnitudes[:, :20].max() < 0.003 * magnitudes.max()


def test_the_gradient_is_the_change_that_a_small_step_makes():
    audio, direction = as_tensor(noise(0.2)).requires_grad_(), as_tensor(noise(0.2, seed=1))
    with torch.inference_mode():
        ahead, behind = (PAPER(audio + step * direction).abs().square().sum() for step in (0.1, -0.1))
    PAPER(audio).abs().square().sum().backward()
    assert float(audio.grad @ direction) == pytest.approx(float(ahead - behind) / 0.2, rel=1e-3)


def test_inversion_comes_close_by_librosas_ear_for_each_clip_of_a_batch():
    clips = np.stack([tune([48, 55, 64, 72, 67]), tune([76, 60, 69, 52, 57], rolloff=2)])
    rebuilt = PAPER.invert(PAPER(as_tensor(clips)).abs(), clips.shape[1]).numpy()
    for made, wanted in zip(rebuilt, clips, strict=True):
        assert error(np.abs(librosas(made)), np.abs(librosas(wanted))) < 0.06


@pytest.mark.parametrize("hz", [110, 3510])
def test_an_inverted_sine_keeps_its_level_and_does_not_buzz_at_the_frame_rate(hz):
    rebuilt = PAPER.invert(PAPER(as_tensor(tone(hz, 2))).abs(), 2 * RATE).numpy()[RATE // 2 : -RATE // 2]
    power = np.abs(np.fft.rfft(rebuilt * np.hanning(RATE))) ** 2
    assert peak_hz(rebuilt) == pytest.approx(hz, abs=1) and rebuilt.std() == pytest.approx(0.1 / 2**0.5, rel=0.02)
    assert power[hz - 10 : hz + 10].sum() > 0.995 * power.sum()


def test_silence_inverts_to_silence():
    assert not PAPER.invert(torch.zeros(336, 4), 1000).any()


def test_nothing_stays_on_the_cpu():
    assert PAPER.invert(PAPER(torch.empty(2, 1000, device="meta")).abs(), 1000, rounds=1).is_meta


def test_impossible_settings_are_named():
    with pytest.raises(UserError, match="fewer bins"):
        CQT(bins=400)
    with pytest.raises(UserError, match="hop even"):
        CQT(hop=255)
    with pytest.raises(UserError, match="336 bins and 4 frames"):
        PAPER.invert(torch.zeros(336, 5), 1000)
