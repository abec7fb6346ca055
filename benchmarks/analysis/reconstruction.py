"""How closely a model of one instrument reconstructs held-out clips of it, as in Bitton et al. (2020)."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from benchmarks.metrics.functional import reconstruction_lsd
from benchmarks.records.aggregation import Estimate, mean_of
from benchmarks.reporting.caveats import NETWORK_NOTE, with_networks
from datamodules.corpora.options import RenderOptions
from datamodules.datamodule import TimbreData
from timbrekit.audio import Audio
from timbrekit.batches import Needs
from timbrekit.errors import UserError
from timbrekit.instruments import canonical_name
from timbrekit.io.tables import text_table
from zoo.inference.pipeline import run_transfer
from zoo.loading import resolve_method
from zoo.method import Method

_CLIPS, _SECONDS = 32, 2.0
_RENDER = RenderOptions(tracks=48)  # which gives 8 test tracks


@dataclass(frozen=True)
class Reconstruction(Estimate):
    """One target's reconstruction error. `network` says whose network the measured weights have."""

    network: str | None = None


def reconstruct(
    method: str, to: str | None = None, checkpoint: str | Path | None = None, corpus: str = "bach"
) -> dict[str, Reconstruction]:
    """Measure a per-target method's reconstruction error on 32 fixed test clips of 2 s for each target.

    Args:
        method: Name or class path of a per-target method, which has one model for each instrument.
        to: Name of the target instrument to measure. None measures every target that the method has weights for.
        checkpoint: Exported weights to use instead of the shipped ones: a file, or a folder with one for each target.
        corpus: Corpus whose test split supplies the clips: `bach` (embedded), `NAME:ROOT` such as `urmp:/data/urmp`, or
            a folder of your own.

    Returns:
        For each target, the mean `reconstruction_lsd` in log10 magnitude, with its 95 % bootstrap interval. Lower is
        better. Clips whose original or reconstruction is silent are left out, and the mean is None if all are.
        `network` is `published` only if the weights have the paper's own network.
    """
    spec = resolve_method(method, None if checkpoint is None else Path(checkpoint))
    if spec.targets is None:
        raise UserError(f"{spec.name} has no model of one instrument, so there is nothing for it to reconstruct.")
    targets = [canonical_name(to)] if to else spec.targets
    errors = {target: _measure(spec.load(target), target, corpus) for target in targets}
    return {target: Reconstruction(**vars(error), network=spec.network) for target, error in errors.items()}


def reconstruction_table(estimates: Mapping[str, Estimate]) -> str:
    rows = [
        (target, "-" if one.mean is None else f"{one.mean:.3f} [{one.low:.3f}, {one.high:.3f}]", str(one.n))
        for target, one in estimates.items()
    ]
    networks = {target: one.network if isinstance(one, Reconstruction) else None for target, one in estimates.items()}
    table = with_networks([("target", "reconstruction_lsd", "clips"), *rows], networks)
    return f"{text_table(table)}\n\n{NETWORK_NOTE}"


def _measure(model: Method, target: str, corpus: str) -> Estimate:
    rate = model.needs.sample_rate
    data = TimbreData(corpus, [target], render=_RENDER, seconds=_SECONDS, batch_size=_CLIPS, held_out_batches=1)
    data.serve(Needs("clips", rate)).setup("test")
    clips = next(iter(data.test_dataloader())).audio.numpy()
    reconstructed = (run_transfer(model, Audio(clip, rate), octave=0).samples for clip in clips)
    return mean_of(reconstruction_lsd(*pair, sample_rate=rate) for pair in zip(reconstructed, clips, strict=True))
