"""TimbreTron moves the octave by shifting the CQT."""

import numpy as np
import pytest
import torch

import timbrezoo
from tests.signals import RATE, peak_hz, tone
from timbrekit.audio import Audio
from timbrekit.batches import Domains
from timbrekit.errors import UserError
from timbrekit.spectra import as_tensor
from zoo.timbretron.adapted import AdaptedTimbreTron
from zoo.timbretron.spectrogram import FrontEnd, salient_hz, transposed

SMALL = {"generator": "filter", "width": 4, "blocks": 1, "critic": "column", "critic_width": 4, "rounds": 8}


def clip(hz):
    return as_tensor(tone(hz, rolloff=2))[None]


@pytest.mark.parametrize("octave", [-2, 1])
def test_a_shifted_cqt_peaks_where_and_as_high_as_that_of_the_shifted_tone(octave):
    front_end = FrontEnd()
    moved = transposed(front_end.magnitudes(clip(440)), front_end.cqt, octave)[0, :, 30]
    wanted = front_end.magnitudes(clip(440 * 2**octave))[0, :, 30]
    assert moved.argmax() == wanted.argmax() and moved.max().item() == pytest.approx(wanted.max().item(), rel=0.05)


def test_a_rest_has_no_salient_pitch():
    found = salient_hz(torch.cat([clip(220), torch.zeros(1, RATE)]))
    assert len(found) == 16 and np.allclose(found, 220, rtol=0.03)
    assert not len(salient_hz(torch.zeros(1, RATE)))


def test_music_moves_to_the_register_of_whichever_domain_is_the_target():
    model, content = AdaptedTimbreTron(**SMALL, follow_register=True), Audio(tone(440, rolloff=2), RATE)
    model.losses(Domains(source=torch.cat([clip(180), clip(260)]), target=torch.cat([clip(700), clip(1000)])))
    assert peak_hz(timbrezoo.transfer(model.eval(), content).samples) == pytest.approx(880, rel=0.02)
    assert peak_hz(timbrezoo.transfer(model, content, octave=0).samples) == pytest.approx(440, rel=0.02)
    model.turn_round()
    assert peak_hz(timbrezoo.transfer(model, content).samples) == pytest.approx(220, rel=0.02)


def test_a_model_of_the_stft_refuses_to_move():
    with pytest.raises(UserError, match="cannot move the octave"):
        timbrezoo.transfer(AdaptedTimbreTron(transform="stft", **SMALL).eval(), Audio(tone(440), RATE), octave=1)
