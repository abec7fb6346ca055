"""The SoundFonts, and the synthesisers that play them."""

from timbrekit.io.soundfonts import DEFAULT, KNOWN, find_soundfont
from timbrekit.level import is_silent
from timbrekit.rendering.sampler import Renderer, Rendering
from timbrekit.symbolic.midi import Part
from timbrekit.symbolic.notes import Note
from timbrezoo.diagnosis.findings import Problem


def further_soundfonts() -> list[str]:
    return list(KNOWN)


def check_soundfont(name: str) -> str:
    font = find_soundfont(name)
    return f"{font.path} has {len(font.samples_by_program)} programs"


def check_renderer(renderer: Renderer) -> str:
    part = Part(notes=(Note(0.0, 0.3, 60),), program=0)
    if is_silent(Rendering(part, 0.5, find_soundfont(), renderer).load(16_000)):
        raise Problem(f"it renders silence from {DEFAULT}")
    return f"it renders a note from {DEFAULT}"
