"""The signals of the four scales: their rates, their loudness and their excitation."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from timbrekit.spectra.precision import full_precision
from timbrekit.spectra.torchaudio_import import torchaudio
from timbrekit.spectra.transforms import mean_bin_loudness_db
from zoo.layers.synthesis import harmonics

RATES = (2000, 4000, 8000, 16_000)
TOP = len(RATES) - 1
FRAME = 32  # samples between conditioning frames, at every scale
BLOCK = FRAME * RATES[-1] // RATES[0]  # audio is generated in whole multiples of this many samples at 16 kHz
Moments = list[tuple[Tensor, Tensor]]  # each scale's mean and standard deviation
_FFT = 2048  # at 16 kHz; each scale's window has the same duration
_PIECE = 2**17
_SINE_PEAK = 0.5
_LOWEST_HZ = 50.0  # below it, the highest overtones are left out
_STAY, _SPREAD = 0.99, 0.5


# The four sample rates, and resampling of audio and curves between them. Scale 0 is the coarsest.


def rescale(audio: Tensor, scale: int, to: int, sharp: bool) -> Tensor:
    """Resample `audio` from `scale` to the scale `to`, an octave at a time.

    `sharp` gives up the top tenth of the band, so that no partial there gets a mirror image.
    """
    width, rolloff = (32, 0.92) if sharp else (6, 0.99)
    with full_precision():
        for _ in range(abs(to - scale)):
            audio = torchaudio.functional.resample(audio.float(), *((1, 2) if to > scale else (2, 1)), width, rolloff)
    return audio


def band_limited(audio: Tensor, scale: int) -> Tensor:
    """Audio at 16 kHz, resampled to `scale` in one step by the filter that the authors' data had: `kaiser_best`."""
    with full_precision():
        return torchaudio.functional.resample(
            audio.float(), RATES[TOP], RATES[scale], 64, 0.9475937, "sinc_interp_kaiser", 14.769656
        )


def read_curve(curve: Tensor, hop: int, places: Tensor) -> Tensor:
    """Interpolate (batch, frames), whose frame `i` is at sample `i * hop`, at the sample positions `places`."""
    frames = (places / hop).clamp_max(curve.shape[-1] - 1)
    before = frames.long()
    return torch.lerp(curve[:, before], curve[:, (before + 1).clamp_max(curve.shape[-1] - 1)], frames.frac())


def sample_places(samples: int, scale: int, device: torch.device) -> Tensor:
    """The positions of a scale's samples in a clip of `samples`, counted in samples at 16 kHz."""
    return torch.arange(0, samples, RATES[-1] // RATES[scale], device=device)


def frame_places(samples: int, scale: int, device: torch.device) -> Tensor:
    """The positions of the centres of a scale's conditioning frames, counted in samples at 16 kHz."""
    return sample_places(samples, scale, device)[FRAME // 2 :: FRAME]


def whole_blocks(samples: int) -> int:
    return -(-samples // BLOCK) * BLOCK


# The loudness that conditions the generators: (batch, frames) for each scale, with a hop of 32 of its samples.
# A frame's window is `centred` on those 32 samples, or else starts at the first of them, as in the authors' code.


def from_curve(loudness_db: Tensor, hop: int, samples: int, standardise: bool, centred: bool = True) -> list[Tensor]:
    """One curve for all scales: standardised over the clip, or else on a fixed scale with the working level at 0."""
    mean, deviation = _moments([loudness_db])[0] if standardise else (-22, 16)
    scaled = ((loudness_db if standardise else loudness_db.clamp_min(-70)) - mean) / deviation
    middles = [frame_places(samples, scale, scaled.device) for scale in range(len(RATES))]
    return [read_curve(scaled, hop, places if centred else places - places[0] + _FFT // 2) for places in middles]


def from_audio(audio: Tensor, sharp: bool, moments: Moments | None = None, centred: bool = True) -> list[Tensor]:
    """Each scale's own loudness, as in the paper: standardised over the clip, or by a longer clip's `moments`."""
    curves = _by_scale(audio, sharp, centred)
    return [
        (curve - mean) / deviation for curve, (mean, deviation) in zip(curves, moments or _moments(curves), strict=True)
    ]


def moments_of(audio: Tensor, sharp: bool, centred: bool = True) -> Moments:
    """Each scale's loudness statistics, measured in pieces so that long audio needs little memory."""
    hops, overhang = [FRAME * RATES[TOP] // rate for rate in RATES], 0 if centred else _FFT
    # Allocated first: small results kept between the pieces' large spectrograms would stop the heap from being reused.
    curves = [audio.new_empty(len(audio), whole_blocks(audio.shape[-1]) // hop, dtype=torch.float32) for hop in hops]
    for start in range(0, audio.shape[-1], _PIECE):
        piece = audio[:, start : start + _PIECE + overhang]
        for curve, hop, found in zip(curves, hops, _by_scale(piece, sharp, centred), strict=True):
            curve[:, start // hop : (start + _PIECE) // hop] = found[:, : _PIECE // hop]
    return _moments(curves)


def _by_scale(audio: Tensor, sharp: bool, centred: bool) -> list[Tensor]:
    audio, curves = pad(audio, (0, whole_blocks(audio.shape[-1]) - audio.shape[-1])), []
    for scale, rate in enumerate(RATES):
        fft = _FFT * rate // RATES[TOP]
        if centred:
            from_middle = rescale(audio, TOP, scale, sharp)[:, FRAME // 2 :]
            curves.append(mean_bin_loudness_db(from_middle, rate, FRAME, fft))
        else:
            sound = band_limited(audio, scale)  # a mean of decibels would count the aliases of a shorter filter
            curve = mean_bin_loudness_db(pad(sound, (0, fft)), rate, FRAME, fft)
            curves.append(curve.narrow(1, fft // 2 // FRAME, sound.shape[-1] // FRAME))
    return curves


def _moments(curves: list[Tensor]) -> Moments:
    return [(curve.mean(-1, True), (curve.var(-1, correction=0, keepdim=True) + 1e-5).sqrt()) for curve in curves]


# The generators' excitation signals. `f0_hz` is (batch, frames), with frame `i` at sample `i * hop` at 16 kHz.


def sine(f0_hz: Tensor, hop: int, scale: int) -> Tensor:
    """A sinusoid at f0, at a scale's sample rate. It is silent where f0 is above that scale's Nyquist frequency."""
    fits = _ramp(f0_hz / (RATES[scale] / 2), 1.0, 0.95)
    return _sines(f0_hz, _SINE_PEAK * fits[..., None], hop, scale)


def overtones(f0_hz: Tensor, hop: int, scale: int) -> Tensor:
    """The harmonics in the band that this scale adds to the one below, all of equal amplitude."""
    lowest = max(_LOWEST_HZ, float(f0_hz.min()))
    numbers = torch.arange(1, max(int(RATES[scale] / 2 / lowest), 1) + 1, device=f0_hz.device)
    of_nyquist = f0_hz[..., None] * numbers / (RATES[scale] / 2)
    inside = _ramp(of_nyquist, 0.98, 0.92) * (_ramp(of_nyquist, 0.4, 0.46) if scale else numbers > 1)
    # With equal signs the harmonics would sum to a click in each period, which the gated activations would clip.
    signs = 1 - 2 * (numbers * numbers * 0.309).long().remainder(2)
    return _sines(f0_hz, inside * signs * (f0_hz[..., None] / RATES[scale]).sqrt() * 2, hop, scale)


def voiced_frames(confidence: np.ndarray) -> np.ndarray:
    """Whether each frame is voiced: the Viterbi path of a two-state HMM that expects a pitch confidence of 0 or 1."""
    # With two states, Viterbi needs only the voiced path's lead in log probability, which the cost of a switch bounds.
    switch, leads = np.log(_STAY / (1 - _STAY)), (confidence.astype(np.float64) - 0.5) / _SPREAD**2
    for frame in range(1, len(leads)):
        leads[frame] += min(max(leads[frame - 1], -switch), switch)
    voiced = leads > 0
    for frame in reversed(range(len(leads) - 1)):
        if abs(leads[frame]) < switch:
            voiced[frame] = voiced[frame + 1]
    return voiced


def _sines(f0_hz: Tensor, amplitudes: Tensor, hop: int, scale: int) -> Tensor:
    with full_precision():
        return harmonics(f0_hz, amplitudes, hop * RATES[scale] // RATES[-1], RATES[scale])


def _ramp(values: Tensor, zero: float, one: float) -> Tensor:
    return ((values - zero) / (one - zero)).clamp(0, 1)
