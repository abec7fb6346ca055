"""What a transcriber's timbre code encodes: a t-SNE plot, and linear probes for instrument and for pitch."""

import io
from dataclasses import asdict, dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.reporting.caveats import NETWORK_NOTE, with_networks
from datamodules.corpora.bach import detached
from datamodules.tracks import cached_audio
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.instruments import Instrument, find_instrument
from timbrekit.io.files import check_writable, refuse_to_overwrite, write_atomically
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.io.tables import text_table
from timbrekit.level import INAUDIBLE_RMS, at_working_level, rms
from timbrekit.progress import progress
from timbrekit.rendering.sampler import Rendering
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.midi import Part
from timbrekit.symbolic.notes import Note
from zoo.inference.pipeline import deterministic_inference
from zoo.inference.transcribe import as_transcriber
from zoo.loading import resolve_method
from zoo.method import Method
from zoo.transcriber import Transcriber

_KEYS, _TAKES, _SECONDS = 12, 4, 2.0


@dataclass(frozen=True)
class Probing:
    """Held-out accuracies of linear probes on the timbre code, from 0 to 1, each with its chance level.

    `network` says whose network the probed model has.
    """

    instrument_accuracy: float
    instrument_chance: float
    pitch_accuracy: float
    pitch_chance: float
    clips: int
    network: str | None = None

    def table(self) -> str:
        values = asdict(self)
        rows = [
            (what, f"{values[f'{what}_accuracy']:.3f}", f"{values[f'{what}_chance']:.3f}", better)
            for what, better in (("instrument", "higher"), ("pitch", "lower"))
        ]
        header = (f"read from the timbre code of {self.clips} clips", "accuracy", "chance", "better")
        table = with_networks([header, *rows], {row[0]: self.network for row in rows})
        return f"{text_table(table)}\n\n{NETWORK_NOTE}"


def probe(method: str | Method, output: str | Path | None = None, checkpoint: str | Path | None = None) -> Probing:
    """Measure how well instrument and pitch can be predicted from a transcriber's timbre code.

    Each of the model's instruments repeats each of the 12 keys in the middle of its range, in four rhythms. The
    instrument probe is tested on keys that it was not trained on. A separate pitch probe is trained for each
    instrument, so that it cannot gain from knowing the instrument, and is tested on a rhythm that it was not trained
    on.

    Args:
        method: Name of a method that transcribes, or the model that `load` returned for it.
        output: Path of a PNG file for a t-SNE plot of the codes. None draws no plot.
        checkpoint: Exported weights to use instead of the shipped ones. Ignored if `method` is a model.

    Returns:
        The two probes' accuracies, from 0 to 1, with their chance levels and the number of clips. A well-disentangled
        code has a high `instrument_accuracy` and a `pitch_accuracy` near chance level.
    """
    if output is not None:
        if (output := Path(output)).suffix.lower() != ".png":
            raise UserError(f"cannot write {output}: the name must end in .png.")
        refuse_to_overwrite([output], [Path(checkpoint)] if checkpoint else [])
        check_writable(output)
    model = as_transcriber(method, checkpoint)
    players = [player for name in model.instruments if (player := find_instrument(name))]
    if len(players) < 2:
        raise UserError(f"the probe needs two instruments that it can render, and {model.name} has {len(players)}.")
    asked = [(number, key, take) for number in range(len(players)) for key in range(_KEYS) for take in range(_TAKES)]
    found = {one: _code(model, players[one[0]], *one[1:]) for one in progress(asked, "encoding", "clip")}
    codes = np.array([code for code in found.values() if code is not None])
    numbers, keys, takes = np.array([one for one, code in found.items() if code is not None]).T
    if isinstance(method, str):
        network = resolve_method(method, None if checkpoint is None else Path(checkpoint)).network
    else:
        network = model.card.network_of(model.hparams)
    if output is not None:
        write_atomically(output, _picture(codes, numbers, keys, players, f"{model.name} ({network})"))
    return replace(measured(codes, numbers, keys, takes), network=network)


def measured(codes: np.ndarray, numbers: np.ndarray, keys: np.ndarray, takes: np.ndarray) -> Probing:
    """Cross-validate both probes. Each clip has a row: its code, and the indices of its instrument, key and rhythm."""
    owns = [numbers == number for number in np.unique(numbers)]
    pitch = np.mean([_held_out_accuracy(codes[own], keys[own], takes[own]) for own in owns])
    chance = np.mean([1 / len(np.unique(keys[own])) for own in owns])
    return Probing(_held_out_accuracy(codes, numbers, keys % 4), 1 / len(owns), float(pitch), float(chance), len(codes))


def _code(model: Transcriber, player: Instrument, key: int, take: int) -> np.ndarray | None:
    """One rendered clip's timbre code, averaged over time. None if the SoundFont is silent at this key."""
    rng, rate = generator("probe", player.name, key, take), model.needs.sample_rate
    pitch, edges = (player.low + player.high - _KEYS) // 2 + key, np.cumsum([0, *rng.uniform(0.2, 0.9, 10)]).round(3)
    notes = [Note(start, end, pitch, int(rng.integers(60, 120))) for start, end in pairwise(edges)]
    rendering = Rendering(Part(detached(tuple(notes), 0.04), player.programs[0]), _SECONDS, find_soundfont())
    samples = np.asarray(cached_audio(rendering, rate).whole())
    if rms(samples) < INAUDIBLE_RMS:
        return None
    with deterministic_inference():
        code = model.timbre_of(as_tensor(at_working_level(samples, rate)).to(model.device))
    return code.mean(-1).flatten().cpu().numpy()


def _held_out_accuracy(codes: np.ndarray, labels: np.ndarray, groups: np.ndarray) -> float:
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    linear = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    return float(np.mean(cross_val_predict(linear, codes, labels, groups=groups, cv=LeaveOneGroupOut()) == labels))


def _picture(codes: np.ndarray, numbers: np.ndarray, keys: np.ndarray, players: list[Instrument], name: str) -> bytes:
    from matplotlib.figure import Figure
    from sklearn.manifold import TSNE

    places = TSNE(perplexity=30, learning_rate=20, max_iter=1000, random_state=0).fit_transform(codes)
    figure = Figure((10, 4.4), dpi=110, layout="constrained")
    by_instrument, by_key = figure.subplots(1, 2, subplot_kw={"xticks": [], "yticks": []})
    for number, player in enumerate(players):
        marker = "osD^"[number // 10 % 4]
        by_instrument.scatter(*places[numbers == number].T, 12, f"C{number % 10}", marker=marker, label=player.name)
    figure.legend(loc="outside left center", frameon=False, markerscale=2)
    figure.colorbar(by_key.scatter(*places.T, 12, keys), label="semitones up")
    by_instrument.set_title(f"{name}: t-SNE of timbre codes, by instrument")
    by_key.set_title("the same, by key")
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()
