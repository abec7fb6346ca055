"""A paper's class is the paper, a `published` config is that at another size, and each card says what must hold."""

import inspect

import pytest
import torch
import yaml

from timbrezoo.training.configs import shipped_configs
from zoo.model import Model
from zoo.registry import build_method, cards, import_method
from zoo.timbretron.wavenet.module import WaveNet

# All in which a published network may differ from the paper's. Data and precision are not the model's arguments.
MAY_DIFFER = {
    "width": {"width", "head_width", "critic_width", "conditioning", "channels", "code_size"},
    "depth": {"depth", "layers", "cycle", "blocks", "critic_layers"},
    "codebook size": {"codes"},
    "restarting unused codes": {"restart_after"},
    "crop length and batch": {"crop", "frames", "clips", "perceptual_frames"},
    "steps": {"steps"},
    "optimiser": {"optimizer", "momentum", "clip", "longest_gradient"},
    "learning rates": {"learning_rate", "critic_rate", "reverb_rate"},
    "learning rates of single layers": {"bias_rate_scale", "timbre_rate_scale", "last_rate_scale"},
    "schedule": {"schedule", "decay", "decay_steps", "warm_up", "hold", "timbre_rate_steps"},
    "size of CREPE": {"crepe"},
    "data": {"instruments"},
    "files": {"perceptual_file", "pitch_classifier"},
}
FREE = set().union(*MAY_DIFFER.values())
UNUSED = {"vq-timbre": {"ablation_gain"}}  # arguments that the paper's network never reads
LEFT_OPEN = {"timbretron": {"spread"}}  # the paper gives no value, so weights with any are its network
PAPERS = ["ddsp", "duo-ae", "ss-vq-vae", "timbre-painting", "timbretron", "unet-ae", "vq-timbre"]


def defaults_of(model):
    """Of a class's own arguments, and of those that it passes on."""
    kinds = [kind for kind in model.__mro__[::-1] if issubclass(kind, Model)]
    found = {key: one.default for kind in kinds for key, one in inspect.signature(kind).parameters.items()}
    found = {key: value for key, value in found.items() if value is not inspect.Parameter.empty}
    return {key: list(value) if isinstance(value, tuple) else value for key, value in found.items()}


def arguments_of(name, config):
    stated = yaml.safe_load(shipped_configs()[f"{name}/{config}"].read_text())["model"]
    defaults = defaults_of(WaveNet if name == "wavenet" else import_method(stated["class_path"]))
    assert stated.get("init_args", {}).keys() <= defaults.keys()
    return defaults | stated.get("init_args", {})


def fixed(arguments):
    return {key: value for key, value in arguments.items() if key not in FREE}


@pytest.mark.parametrize("name", [*PAPERS, "wavenet"])
def test_a_published_config_differs_from_the_papers_only_in_size_optimiser_and_data(name):
    assert fixed(arguments_of(name, "published")) == fixed(arguments_of(name, "paper"))


@pytest.mark.parametrize("name", PAPERS)
def test_the_card_lists_all_that_the_paper_fixes_and_all_that_we_add(name):
    card, unused = cards()[name], {*UNUSED.get(name, ()), *LEFT_OPEN.get(name, ())}
    paper, adapted = (defaults_of(import_method(path)) for path in card.class_paths)
    assert paper == arguments_of(name, "paper")
    assert card.as_published == {key: value for key, value in fixed(paper).items() if key not in unused}
    assert adapted == paper | card.adaptation.defaults and paper.keys().isdisjoint(card.adaptation.defaults)


@pytest.mark.parametrize("name", PAPERS)
def test_either_class_with_no_arguments_is_the_papers_network(name):
    with torch.device("meta"):
        models = [import_method(path)() for path in cards()[name].class_paths]
    assert [model.card.network_of(model.arguments) for model in models] == ["published"] * 2
    paper, adapted = ({key: value.shape for key, value in model.state_dict().items()} for model in models)
    assert paper == adapted and models[0].needs == models[1].needs


@pytest.mark.parametrize("name", PAPERS)
def test_each_config_gives_the_network_that_its_name_says(name):
    found = [cards()[name].network_of(arguments_of(name, config)) for config in ("paper", "published", "small")]
    assert found == ["published", "published", "adapted"]


def test_weights_trained_with_a_removed_loss_still_build_and_are_not_the_papers():
    card = cards()["timbretron"]
    stored = card.completed(arguments_of(card.name, "published"))
    for loss, network in (("logistic", "published"), ("wasserstein", "adapted")):
        assert card.network_of(stored | {"gan_loss": loss}) == network
        assert build_method(card, **stored, gan_loss=loss).hparams["width"] == 16


def test_the_singing_config_is_the_papers_network_on_other_data():
    assert arguments_of("vq-timbre", "singing") == arguments_of("vq-timbre", "paper")
