"""Ladders of known damage: the faults that listeners punish, each at three strengths."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from scipy import fft, signal
from scipy.ndimage import gaussian_filter1d

from timbrekit.audio import resample
from timbrekit.level import GATE_DB, frame_rms, rms
from timbrekit.rendering.expression import wander
from timbrekit.spectra import as_tensor, istft, stft

Damage = Callable[[np.ndarray, int, float, np.random.Generator], np.ndarray]  # samples, rate, amount, generator


def smear_partials(samples: np.ndarray, rate: int, hz: float, rng: np.random.Generator) -> np.ndarray:
    """Shake every partial by `hz` RMS, too quickly to be heard as pitch. The envelope stays as it is."""
    each_ms = wander(len(samples) * 1000 // rate + 2, 3, rng)
    shake = np.interp(np.arange(len(samples)) * 1000 / rate, np.arange(len(each_ms)), each_ms)
    analytic = signal.hilbert(samples, fft.next_fast_len(len(samples)))[: len(samples)]
    return (analytic * np.exp(2j * np.pi * np.cumsum(hz * shake) / rate)).real


def waver_pitch(samples: np.ndarray, rate: int, cents: float, rng: np.random.Generator) -> np.ndarray:
    """Vary the speed as an uneven tape does, three times a second and by `cents` either way."""
    times, turn = np.arange(len(samples)) / rate, 2 * np.pi * 3
    warped = times + (2 ** (cents / 1200) - 1) / turn * np.sin(turn * times + rng.uniform(0, 2 * np.pi))
    fine = resample(samples, rate, 8 * rate)  # at the clip's own rate, interpolation would dull it
    return np.interp(warped * 8 * rate, np.arange(len(fine)), fine)


def add_clicks(samples: np.ndarray, rate: int, per_second: float, rng: np.random.Generator) -> np.ndarray:
    """Add impulses at ten times the RMS. More clicks include the fewer."""
    clicked = samples.copy()
    clicked[rng.permutation(len(samples))[: int(np.ceil(per_second * len(samples) / rate))]] += 10 * rms(samples)
    return clicked


def flatten_dynamics(samples: np.ndarray, rate: int, percent: float, rng: np.random.Generator) -> np.ndarray:
    """Take `percent` of the variation in dB out of the level, as a fast compressor would."""
    hop = rate // 100
    levels = np.sqrt(gaussian_filter1d(frame_rms(samples, hop) ** 2, 2))
    gains = np.maximum(levels / levels.max(), 10 ** (-GATE_DB / 20)) ** (-percent / 100)
    return samples * np.interp(np.arange(len(samples)) / hop, np.arange(len(gains)), gains)


def blur_attacks(samples: np.ndarray, rate: int, ms: float, rng: np.random.Generator) -> np.ndarray:
    """Let no partial rise faster than with a time constant of `ms`. Decays stay as they are."""
    hop = rate // 125
    spectrum = stft(as_tensor(samples), 4 * hop, hop)
    magnitudes, pole = spectrum.abs().numpy(), np.exp(-1000 * hop / rate / ms)
    allowed = np.zeros(len(magnitudes))
    gains = np.empty_like(magnitudes)
    for frame, now in enumerate(magnitudes.T):
        allowed = np.minimum(now, pole * allowed + (1 - pole) * now)
        gains[:, frame] = allowed / (now + 1e-12)
    return istft(spectrum * torch.from_numpy(gains), hop, len(samples)).numpy()


def low_pass(samples: np.ndarray, rate: int, hz: float, rng: np.random.Generator) -> np.ndarray:
    """Cut at 48 dB an octave above `hz`, with no delay."""
    return signal.sosfiltfilt(signal.butter(4, min(hz, 0.49 * rate), fs=rate, output="sos"), samples, padlen=0)


@dataclass(frozen=True)
class Ladder:
    """One kind of damage at rising strengths. It is done to the ground truth, if there is one, unless `on_content`."""

    name: str
    damage: Damage
    amounts: tuple[float, ...]
    unit: str
    on_content: bool = False

    @property
    def steps(self) -> dict[str, float]:
        """The amount of damage for each entry's name, mildest first."""
        return {f"{self.name}-{amount:g}{self.unit}": amount for amount in self.amounts}


LADDERS = (
    Ladder("smeared-partials", smear_partials, (3, 8, 20), "Hz"),
    Ladder("wavering-pitch", waver_pitch, (15, 35, 80), "-cents"),
    Ladder("clicks", add_clicks, (1, 3, 9), "-a-second"),
    # A rendered suite plays every note at one velocity, so its ground truth has no dynamics of the content's to lose.
    Ladder("flattened-dynamics", flatten_dynamics, (30, 60, 90), "-percent", on_content=True),
    Ladder("blurred-attacks", blur_attacks, (25, 75, 225), "ms"),
    Ladder("low-passed", low_pass, (4000, 2000, 1000), "Hz"),
)
