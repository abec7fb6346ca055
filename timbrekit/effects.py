"""Audio effects for data augmentation, on NumPy arrays. Augmentation of tensors is in `zoo.layers.augmentation`."""

import io
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import soundfile
import torch
from numba import njit
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve, lfilter, sawtooth

from timbrekit.audio import fit_length, resample
from timbrekit.errors import UserError
from timbrekit.level import match_level, rms
from timbrekit.rendering.expression import wander
from timbrekit.spectra import as_tensor, istft, stft
from timbrekit.spectra.torchaudio_import import torchaudio

_ROOMS = 300
_MP3_RATES = (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
COUNT_PROBABILITIES = (0.35, 0.40, 0.20, 0.05)
_REVERBS = 200
# These take a random number only when they are on, so a run that was begun without them resumes on the same crops.
_DRAWN_IF_USED = ("room", "microphone", "codec")
_FFT, _HOP = 1024, 256


# What happens to a sound on its way into a file: a room, a microphone and a lossy codec.


def room_response(sample_rate: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """The frequency response of a random room, heard from close by to far off, for a real FFT of `size`."""
    return 1 + 10 ** (rng.uniform(-12, 10) / 20) * _reflections(int(rng.integers(_ROOMS)), sample_rate, size)


@lru_cache(maxsize=_ROOMS)
def _reflections(number: int, sample_rate: int, size: int) -> np.ndarray:
    """The spectrum of a room's early reflections and its tail, in which the highs die first. It has unit energy."""
    rng = np.random.default_rng((1, number))
    times, hz = np.arange(sample_rate) / sample_rate, rfftfreq(size, 1 / sample_rate)
    decay, early = 0.15 * 16 ** rng.random(), np.zeros(sample_rate)  # from a booth to a church
    delays = rng.uniform(0.001, 0.02 + 0.03 * decay, rng.integers(3, 12))
    early[(delays * sample_rate).astype(int)] = rng.normal(size=len(delays))
    noise = rng.standard_normal(sample_rate) * np.minimum(times / delays.max(), 1)
    lows, highs = (rfft(noise * 10 ** (-3 * times / one), size) for one in (decay, decay * rng.uniform(0.3, 0.8)))
    share = 1 / (1 + (hz / rng.uniform(1500, 5000)) ** 2)
    tail = share * lows + (1 - share) * highs
    spectrum = tail / _rms(tail) + rng.uniform(0.2, 1.2) * rfft(early / np.linalg.norm(early), size)
    return (spectrum / _rms(spectrum)).astype(np.complex64)


def _rms(spectrum: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(spectrum) ** 2)))


def microphone_db(hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A random microphone's response in dB: a low cut, the proximity effect and a presence peak."""
    low_cut = -10 * np.log10(1 + (rng.uniform(20, 160) / hz) ** 4)
    proximity = rng.uniform(-3, 8) / (1 + (hz / rng.uniform(100, 300)) ** 2)
    return low_cut + proximity + rng.uniform(-3, 6) * np.exp(-2 * np.log2(hz / rng.uniform(2500, 7000)) ** 2)


def through_mp3(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """The clip encoded as MP3 at a random middling to low quality, and decoded again, in step with the original."""
    rate = min(_MP3_RATES, key=lambda one: abs(one - sample_rate))
    scale, buffer = 2 * max(float(np.abs(samples).max()), 1e-9), io.BytesIO()
    quality = {"compression_level": rng.uniform(0.4, 0.9), "bitrate_mode": "VARIABLE"}
    soundfile.write(buffer, resample(samples / scale, sample_rate, rate), rate, format="MP3", **quality)
    decoded, _ = soundfile.read(io.BytesIO(buffer.getvalue()), dtype="float32")
    return fit_length(resample(decoded, rate, sample_rate), len(samples)) * scale


# The effect chain that Cífka et al. (2021) trained with: up to three of overdrive, phaser, reverb and tremolo.
# They ran SoX. These are effects of the same kinds with the paper's ranges, not SoX's sample for sample.


def pedal_board(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """Apply 0 to 3 pedals, drawn with replacement. Each pedal's input is normalised to a peak of 1."""
    pedals = (overdrive, phaser, reverb, tremolo)
    for index in rng.integers(len(pedals), size=rng.choice(len(COUNT_PROBABILITIES), p=COUNT_PROBABILITIES)):
        samples = pedals[index](samples / max(float(np.abs(samples).max()), 1e-9), sample_rate, rng)
    return samples


def overdrive(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """10 to 40 dB of gain into a cubic soft clipper, a little off centre for even harmonics, over the dry sound."""
    offset = 0.1
    driven = np.clip(samples * 10 ** (rng.uniform(10, 40) / 20) + offset, -1, 1)
    return 0.5 * samples + 0.75 * (driven - driven**3 / 3 - (offset - offset**3 / 3))


def phaser(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """Feedback of 0.2 to 0.45 through a delay of up to 1 to 4 ms, swept at 0.5 to 2 Hz by a sine or a triangle."""
    longest, feedback = (1 + 3 * rng.random() ** 2.5) * sample_rate / 1000, rng.uniform(0.2, 0.45)
    phase = 2 * np.pi * rng.uniform(0.5, 2) * np.arange(len(samples)) / sample_rate
    sweep = np.sin(phase) if rng.random() < 0.5 else sawtooth(phase, 0.5)
    return _feed_back(samples.astype(np.float64), 1 + (longest - 1) * (1 + sweep) / 2, feedback)


def reverb(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """One hall: 20 ms of pre-delay, and noise that decays in 1.5 s, 6 dB under the dry sound."""
    times = np.arange(round(1.5 * sample_rate)) / sample_rate
    tail = np.random.default_rng(0).standard_normal(len(times)) * 10 ** (-2 * times) * (times > 0.02)
    return samples + 0.5 * fftconvolve(samples, tail / np.linalg.norm(tail))[: len(samples)]


def tremolo(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    """Amplitude modulation at 1 to 15 Hz, 20 to 60 % deep."""
    phase = 2 * np.pi * (1 + 14 * rng.random() ** 2) * np.arange(len(samples)) / sample_rate
    return samples * (1 - rng.uniform(0.2, 0.6) * (1 + np.sin(phase)) / 2)


@njit(cache=True)
def _feed_back(sound: np.ndarray, delays: np.ndarray, feedback: float) -> np.ndarray:
    for now in range(len(sound)):
        whole, part = int(delays[now]), delays[now] % 1
        if now > whole:
            sound[now] += feedback * ((1 - part) * sound[now - whole] + part * sound[now - whole - 1])
    return sound


# Random studio effects, for data augmentation.


@dataclass(frozen=True)
class Effects:
    """Data augmentation: the probability of applying each audio effect to a training crop.

    Each effect is drawn independently. The ranges of their settings are in `docs/training.md`.

    Args:
        speed: Probability, from 0 to 1, of speeding a crop up or slowing it down, which shifts its pitch and formants
            together.
        dynamics: Probability, from 0 to 1, of making a crop's quiet moments duller than its loud ones, as on wind
            instruments.
        overdrive: Probability, from 0 to 1, of distorting a crop by soft clipping.
        tremolo: Probability, from 0 to 1, of applying tremolo (periodic amplitude modulation) to a crop.
        equaliser: Probability, from 0 to 1, of filtering a crop with broad random boosts and cuts, as a different
            microphone would.
        resonances: Probability, from 0 to 1, of filtering a crop with narrow random peaks and dips, as a different
            instrument body or room would.
        low_pass: Probability, from 0 to 1, of low-pass filtering a crop, with a cutoff from 2.5 to 8 kHz.
        reverb: Probability, from 0 to 1, of adding the reverberation of a synthetic room or hall to a crop.
        breath: Probability, from 0 to 1, of adding noise that follows a crop's envelope, like breath or bow noise.
        noise: Probability, from 0 to 1, of adding a steady noise floor to a crop, 24 to 60 dB below it.
        pedals: Probability, from 0 to 1, of passing a crop through the effect chain of Cífka et al. (2021): up to three
            of overdrive, phaser, reverb and tremolo. The chain itself applies none with probability 0.35.
        room: Probability, from 0 to 1, of playing a crop in a synthetic room with early reflections, heard from close
            by to far off.
        microphone: Probability, from 0 to 1, of filtering a crop with a microphone's low cut, proximity effect and
            presence peak.
        codec: Probability, from 0 to 1, of encoding a crop as MP3 and decoding it again.
    """

    speed: float = 0.0
    dynamics: float = 0.0
    overdrive: float = 0.0
    tremolo: float = 0.0
    equaliser: float = 0.0
    resonances: float = 0.0
    low_pass: float = 0.0
    reverb: float = 0.0
    breath: float = 0.0
    noise: float = 0.0
    pedals: float = 0.0
    room: float = 0.0
    microphone: float = 0.0
    codec: float = 0.0

    def __post_init__(self) -> None:
        for name, probability in vars(self).items():
            if not 0 <= probability <= 1:
                raise UserError(f"effects.{name} is {probability}, but it is a probability: give a number from 0 to 1.")

    def draw(self, rng: np.random.Generator) -> "Chain":
        drawn = {name: one for name, one in vars(self).items() if one or name not in _DRAWN_IF_USED}
        chosen = frozenset(name for name, probability in drawn.items() if rng.random() < probability)
        # Steps of about 27 cents: a resampler is cheap to set up only for a ratio of small integers.
        speed = int(rng.integers(57, 73)) / 64 if "speed" in chosen else 1.0
        return Chain(chosen, speed, int(rng.integers(2**63)))


@dataclass(frozen=True)
class Chain:
    """Effects with their settings fixed, so that two clips can share them. The caller applies `speed`."""

    chosen: frozenset[str]
    speed: float
    seed: int

    def __call__(self, samples: np.ndarray, sample_rate: int) -> np.ndarray:
        """The clip with the effects applied, at its original length and level."""
        if not self.chosen - {"speed"}:
            return samples
        rng, sound = np.random.default_rng(self.seed), samples
        for name, effect in (
            ("dynamics", _dynamics),
            ("overdrive", _overdrive),
            ("tremolo", tremolo),
            ("breath", _breath),
            ("pedals", pedal_board),
        ):
            if name in self.chosen:
                sound = effect(sound, sample_rate, rng)
        sound = self._filter(sound, sample_rate, rng)
        if "noise" in self.chosen:
            sound = sound + rms(sound) * 10 ** rng.uniform(-3, -1.2) * _coloured_noise(
                len(sound), rng.uniform(0, 0.99), rng
            )
        if "codec" in self.chosen:
            sound = through_mp3(sound, sample_rate, rng)
        return match_level(sound, samples)

    def _filter(self, samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
        """The linear effects, in one pair of FFTs."""
        size = next_fast_len(len(samples) + sample_rate, real=True)
        hz = rfftfreq(size, 1 / sample_rate).astype(np.float32)
        octaves = np.linspace(np.log2(30), np.log2(sample_rate / 2), 400)
        decibels = np.zeros(len(octaves))
        if "equaliser" in self.chosen:
            decibels += rng.uniform(1, 6) * wander(800, 30, rng)[:400] + rng.normal(0, 1.8) * (octaves - 9)
        if "resonances" in self.chosen:
            decibels += rng.uniform(1, 5) * wander(400, rng.uniform(1, 6), rng)
        if "low_pass" in self.chosen:
            decibels -= 10 * np.log10(1 + (2**octaves / rng.uniform(2500, 8000)) ** rng.uniform(3, 10))
        if "microphone" in self.chosen:
            decibels += microphone_db(2**octaves, rng)
        spectrum = rfft(samples.astype(np.float32), size)
        spectrum *= np.interp(hz, 2**octaves, 10 ** (decibels / 20)).astype(np.float32)
        if "reverb" in self.chosen:
            spectrum *= 1 + 10 ** (rng.uniform(-18, 4) / 20) * _room(int(rng.integers(_REVERBS)), sample_rate, size)
        if "room" in self.chosen:
            spectrum *= room_response(sample_rate, size, rng)
        return irfft(spectrum, size)[: len(samples)]


def _envelope(samples: np.ndarray, sample_rate: int) -> np.ndarray:
    return np.maximum(uniform_filter1d(np.abs(samples), sample_rate // 30), 0)


def _coloured_noise(length: int, pole: float, rng: np.random.Generator) -> np.ndarray:
    """Unit variance; white for a pole of 0, and darker towards 1."""
    white = rng.random(length, dtype=np.float32) - 0.5
    return lfilter(np.array([np.sqrt(12 * (1 - pole**2))], np.float32), np.array([1, -pole], np.float32), white)


def _dynamics(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    pole = np.exp(-2 * np.pi * rng.uniform(400, 2000) / sample_rate)
    dull = lfilter([(1 - pole) ** 2], [1, -2 * pole, pole**2], samples)
    envelope = _envelope(samples, sample_rate)
    brightness = rng.uniform(0.1, 1) * (envelope / max(envelope.max(), 1e-9)) ** rng.uniform(1, 2.5)
    return dull + brightness * (samples - dull)


def _overdrive(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    return np.tanh(samples * 10 ** rng.uniform(-0.8, 0.2) / max(rms(samples), 1e-9))


def _breath(samples: np.ndarray, sample_rate: int, rng: np.random.Generator) -> np.ndarray:
    noise = _coloured_noise(len(samples), rng.uniform(0.5, 0.95), rng)
    return samples + 10 ** rng.uniform(-2.3, -1.1) * _envelope(samples, sample_rate) * noise


@lru_cache(maxsize=_REVERBS)
def _room(number: int, sample_rate: int, size: int) -> np.ndarray:
    """The spectrum of a room impulse response: a second of exponentially decaying noise, with unit energy."""
    rng = np.random.default_rng(number)
    times = np.arange(sample_rate) / sample_rate
    tail = _coloured_noise(sample_rate, rng.uniform(0, 0.7), rng) * 10 ** (-3 * times / rng.uniform(0.2, 2.2))
    tail[times < rng.uniform(0.003, 0.03)] = 0
    return rfft((tail / np.linalg.norm(tail)).astype(np.float32), size)


# Changing pitch at a fixed duration.


def shift_pitch(samples: np.ndarray, semitones: float) -> np.ndarray:
    """A phase vocoder, then resampling. The formants move with the pitch."""
    if semitones == 0:
        return samples
    ratio = 2 ** (semitones / 12)
    advance = torch.linspace(0, math.pi * _HOP, _FFT // 2 + 1, dtype=torch.float64)[:, None]
    spectrum = stft(as_tensor(np.pad(samples, (0, _FFT))).double(), _FFT, _HOP)
    slowed = torchaudio.functional.phase_vocoder(spectrum, 1 / ratio, advance).to(torch.complex64)
    stretched = istft(slowed, _HOP, math.ceil(len(samples) * ratio)).numpy()
    return fit_length(resample(stretched, ratio, 1.0), len(samples))
