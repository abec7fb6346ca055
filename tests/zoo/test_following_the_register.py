"""Reference-driven methods move the music by octaves, when asked or to the register of their reference."""

import librosa
import numpy as np
import pytest

import timbrezoo
from tests.signals import RATE, tune
from timbrekit.audio import Audio
from timbrekit.errors import UserError

CONTENT = Audio(tune([72, 72, 72], rolloff=1), RATE)
LOW = Audio(tune([57, 60, 62], rolloff=1), RATE)
METHODS = ["ss-vq-vae", "duo-ae", "unet-ae"]


def pitch_of(audio):
    return librosa.hz_to_midi(np.median(librosa.yin(audio.samples, fmin=80, fmax=1500, sr=RATE)))


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("follows", "octave", "pitch"), [(0, "auto", 72), (0, -1, 60), (1, "auto", 60), (1, 0, 72)])
def test_a_stated_octave_is_played_and_auto_follows_only_if_the_model_does(name, follows, octave, pitch):
    model = timbrezoo.load(name)
    model.follow_register = model.hparams["follow_register"] = bool(follows)
    assert pitch_of(timbrezoo.transfer(model, CONTENT, like=LOW, octave=octave)) == pytest.approx(pitch, abs=0.5)


def test_the_papers_ss_vq_vae_has_no_pitches_to_move():
    with pytest.raises(UserError, match="cannot move the octave"):
        timbrezoo.transfer(timbrezoo.load("ss-vq-vae+published"), CONTENT, like=LOW, octave=1)
