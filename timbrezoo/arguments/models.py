"""The flags of the commands that run or convert one model."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from timbrezoo.arguments.values import add_accelerator, count


def add_transfer(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument(
        "inputs", nargs="+", type=Path, metavar="INPUT", help="a recording: WAV, FLAC, AIFF, Ogg, MP3 or M4A"
    )
    command.add_argument(
        "--output", required=True, metavar="PATH", help="the .wav or .flac file to write; a folder for several inputs"
    )
    command.add_argument("--like", type=Path, metavar="REFERENCE", help="a clip with the timbre to take")
    command.add_argument(
        "--blend", type=Path, metavar="REFERENCE", help="a second clip, whose timbre is mixed with that of --like"
    )
    command.add_argument(
        "--amount", type=float, metavar="WEIGHT", help="the weight of --blend in the mix, from 0 to 1 (default: 0.5)"
    )
    _scale(command)
    command.add_argument(
        "--soundfont", metavar="FILE", help="the SoundFont for METHOD+rendered (default: the embedded one)"
    )
    command.add_argument(
        "--octave",
        type=_octave,
        default="auto",
        metavar="N",
        help="octaves to transpose up, from -4 to 4 (default: auto, which moves the tune into the target's range)",
    )
    add_accelerator(command)


def add_transcribe(command: ArgumentParser) -> None:
    _model(command, per_target=False)
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .mid file to write")
    command.add_argument(
        "--like", type=Path, metavar="REFERENCE", help="a clip whose instruments are to play the notes"
    )
    add_accelerator(command)


def add_probe(command: ArgumentParser) -> None:
    _model(command, per_target=False)
    command.add_argument(
        "--output", type=Path, metavar="FILE", help="a .png file to write, with a t-SNE plot of the codes"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")


def add_synthesize(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument(
        "curves", type=Path, metavar="CURVES", help="a CSV of time; f0, centroid or bandwidth; and optionally loudness"
    )
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .wav or .flac file to write")
    command.add_argument("--like", type=Path, metavar="REFERENCE", help="a clip with the timbre to take")
    _scale(command)
    add_accelerator(command)


def add_encode(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording of up to 10 minutes")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .npz file to write")
    add_accelerator(command)


def add_edit(command: ArgumentParser) -> ArgumentParser:
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .wav or .flac file to write")
    command.add_argument(
        "--vocoder",
        default="griffin-lim",
        help="the vocoder: griffin-lim (default), wavenet, or a WaveNet's weights file",
    )
    command.add_argument(
        "--beams", type=count, default=1, metavar="N", help="the width of the WaveNet's beam search (default: 1)"
    )
    return command


def add_reconstruct(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument(
        "--corpus", default="bach", help="the corpus whose test split is used: bach (default), NAME:ROOT or a folder"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")


def add_import(command: ArgumentParser) -> None:
    command.add_argument("method", metavar="METHOD", help="a method whose authors released weights, such as unet-ae")
    command.add_argument("path", type=Path, metavar="PATH", help="the authors' file, archive or folder")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .safetensors file to write")
    command.add_argument(
        "--to", metavar="INSTRUMENT", help="the instrument of a per-target model (default: the one in PATH's name)"
    )


def _model(command: ArgumentParser, per_target: bool = True) -> None:
    command.add_argument("method", metavar="METHOD", help="a name from `timbrezoo list`, NAME+VARIANT, or a class path")
    if per_target:
        command.add_argument("--to", metavar="INSTRUMENT", help="the target instrument, for a per-target method")
    command.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="exported weights to use instead of the shipped ones"
    )


def _scale(command: ArgumentParser) -> None:
    command.add_argument(
        "--scale", type=count, metavar="HZ", help="for a method of several stages, stop at the one of this sample rate"
    )


def _octave(text: str) -> int | str:
    if text.removeprefix("+") not in ("auto", *map(str, range(-4, 5))):
        raise ArgumentTypeError(f"'{text}' is not auto or a whole number from -4 to 4")
    return text if text == "auto" else int(text)
