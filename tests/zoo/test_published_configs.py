"""A `published` config is its `paper` config at another size, and each card says what makes a network the paper's."""

import inspect

import pytest
import yaml

from timbrezoo.training.configs import shipped_configs
from zoo.card import ADDITIONS
from zoo.registry import cards, import_method
from zoo.timbretron.wavenet.module import WaveNet

# All in which a published network may differ from the paper's. Data and precision are not the model's arguments.
MAY_DIFFER = {
    "width": {"width", "head_width", "critic_width", "conditioning", "channels", "code_size"},
    "depth": {"depth", "layers", "cycle", "blocks", "critic_layers"},
    "codebook size": {"codes"},
    "restarting unused codes": {"restart_after"},
    "crop length and batch": {"crop", "frames", "clips", "perceptual_frames"},
    "steps": {"steps"},
    "optimiser": {"optimizer", "critic_optimizer", "momentum", "clip", "longest_gradient"},
    "learning rates": {"learning_rate", "critic_rate", "reverb_rate"},
    "learning rates of single layers": {"bias_rate_scale", "timbre_rate_scale", "last_rate_scale"},
    "schedule": {"schedule", "decay", "decay_steps", "warm_up", "hold", "timbre_rate_steps"},
    "size of CREPE": {"crepe"},
    "data": {"instruments"},
    "files": {"perceptual_file", "pitch_classifier", "start_from"},
}
FREE = set().union(*MAY_DIFFER.values())
UNUSED = {"ss-vq-vae": {"voices"}, "vq-timbre": {"ablation_gain"}}  # arguments that the paper's network never reads
LEFT_OPEN = {"timbretron": {"spread"}}  # the paper gives no value, so weights with any are its network
PAPERS = ["ddsp", "duo-ae", "ss-vq-vae", "timbre-painting", "timbretron", "unet-ae", "vq-timbre"]


def arguments_of(name, config):
    stated = yaml.safe_load(shipped_configs()[f"{name}/{config}"].read_text())["model"]
    model = WaveNet if name == "wavenet" else import_method(stated["class_path"])
    defaults = {key: one.default for key, one in inspect.signature(model).parameters.items()}
    assert stated.get("init_args", {}).keys() <= defaults.keys()
    found = defaults | stated.get("init_args", {})
    return {key: list(value) if isinstance(value, tuple) else value for key, value in found.items()}


def fixed(arguments):
    return {key: value for key, value in arguments.items() if key not in FREE}


@pytest.mark.parametrize("name", [*PAPERS, "wavenet"])
def test_a_published_config_differs_from_the_papers_only_in_size_optimiser_and_data(name):
    assert fixed(arguments_of(name, "published")) == fixed(arguments_of(name, "paper"))


@pytest.mark.parametrize("name", PAPERS)
def test_the_card_lists_all_that_the_paper_fixes(name):
    unused = {*UNUSED.get(name, ()), *LEFT_OPEN.get(name, ()), *ADDITIONS}
    wanted = {key: value for key, value in fixed(arguments_of(name, "paper")).items() if key not in unused}
    assert cards()[name].as_published == wanted


@pytest.mark.parametrize("name", PAPERS)
def test_each_config_gives_the_network_that_its_name_says(name):
    found = [cards()[name].network_of(arguments_of(name, config)) for config in ("paper", "published", "small")]
    assert found == ["published", "published", "adapted"]


def test_the_singing_config_is_the_papers_network_on_other_data():
    assert arguments_of("vq-timbre", "singing") == arguments_of("vq-timbre", "paper")
