"""`python -m benchmarks.leaderboard.picture` draws the README's phrase, before and after. It needs the set `real`."""

import io

import numpy as np
from matplotlib.figure import Figure

from benchmarks.records.result import PUBLISHED
from benchmarks.reporting.collection import collect
from benchmarks.reporting.ranking import rank
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.case import origins
from benchmarks.suites.lookup import find_suite
from benchmarks.suites.registry import REAL_PAIRED
from timbrekit.audio import Audio
from timbrekit.io.files import write_atomically
from timbrekit.level import rms
from timbrekit.spectra import as_tensor, power_spectrogram
from zoo.loading import resolve_method

PICTURE = PUBLISHED.parents[1] / "docs" / "before-and-after.png"
_RATE, _FFT, _HOP, _TOP_HZ, _RANGE_DB = 16_000, 1024, 128, 6000, 65
_TERMS = "CC BY 4.0"  # the picture is part of the repository, so it must be free to pass on


def before_and_after() -> bytes:
    """A PNG of the best reference-driven entry, on the first case of `real-paired` that is all CC BY."""
    (group,) = collect(PUBLISHED / REAL_PAIRED).groups
    driven = {result.method.name for result in group.results if result.method.kind == "reference-driven"}
    spec = resolve_method(next(row.name for row in rank(group.results).rows if row.rank and row.name in driven))
    cases = ((case, origins(case).values()) for case in find_suite(REAL_PAIRED).cases)
    case, sounds = next(pair for pair in cases if all(sound.repository.terms == _TERMS for sound in pair[1]))
    scorer = CaseScorer(case)
    assert scorer.truth
    panels = {
        f"Before: {case.source}": scorer.content,
        f"Reference: {case.target}": scorer.reference,
        f"After: {spec.name}": scorer.run(spec.load()),
        "The real player": scorer.truth,
    }
    figure = Figure((12, 2.8), dpi=100, layout="constrained")
    for axes, (title, audio) in zip(figure.subplots(1, 4, sharey=True), panels.items(), strict=True):
        levels, extent = _levels_db(audio), (0, audio.seconds, 0, _TOP_HZ / 1000)
        axes.imshow(levels, origin="lower", aspect="auto", cmap="magma", vmin=-_RANGE_DB, vmax=0, extent=extent)
        axes.set(title=title, xlabel="seconds")
    figure.axes[0].set_ylabel("kHz")
    credits = dict.fromkeys(f"{one.repository.credit}, {one.repository.terms}" for one in sounds)
    figure.supxlabel(f"Recordings: {'; '.join(credits)}", fontsize=7, color="dimgrey")
    figure.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()


def _levels_db(audio: Audio) -> np.ndarray:
    """A spectrogram in which a sine with all of the clip's power is at about 0 dB."""
    samples = audio.at(_RATE)
    power = power_spectrogram(as_tensor(samples / rms(samples)), _FFT, _HOP).numpy()[: _TOP_HZ * _FFT // _RATE]
    return 10 * np.log10(power / (_FFT**2 / 8) + 1e-12)


if __name__ == "__main__":
    write_atomically(PICTURE, before_and_after())
