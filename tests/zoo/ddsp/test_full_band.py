"""The shipped full-band weights have their instruments' sound above 8 kHz."""

import numpy as np
import pytest
from scipy.signal import welch

import timbrezoo
from datamodules.corpora.bach import bach_tracks
from datamodules.corpora.options import RenderOptions
from tests.signals import tone
from timbrekit.audio import Audio

RATE = 44_100
EDGES = 8000 * 2 ** (np.arange(4) / 3)


def high_bands(clips):
    """The share of the long-term spectrum, in dB, in each third of an octave from 8 to 16 kHz."""
    hz, power = welch(np.concatenate([clip / clip.std() for clip in clips], dtype=float), RATE, nperseg=4096)
    return 10 * np.log10(np.histogram(hz, EDGES, weights=power)[0] / power.sum())


def test_only_the_full_band_weights_play_above_8_khz():
    content = Audio(tone(660, 1.0, RATE), RATE)
    narrow, full = (timbrezoo.transfer(name, content, to="violin").samples for name in ("ddsp", "ddsp+full-band"))
    assert (high_bands([full]) > -60).all() and (high_bands([narrow])[1:] < -80).all()


@pytest.mark.slow
@pytest.mark.parametrize("target", ["violin", "cello", "trumpet", "saxophone"])
def test_the_top_octave_is_within_6_db_of_the_recorded_notes_on_the_same_tunes(target, fetched):
    fetched("recorded")
    recorded, tunes = (
        [
            track.source.load(RATE)
            for track in bach_tracks([target], "test", RenderOptions([font], tracks=12, seconds=6))
        ]
        for font in ("recorded-per-target", "timgm6mb")
    )
    model = timbrezoo.load("ddsp+full-band", target)
    played = [timbrezoo.transfer(model, Audio(tune, RATE), octave=0).samples for tune in tunes]
    np.testing.assert_allclose(high_bands(played), high_bands(recorded), atol=6)
