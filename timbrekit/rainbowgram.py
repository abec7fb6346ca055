"""The rainbowgram: a CQT with its magnitude as brightness and its phase derivative as hue."""

import io
from pathlib import Path

import numpy as np

from timbrekit.audio import Audio, read_audio
from timbrekit.cqt import CQT
from timbrekit.errors import UserError
from timbrekit.io.files import check_writable, refuse_to_overwrite, write_atomically
from timbrekit.spectra import as_tensor

LONGEST_SECONDS = 120
_CQT = CQT(bins=380)
_RANGE_DB = 70


def rainbowgram(audio: Audio | str | Path, output: str | Path | None = None) -> np.ndarray:
    """Draw a rainbowgram: a CQT with its magnitude as brightness and its phase derivative as hue.

    A steady partial keeps one hue, which goes once round the colour wheel for each 62.5 Hz.

    Args:
        audio: The audio, or the path of an audio file, of up to 120 seconds.
        output: Path of a PNG file to save the picture in, with its axes. None writes no file.

    Returns:
        RGB values from 0 to 1, shaped (380 bins, frames, 3): 48 bins per octave from C1 up, and a frame every 16 ms.
    """
    from matplotlib.colors import hsv_to_rgb

    if output is not None:
        if (output := Path(output)).suffix.lower() != ".png":
            raise UserError(f"cannot write {output}: the name must end in .png.")
        refuse_to_overwrite([output], [] if isinstance(audio, Audio) else [Path(audio)])
        check_writable(output)
    name, audio = ("the audio", audio) if isinstance(audio, Audio) else (audio, read_audio(audio))
    if audio.seconds > LONGEST_SECONDS:
        raise UserError(f"{name} is past the limit of {LONGEST_SECONDS} seconds for one picture. Cut it into parts.")
    values = _CQT(as_tensor(audio.at(_CQT.sample_rate))).numpy()
    hues = np.diff(np.angle(values), prepend=0) / (2 * np.pi) % 1
    decibels = 20 * np.log10(np.abs(values) / max(np.abs(values).max(), 1e-9) + 1e-9)
    colours = hsv_to_rgb(
        np.stack([hues, np.full_like(hues, 0.85), (1 + decibels / _RANGE_DB).clip(0, 1) ** 2], axis=-1)
    )
    if output is not None:
        write_atomically(output, _drawn(colours))
    return colours


def _drawn(colours: np.ndarray) -> bytes:
    from matplotlib.figure import Figure

    step, frames = _CQT.hop / _CQT.sample_rate, colours.shape[1]
    figure = Figure((min(max(frames / 60, 6), 30), 5), dpi=130, layout="constrained")
    axes, octaves = figure.subplots(), np.arange(0, _CQT.bins, _CQT.per_octave)
    axes.imshow(
        colours, origin="lower", aspect="auto", extent=(-step / 2, (frames - 0.5) * step, -0.5, _CQT.bins - 0.5)
    )
    axes.set_yticks(octaves, [f"C{number}\n{hz:.0f} Hz" for number, hz in enumerate(_CQT.hz[octaves], 1)])
    axes.set_xlabel("seconds")
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()
