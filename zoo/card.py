"""A method's card: what it needs and can do, as data. Nothing here imports torch."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from checkpoints.migrations import former_names, removed_options, upgrade
from timbrekit.batches import Shape

Kind = Literal["per-target", "reference-driven"]
NetworkKind = Literal["published", "adapted", "ours", "baseline"]
PUBLISHED: NetworkKind = "published"
NETWORKS: dict[NetworkKind, str] = {
    "published": "the paper's inputs, layers, losses and inference, at any size",
    "adapted": "the paper's idea, with other layers, losses or inference",
    "ours": "a new method, which is no paper's",
    "baseline": "a point of comparison, which needs no training",
}


@dataclass(frozen=True)
class Variant:
    """Another way to run the same weights, asked for as `method+name`.

    Args:
        name: The variant's name, which follows the plus.
        helper: Name of a second model whose weights the variant needs, such as a vocoder.
        renders: Whether the variant renders its notes with a SoundFont.
        chosen_by: Name of a constructor argument. Weights that have the variant's name there run as this variant,
            unless another is asked for.
    """

    name: str
    helper: str | None = None
    renders: bool = False
    chosen_by: str | None = None


@dataclass(frozen=True)
class Reported:
    """A result from the method's paper, on that paper's own data.

    Args:
        measure: What was measured, and how.
        figure: The value, as the paper prints it.
        beside: The system that the paper compares with, and its value.
    """

    measure: str
    figure: str
    beside: str = ""


@dataclass(frozen=True)
class Adaptation:
    """Our own changes to a paper's method, which a subclass of the paper's class makes.

    Args:
        class_path: Dotted path of the subclass.
        defaults: Each argument that the subclass adds, with its default, at which the network is still the paper's.
    """

    class_path: str
    defaults: dict[str, Any] = field(hash=False)


@dataclass(frozen=True)
class Card:
    """Everything that the harness may know about a method.

    Args:
        name: The method's name on the command line and in results.
        class_path: Dotted path of the `Method` subclass. The method's configs lie in the same folder.
        summary: One line on what the method does, for `timbrezoo list`.
        kind: `per-target` has a model for each instrument; `reference-driven` takes the timbre from a clip.
        sample_rate: Sample rate that `transfer` works at, in Hz, or None for any.
        polyphonic: Whether the method can transfer several voices at once.
        batch_shape: The kind of batch that the method trains on, or None if it needs no training.
        paper: Citation of the method's paper.
        chunk_seconds: Longer input reaches `transfer` in overlapping chunks of this many seconds. None for no limit.
        reference_seconds: A longer reference is cut to its most active stretch of this many seconds. None for no limit.
        uses_reference: False for a reference-driven method that can do without a reference.
        moves_octave: Whether the method can transpose the tune by octaves.
        runs_on_meta: False if `transfer` reads tensor values on the CPU, and so cannot run on the `meta` device.
        curves: The control curves that the method can synthesise from, each with or without a loudness curve.
        scales: Sample rates, in Hz, of the stages at which the output can be taken, if the method has any.
        blends: Whether the method can mix the timbres of two references.
        encodes: Whether the method can return its latent codes.
        variants: Other ways to run a trained method's weights. An untrained method's variants are its configs.
        transcribes: Whether the method is a `zoo.transcriber.Transcriber`, which can return the notes.
        reported: The results that the paper reports on its own data.
        as_published: The arguments of that class that make the network the paper's own, and not one of its ablations,
            whatever its size, optimiser and data. Empty if the method is not a reproduction of a paper's.
        importer: Dotted path of the function that converts the authors' released checkpoints, if there is one.
        paper_url: Web address of the paper.
        original: Whether the method is a design of its own, whose network is `ours` even if it needs no training.
        works_untrained: Whether a method that can be trained also runs with no weights, if none are shipped.
        adaptation: The subclass with changes that the paper does not have, if there is one.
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
    as_published: dict[str, Any] = field(default_factory=dict, hash=False)
    importer: str | None = None
    paper_url: str | None = None
    original: bool = False
    works_untrained: bool = False
    adaptation: Adaptation | None = None

    @property
    def is_trained(self) -> bool:
        return self.batch_shape is not None

    @property
    def needs_weights(self) -> bool:
        return self.is_trained and not self.works_untrained

    @property
    def takes_reference(self) -> bool:
        return self.kind == "reference-driven" and self.uses_reference

    @property
    def class_paths(self) -> list[str]:
        """The method's class, and then its adaptation's if it has one."""
        return [self.class_path, *([self.adaptation.class_path] if self.adaptation else [])]

    def needs_adaptation(self, names: Iterable[str]) -> bool:
        """Whether any of these constructor arguments is the adaptation's, or was in the one class of a release."""
        return not {*self._added, *former_names(self.name)}.isdisjoint(names)

    def completed(self, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """Stored arguments of any release, as the adapted class would take them to build the same model."""
        current = upgrade(self.name, arguments) if self.needs_adaptation(arguments) else arguments
        return self._added | {name: list(one) if isinstance(one, tuple) else one for name, one in current.items()}

    def constructor(self, arguments: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
        """The class path and the arguments that build a stored model: the paper's class, wherever it can."""
        if not (self.adaptation and self.needs_adaptation(arguments)):
            return self.class_path, dict(arguments)
        if self.departures(arguments):
            return self.adaptation.class_path, self.completed(arguments)
        return self.class_path, {key: one for key, one in self.completed(arguments).items() if key not in self._added}

    def departures(self, arguments: Mapping[str, Any]) -> list[str]:
        """The names of the constructor arguments in which a model differs from its paper's."""
        given, wanted = self.completed(arguments), self.as_published | self._added
        changed = [name for name, value in wanted.items() if name not in given or given[name] != value]
        return [*changed, *removed_options(self.name, arguments)]

    def network_of(self, arguments: Mapping[str, Any], imported: bool = False) -> NetworkKind:
        """Which of `NETWORKS` a model with these constructor arguments is. The authors' own weights are `imported`."""
        if not self.is_trained and not self.original:
            return "baseline"
        if not self.as_published:
            return "ours"
        return "adapted" if self.departures(arguments) and not imported else PUBLISHED

    @property
    def _added(self) -> dict[str, Any]:
        return self.adaptation.defaults if self.adaptation else {}
