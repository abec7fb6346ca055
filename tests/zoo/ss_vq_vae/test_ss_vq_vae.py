from functools import cache

import librosa
import numpy as np
import pytest
import torch

import timbrezoo
from benchmarks.metrics.functional import f0_accuracy, lsd
from tests.signals import RATE, notes_of, tone, tune
from timbrekit.audio import Audio
from timbrekit.batches import Pairs
from timbrekit.errors import UserError
from timbrekit.level import at_working_level, match_level
from timbrekit.spectra import as_tensor
from zoo.ss_vq_vae.adapted import AdaptedSSVQVAE
from zoo.ss_vq_vae.module import SSVQVAE
from zoo.ss_vq_vae.network import magnitudes_of

MELODY = [60, 64, 67, 72]
CONTENT = Audio(tune(MELODY, rolloff=2), RATE)
DULL, BRIGHT = (Audio(tune([66, 61, 70, 63], rolloff=rolloff), RATE) for rolloff in (3, 0.7))


@cache
def shipped():
    return timbrezoo.load("ss-vq-vae")


def centroid(audio):
    return np.median(librosa.feature.spectral_centroid(y=audio.samples, sr=RATE))


def test_the_paper_network_has_the_published_parameters_and_frames():
    with torch.device("meta"):
        network, magnitudes = SSVQVAE().network, torch.empty(2, 257, 1025)
    parts = [[network.content_encoder], [network.quantiser], [network.style_encoder], [network.decoder, network.head]]
    counts = [sum(weight.numel() for one in part for weight in one.parameters()) for part in parts]
    assert counts == [9_450_496, 2_097_152, 11_550_720, 32_563_215]
    assert sum(weight.numel() for weight in network.parameters()) == 55_661_583
    assert network.encode(magnitudes).codes.vectors.shape == (2, 65, 1024)


def test_the_transposed_convolutions_give_what_torchs_own_do():
    layers = [one for one in SSVQVAE(width=6, code_size=5).modules() if isinstance(one, torch.nn.ConvTranspose1d)]
    assert len(layers) == 5
    for layer in layers:
        maps = torch.randn(2, layer.in_channels, 7)
        torch.testing.assert_close(layer(maps), torch.nn.ConvTranspose1d.forward(layer, maps))


def test_the_spectrogram_is_librosas_at_the_papers_settings():
    wanted = np.abs(librosa.stft(CONTENT.samples, n_fft=2048, hop_length=500, win_length=2000, pad_mode="reflect"))
    np.testing.assert_allclose(magnitudes_of(as_tensor(CONTENT.samples)).T, wanted, atol=1e-3)


@pytest.mark.parametrize("samples", [1, 499, 500, 1000, 1500, 2001])
def test_the_paper_network_keeps_any_length(samples):
    model = SSVQVAE(width=8, codes=4, code_size=8, rounds=1).eval()
    assert model.transfer(torch.randn(samples), torch.randn(1500)).shape == (samples,)


def test_the_paper_network_refuses_a_tiny_reference_and_a_batch_of_one():
    model, audio = SSVQVAE(width=8, codes=4, code_size=8), torch.randn(1, 4000)
    with pytest.raises(UserError, match="batch_size"):
        model.losses(Pairs(audio, audio, torch.zeros(1)))
    with pytest.raises(UserError, match=r"0\.094 s"):
        model.eval().transfer(audio[0], audio[0, :1499])


@pytest.mark.parametrize("network", ["bins", "harmonic"])
def test_rebuilding_alone_trains_both_encoders_and_takes_the_style_from_the_other_clip(network):
    torch.manual_seed(0)
    model = AdaptedSSVQVAE(network=network, width=16, codes=32, code_size=4, colour_db=6, level_db=3)
    first, second = (as_tensor(np.stack([one.samples, CONTENT.samples])) for one in (DULL, BRIGHT))
    model.losses(Pairs(first, second, torch.zeros(2)))["reconstruction"].backward()
    for part in (model.network.content_encoder, model.network.style_encoder, model.network.decoder):
        assert all(weight.grad.isfinite().all() for weight in part.parameters()) and next(part.parameters()).grad.any()
    losses = [model.eval().losses(Pairs(first, style, torch.zeros(2))) for style in (first, second)]
    assert losses[0]["reconstruction"] != losses[1]["reconstruction"] and losses[0]["codebook"] == losses[1]["codebook"]


def test_the_shipped_weights_carry_the_tune_in_the_references_timbre_and_keep_a_rest():
    content = Audio(np.r_[CONTENT.samples, np.zeros(RATE, np.float32)], RATE)
    output, truth = timbrezoo.transfer(shipped(), content, like=BRIGHT).samples, tune(MELODY, rolloff=0.7)
    assert f0_accuracy(output, notes_of(MELODY)) > 0.85
    assert lsd(output, truth) < 0.75 * lsd(CONTENT.samples, truth)
    assert output[-RATE // 2 :].std() < 0.01 * output.std()


def test_refining_rebuilds_the_reference_better_and_leaves_the_weights_alone():
    plain = timbrezoo.load("ss-vq-vae")
    plain.refinements = 0
    before, after = (
        lsd(timbrezoo.transfer(one, BRIGHT, like=BRIGHT).samples, BRIGHT.samples) for one in (plain, shipped())
    )
    assert after < before and all(weight.grad is None for weight in shipped().parameters())
    with pytest.raises(UserError, match="network: harmonic"):
        AdaptedSSVQVAE(width=8, codes=4, code_size=8, refinements=1)


def test_the_codes_of_a_chord_are_its_notes():
    chord = sum(tone(librosa.midi_to_hz(pitch), rolloff=1.5) for pitch in (55, 64, 72))
    found = timbrezoo.encode(shipped(), Audio(chord, RATE))
    order = np.argsort(-found["presence"][16])
    assert sorted(found["pitches"][16][order[:3]].round()) == [55, 64, 72] and found["times"][16] == 0.5


def test_exported_codes_and_style_decode_to_the_transfer():
    content, style = (timbrezoo.encode(shipped(), one) for one in (CONTENT, BRIGHT))
    codes, vector, pitches = map(torch.tensor, (content["codes"], style["style"], content["pitches"]))
    with torch.no_grad():
        decoded = shipped().play_codes(codes, vector, len(CONTENT.samples), pitches).numpy()
    bare = timbrezoo.load("ss-vq-vae")
    bare.follow_dynamics = False
    wanted = timbrezoo.transfer(bare, CONTENT, like=BRIGHT, octave=0).samples
    np.testing.assert_allclose(match_level(decoded, wanted), wanted, atol=1e-5)
    np.testing.assert_array_equal(
        shipped().style_of(as_tensor(at_working_level(BRIGHT.samples, RATE))).detach(), vector
    )


def test_a_blend_runs_from_one_reference_to_the_other():
    blends = [timbrezoo.transfer(shipped(), CONTENT, like=DULL, blend=BRIGHT, amount=part / 4) for part in range(5)]
    assert np.diff([centroid(one) for one in blends]).min() > 50
    for end, reference in ((blends[0], DULL), (blends[-1], BRIGHT)):
        np.testing.assert_array_equal(end.samples, timbrezoo.transfer(shipped(), CONTENT, like=reference).samples)


def test_notes_far_under_their_frames_best_become_rests():
    model = timbrezoo.load("ss-vq-vae")
    noise = np.random.default_rng(0).normal(0, 0.02, len(CONTENT.samples))
    noisy = as_tensor(at_working_level(CONTENT.samples + noise, RATE))
    before = model.codes_of(noisy.float(), None)["presence"]
    model.network.least_presence = 0.3
    after = model.codes_of(noisy.float(), None)["presence"]
    kept = before >= 0.3 * before.amax(-1, keepdim=True)
    assert torch.equal(after[kept], before[kept])
    assert after[~kept].max() <= before.min() < before[~kept].max()
