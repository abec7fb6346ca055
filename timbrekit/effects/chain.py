"""Random studio effects, for data augmentation."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from timbrekit.effects.capture import microphone_db, room_response, through_mp3
from timbrekit.effects.pedals import pedal_board, tremolo
from timbrekit.errors import UserError
from timbrekit.level import match_level, rms
from timbrekit.rendering.expression import wander

_ROOMS = 200
# These take a random number only when they are on, so a run that was begun without them resumes on the same crops.
_DRAWN_IF_USED = ("room", "microphone", "codec")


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
            spectrum *= 1 + 10 ** (rng.uniform(-18, 4) / 20) * _room(int(rng.integers(_ROOMS)), sample_rate, size)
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


@lru_cache(maxsize=_ROOMS)
def _room(number: int, sample_rate: int, size: int) -> np.ndarray:
    """The spectrum of a room impulse response: a second of exponentially decaying noise, with unit energy."""
    rng = np.random.default_rng(number)
    times = np.arange(sample_rate) / sample_rate
    tail = _coloured_noise(sample_rate, rng.uniform(0, 0.7), rng) * 10 ** (-3 * times / rng.uniform(0.2, 2.2))
    tail[times < rng.uniform(0.003, 0.03)] = 0
    return rfft((tail / np.linalg.norm(tail)).astype(np.float32), size)
