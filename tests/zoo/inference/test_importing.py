"""Checkpoints are made in the authors' layouts: their layers' names, listed in the order of our layers."""

import hashlib
import json
import os
import pickle
import tarfile
from pathlib import Path

import numpy as np
import pytest
import torch

import timbrezoo
from checkpoints import foreign
from tests.authors import authors_file
from timbrekit.errors import UserError
from timbrekit.instruments import ENSEMBLE
from timbrezoo.cli import main
from zoo.duo_ae.module import DuoAE
from zoo.loading import resolve_weights
from zoo.ss_vq_vae.module import SSVQVAE
from zoo.timbre_painting.module import TimbrePainting
from zoo.unet_ae.module import UnetAE

STATISTICS = np.stack([np.linspace(0.3, 0.5, 88), np.linspace(0.17, 0.25, 88)])
OUTPUT = "out.safetensors"


class Runs:
    """Unpickling it makes a folder."""

    def __reduce__(self):
        return os.mkdir, ("ran",)


def shaken(model):
    """No two tensors stay equal, so that one in another's place is noticed."""
    generator = torch.Generator().manual_seed(0)
    for tensor in model.state_dict().values():
        if tensor.is_floating_point():
            tensor += 0.01 * torch.rand(tensor.shape, generator=generator)
    return model


def as_theirs(network, names):
    state = {
        key.replace("parametrizations.weight.original0", "weight_g").replace(
            "parametrizations.weight.original1", "weight_v"
        ): one
        for key, one in network.state_dict().items()
    }
    layers = dict(zip(dict.fromkeys(key.rpartition(".")[0] for key in state), names, strict=True))
    return {f"{layers[key.rpartition('.')[0]]}.{key.rpartition('.')[2]}": one for key, one in state.items()}


def save(stored, path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    torch.save(stored, path, _use_new_zipfile_serialization=False)


def disentangler(kind, folder):
    model = shaken(kind(instruments=[*ENSEMBLE, "organ"], editing_weight=0))
    down = [f"block{block}.{one}" for block in "1234" for one in ("conv1", "bn1", "conv2", "bn2", "skip", "ds")]
    up = [f"d_block{block}.{one}" for block in "1234" for one in ("conv2d", "bn2d", "conv1d", "bn1d")][:-1]
    encoders = (
        [f"{part}_encode.{one}" for part in ("inst", "pitch") for one in down]
        if kind is DuoAE
        else [f"encode.{one}" for one in (*down, "conv3", "conv2", "conv1")]
    )
    decoder = [f"roll_decode.{one}" for one in (*(f"d_block{block}.us" for block in "1234"), *up)]
    readers = [f"{part}_decode.decode.{layer}" for part in ("inst", "pitch") for layer in range(5)]
    state = as_theirs(model.network, ["ours", *encoders, *decoder, *readers])
    state = {key: one for key, one in state.items() if not key.startswith("ours")}
    save({"state_dict": state}, folder / "models/encoder" / ("DuoED" if kind is DuoAE else "UnetED"))
    np.save(folder / "cqt_avg_std.npy", STATISTICS)
    return model


def ss_vq_vae():
    model = shaken(SSVQVAE(width=6, codes=5, code_size=4))
    content = [f"content_encoder.{one}" for one in (0, 1, 3, "4.module.0", "4.module.2", 5)]
    style = [*(f"style_encoder_1d.{one}" for one in (0, "1.module.0", "1.module.2", 2)), "style_encoder_rnn"]
    stages = [
        f"decoder_modules.{stage}.{one}" for stage in "01" for one in (0, 2, "3.module.0", "3.module.2.rnn", 4, 6)
    ]
    head = [f"decoder_modules.1.{one}" for one in (7, 9, "10.module.0", "10.module.2.rnn")]
    state = as_theirs(model.network, ["ours", *content, *style, *stages, *head])
    state["vq.embedding.weight"] = state["ours.codebook"]
    return model, {key: one for key, one in state.items() if not key.startswith("ours")}


@pytest.fixture(scope="module")
def painting(tmp_path_factory):
    folder = tmp_path_factory.mktemp("painting") / "run"
    model = shaken(TimbrePainting(width=2, conditioning=3, critic_width=4))
    encoder = ["loudness_prenet.1", "upsample_net.conv_in", *(f"upsample_net.upsample.up_layers.{n}" for n in "1357")]
    layers = [f"conv_layers.{n}.conv{one}" for n in range(30) for one in ("", "1x1_aux", "1x1_out", "1x1_skip")]
    for scale, (generator, critic) in enumerate(zip(model.painter.generators, model.critics, strict=True)):
        state = as_theirs(generator, [*encoder, "first_conv", *layers, "last_conv_layers.1", "last_conv_layers.3"])
        state = {key: one[:, :, None] if "up_layers" in key else one for key, one in state.items()}
        parts = {"generator": state, "discriminator": as_theirs(critic, [f"conv_layers.{2 * n}" for n in range(10)])}
        save({"model": parts, "epochs": 600}, folder / f"{scale}/last.pth")
    save(Runs(), folder / "args.pth")
    return model, folder


@pytest.fixture(scope="module")
def unet(tmp_path_factory):
    return disentangler(UnetAE, folder := tmp_path_factory.mktemp("unet")), folder


@pytest.fixture(autouse=True)
def _nothing_runs(clips):
    yield
    assert not Path("ran").exists()


def imported(method, path, model, **options):
    header = timbrezoo.import_weights(method, path, OUTPUT, **options)
    spec = resolve_weights(Path(OUTPUT))
    assert spec.network == "published" and "/tmp" not in json.dumps(vars(header))
    found = spec.load()
    theirs = {key: one for key, one in model.state_dict().items() if key.count(".") > 2 or "codebook" in key}
    ours = found.state_dict()
    assert len(theirs) > 50 and all(torch.equal(one, ours[key]) for key, one in theirs.items())
    return header, found


def archive(name, folder, inside="run"):
    with tarfile.open(name, "w:gz") as file:
        file.add(folder, inside)
    return name


def refused(message, method, path, output=OUTPUT, **options):
    with pytest.raises(UserError, match=message):
        timbrezoo.import_weights(method, path, output, **options)
    assert not Path(OUTPUT).exists()


def test_unet_ae_keeps_every_tensor_and_renders_its_notes_unasked(unet):
    model, folder = unet
    header, found = imported("unet-ae", file := folder / "models/encoder/UnetED", model)
    files = (file, folder / "cqt_avg_std.npy")
    assert header.recipe == {"imported": {one.name: hashlib.sha256(one.read_bytes()).hexdigest() for one in files}}
    standardised = found.network.standardise(torch.ones(1, 88, 1))[0, :, 0]
    np.testing.assert_allclose(standardised, (1 - STATISTICS[0]) / STATISTICS[1], rtol=1e-5)
    assert found.instruments.index("trumpet") == 4 and resolve_weights(Path(OUTPUT)).default_variant == "rendered"


def test_duo_ae_keeps_every_tensor_and_is_found_in_a_folder(clips):
    imported("duo-ae", clips, disentangler(DuoAE, clips / "IJCAI'19"))


def test_ss_vq_vae_keeps_every_tensor_and_transfers():
    model, state = ss_vq_vae()
    save(state, "model.pt")
    _, found = imported("ss-vq-vae", "model.pt", model)
    assert timbrezoo.transfer(found, "content.wav", like="reference.wav").samples.any()


def test_timbre_painting_keeps_every_tensor_and_takes_its_instrument_from_the_name(painting, clips):
    model, folder = painting
    header, found = imported("timbre-painting", archive("Violin_v2.tar.gz", folder, "../run"), model)
    assert (header.target, int(found.reached), found.pitch_range.limits) == ("violin", 3, (55, 83))
    assert not found.card.departures(header.arguments) and not (clips.parent / "run").exists()


@pytest.mark.slow
def test_timbre_painting_takes_a_folder_and_a_named_instrument_and_transfers(painting):
    assert main(["import", "timbre-painting", str(painting[1]), "--output", OUTPUT, "--to", "Sax"]) == 0
    sound = timbrezoo.Audio(timbrezoo.read_audio("content.wav").samples[:4000], 16_000)
    assert timbrezoo.transfer("timbre-painting", sound, to="saxophone", checkpoint=OUTPUT).samples.any()


def test_a_bad_archive_is_named(painting, monkeypatch):
    data = Path(archive("model.tar.gz", folder := painting[1])).read_bytes()
    refused("--to", "timbre-painting", "model.tar.gz")
    for damaged in (data[: len(data) // 2], data[:-8] + bytes(8), b"", b"<html>Too many downloads</html>"):
        Path("violin.tar.gz").write_bytes(damaged)
        refused("violin.tar.gz is cut short", "timbre-painting", "violin.tar.gz")
    refused("no 1/last.pth", "timbre-painting", archive("cello.tgz", folder / "0", "run/0"))
    with tarfile.open("two.tar", "w") as file:
        file.add(folder / "0", "violin/0")
        file.add(folder / "1", "cello/1")
    refused("2 models", "timbre-painting", "two.tar")
    monkeypatch.setattr(foreign, "MOST_BYTES", 2 * len(data))
    refused("unpacks to over", "timbre-painting", "model.tar.gz")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda state: state | {"hook": Runs()}, "plain tensors"),
        (lambda state: list(state.values()), "no state dict"),
        (lambda state: {"weight": torch.ones(2)}, "no content_encoder.0.weight"),
        (lambda state: state | {"extra": torch.ones(2)}, "no place for its 'extra'"),
        (lambda state: {key: one for key, one in state.items() if key != "content_encoder.0.bias"}, "nothing for"),
        (lambda state: state | {"content_encoder.0.weight": torch.ones(200_000, 1, 1)}, "is shaped"),
        (lambda state: state | {"extra": torch.ones(1).expand(10**10)}, "over 500 MB"),
        (lambda state: state | {"content_encoder.0.bias": torch.full((6,), torch.nan)}, "not finite"),
    ],
)
def test_a_foreign_or_damaged_checkpoint_is_named(change, message):
    save(change(ss_vq_vae()[1]), "model.pt")
    refused(f"model.pt .*{message}", "ss-vq-vae", "model.pt")


def test_a_mistake_is_named_and_no_input_is_overwritten(unet):
    file = unet[1] / "models/encoder/UnetED"
    refused("not a checkpoint of this method's authors", "duo-ae", file)
    refused("holds no DuoED", "duo-ae", unet[1])
    refused("These do: .*unet-ae", "ddsp", file)
    refused("Leave out --to", "unet-ae", file, to="violin")
    refused("cannot read nowhere", "unet-ae", "nowhere")
    refused("would overwrite", "unet-ae", file, file)
    refused("must end in", "unet-ae", file, unet[1] / "cqt_avg_std.npy")
    Path("link.safetensors").symlink_to(file)
    refused("would overwrite", "unet-ae", unet[1], "link.safetensors")
    Path("cut").write_bytes(file.read_bytes()[:100_000])
    refused("cut is cut short", "unet-ae", "cut")
    Path("UnetED").write_bytes(file.read_bytes())
    refused("needs the authors' cqt_avg_std.npy", "unet-ae", "UnetED")
    np.save("cqt_avg_std.npy", np.array([Runs()]))
    refused("not a NumPy array", "unet-ae", "UnetED")
    Path("cqt_avg_std.npy").write_bytes(pickle.dumps(Runs()))
    refused("not a NumPy array", "unet-ae", "UnetED")
    np.save("cqt_avg_std.npy", 0 * STATISTICS)
    refused("a mean and a deviation", "unet-ae", "UnetED")


@pytest.fixture
def released_unet():
    authors_file("biboamy/IAD/IJCAI'19/cqt_avg_std.npy")
    file = authors_file("biboamy/IAD/IJCAI'19/models/encoder/UnetED")
    assert main(["import", "unet-ae", str(file), "--output", OUTPUT]) == 0
    return timbrezoo.load("unet-ae", checkpoint=OUTPUT)


@pytest.mark.slow
def test_the_released_unet_ae_gives_the_logits_that_its_authors_code_does(released_unet):
    theirs = [-7.94443, -16.75848, -14.09352, -26.54857, -15.90094, -8.99779, -21.62511, -19.77362, -16.19298, -8.96749]
    cqt, network = (torch.arange(88)[:, None] * 7 + torch.arange(312) * 3).remainder(29) / 29, released_unet.network
    with torch.no_grad():
        logits = network.decode(network.encode(network.standardise(cqt[None])), 312)[0, ..., ::2]
    assert [logits[track, 8 * track + 3, 15 * track + 2].item() for track in range(10)] == pytest.approx(
        theirs, abs=1e-4
    )


@pytest.mark.slow
def test_the_released_unet_ae_transcribes_transfers_and_is_ranked(released_unet):
    heard = {note.pitch for part in timbrezoo.transcribe(released_unet, "truth.wav").parts.values() for note in part}
    assert heard & {60, 64, 67, 72}
    assert timbrezoo.transfer("unet-ae", "truth.wav", like="reference.wav", checkpoint=OUTPUT).samples.any()
    Path("mine.csv").write_text("id,content,reference\na,truth.wav,reference.wav")
    result = timbrezoo.benchmark("mine.csv", entries={"authors": OUTPUT})[0]
    assert (result.method.network, result.counts) == ("published", {"ok": 1})
    assert "authors" in timbrezoo.leaderboard("results", "site").read_text("utf-8")
