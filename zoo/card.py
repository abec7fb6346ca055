"""A method's card: what it needs and can do, as data. Nothing here imports torch."""

from dataclasses import dataclass
from typing import Literal

from timbrekit.batches import Shape

Kind = Literal["per-target", "reference-driven"]


@dataclass(frozen=True)
class Variant:
    """Another way to play the same weights, asked for as `method+name`.

    Args:
        name: What follows the plus.
        helper: The name of a second model whose weights it needs, such as a vocoder.
        renders: Whether it plays through a SoundFont.
    """

    name: str
    helper: str | None = None
    renders: bool = False


@dataclass(frozen=True)
class Reported:
    """A figure from the method's paper, on that paper's own data.

    Args:
        measure: What was measured, and how.
        figure: As the paper prints it.
        beside: What the paper compares it with, and that one's figure.
    """

    measure: str
    figure: str
    beside: str = ""


@dataclass(frozen=True)
class Card:
    """Everything that the harness may know about a method.

    Args:
        name: On the command line and in results.
        class_path: Of the `Method`. Its configs lie in the same folder.
        summary: One line.
        kind: `per-target` has a model for each instrument; `reference-driven` takes the timbre from a clip.
        sample_rate: That `transfer` works at, or None for any.
        polyphonic: Whether it can carry several voices.
        batch_shape: That it trains on, or None if it needs no training.
        paper: The citation.
        chunk_seconds: Longer input reaches `transfer` in overlapping chunks of this length. None for no limit.
        reference_seconds: A longer reference is cut to its most sounding stretch of this length. None for no limit.
        uses_reference: False for a reference-driven method that can do without one.
        moves_octave: Whether it can play the tune in another octave.
        runs_on_meta: False if `transfer` reads tensor values on the CPU, and so cannot run on the `meta` device.
        curves: What it can be played from instead of a recording, each with or without a loudness curve.
        scales: The sample rates of the stages whose output can be heard, if it has any.
        blends: Whether it can mix the timbres of two references.
        encodes: Whether it can give out its codes.
        variants: Of a trained method. Those of one that is not trained are its configs.
        transcribes: Whether it is a `zoo.transcriber.Transcriber`, which can give out the notes.
        reported: The paper's own figures.
    """

    name: str
    class_path: str
    summary: str
    kind: Kind
    sample_rate: int | None = 16_000
    polyphonic: bool = True
    batch_shape: Shape | None = None
    paper: str | None = None
    chunk_seconds: float | None = 20.0
    reference_seconds: float | None = 30.0
    uses_reference: bool = True
    moves_octave: bool = False
    runs_on_meta: bool = True
    curves: tuple[str, ...] = ()
    scales: tuple[int, ...] = ()
    blends: bool = False
    encodes: bool = False
    variants: tuple[Variant, ...] = ()
    transcribes: bool = False
    reported: tuple[Reported, ...] = ()

    @property
    def is_trained(self) -> bool:
        return self.batch_shape is not None

    @property
    def takes_reference(self) -> bool:
        return self.kind == "reference-driven" and self.uses_reference
