"""Turning a part into sound: on a SoundFont, by midirenderer (the default) or FluidSynth, or on recorded notes."""

import io
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal

import mido
import numpy as np
import soundfile
from scipy.signal import butter, sosfilt

from timbrekit.audio import Audio, fit_length, to_mono
from timbrekit.errors import UserError
from timbrekit.io.soundfonts import SoundFont
from timbrekit.rendering import note_player
from timbrekit.rendering.note_library import NoteLibrary
from timbrekit.symbolic.midi import Part, messages, midi_file

Renderer = Literal["midirenderer", "fluidsynth"]
VERSION = 2  # part of the cache keys of rendered audio
_LEAST_FLUID_RATE = 32_000  # FluidSynth does not filter as it transposes, so at 16 kHz it would alias
_FLUID_BLOCK = 64
_LOWEST_HZ = 25.0


@dataclass(frozen=True, eq=False)
class Rendering:
    """`seconds` of a part, dry and at the synthesiser's own level. Leave room in `seconds` for the last release."""

    part: Part
    seconds: float
    soundfont: SoundFont
    renderer: Renderer = "midirenderer"

    @property
    def identity(self) -> object:
        player = player_identity(self.soundfont, self.renderer)
        return "rendering", VERSION, self.part.identity, self.seconds, self.soundfont.sha256, player

    @property
    def played(self) -> list[tuple[SoundFont, int]]:
        return [(self.soundfont, self.part.program)]

    def load(self, sample_rate: int) -> np.ndarray:
        audio = self._play(sample_rate)
        # Some samples carry a DC offset, TimGM6mb's saxophone almost as strong as its tone. Nobody hears that, but a
        # network would learn it as a cue to the instrument.
        sound = sosfilt(butter(3, _LOWEST_HZ, "highpass", fs=sample_rate, output="sos"), audio.at(sample_rate))
        sound[np.abs(sound) < 1e-12] = 0  # the filter's tail would sink into denormal floats, which are slow
        return fit_length(sound.astype(np.float32), round(self.seconds * sample_rate))

    def _play(self, sample_rate: int) -> Audio:
        if isinstance(self.soundfont, NoteLibrary):
            return note_player.play_notes(self.part, self.seconds, self.soundfont)
        if self.part.program not in self.soundfont.samples_by_program:
            raise UserError(f"{self.soundfont.path} has no program {self.part.program}. Name a General MIDI SoundFont.")
        if self.renderer == "midirenderer":
            return _play_midirenderer(self.part, self.seconds, self.soundfont.path)
        return _play_fluidsynth(self.part, self.seconds, self.soundfont.path, _fluid_rate(sample_rate))


def player_identity(soundfont: SoundFont, renderer: Renderer) -> object:
    """What plays the SoundFont, for cache keys. Recorded notes have their own player, whatever the renderer."""
    return ("notes", note_player.VERSION) if isinstance(soundfont, NoteLibrary) else renderer


def renderer_for(soundfont: SoundFont) -> Renderer:
    """The renderer for a SoundFont: `midirenderer`, which needs nothing installed, unless the file is .sf3."""
    return "fluidsynth" if soundfont.path.suffix.lower() == ".sf3" else "midirenderer"


def _play_midirenderer(part: Part, seconds: float, soundfont: Path) -> Audio:
    import midirenderer

    try:
        wave = midirenderer.render_wave_from(_bytes_of(soundfont), midi_file(part, seconds))
    except RuntimeError as error:
        raise UserError(f"midirenderer cannot render {soundfont} ({error}). Use the renderer fluidsynth.") from error
    channels, sample_rate = soundfile.read(io.BytesIO(wave), dtype="float32", always_2d=True)
    return Audio(to_mono(channels), sample_rate)


@lru_cache(maxsize=1)
def _bytes_of(path: Path) -> bytes:
    return path.read_bytes()


def _fluid_rate(sample_rate: int) -> int:
    return _LEAST_FLUID_RATE if sample_rate <= _LEAST_FLUID_RATE else 48_000


def _play_fluidsynth(part: Part, seconds: float, soundfont: Path, rate: int) -> Audio:
    synth = _fluid_synth(soundfont, rate)
    synth.system_reset()
    synth.get_samples(16 * _FLUID_BLOCK)  # let the voices of the last render die
    blocks, now = [], 0
    closing = (seconds + 0.01, mido.Message("stop"))
    for time, message in [*(event for event in messages(part) if event[0] < seconds), closing]:
        due = round(time * rate / _FLUID_BLOCK) * _FLUID_BLOCK
        if due > now:
            blocks.append(synth.get_samples(due - now))
            now = due
        match message.type:
            case "note_on":
                synth.noteon(0, message.note, message.velocity)
            case "note_off":
                synth.noteoff(0, message.note)
            case "control_change":
                synth.cc(0, message.control, message.value)
            case "pitchwheel":
                synth.pitch_bend(0, message.pitch)
            case "program_change":
                synth.program_change(0, message.program)
    return Audio(to_mono(np.concatenate(blocks).reshape(-1, 2).astype(np.float32) / 2**15), rate)


@cache
def _fluid_synth(soundfont: Path, rate: int) -> Any:
    try:
        with redirect_stdout(sys.stderr):  # it announces its library when CI is set
            import fluidsynth
    except (ImportError, OSError) as error:
        raise UserError(
            "the renderer fluidsynth needs its library: apt install libfluidsynth3, or brew install fluid-synth."
        ) from error
    settings = {"synth.reverb.active": 0, "synth.chorus.active": 0, "synth.lock-memory": 0}
    synth = fluidsynth.Synth(gain=0.5, samplerate=rate, channels=16, **settings)
    if synth.sfload(str(soundfont), update_midi_preset=1) == -1:
        raise UserError(f"FluidSynth cannot load {soundfont}. Name a .sf2 or .sf3 file.")
    return synth
