"""A command gets the paper's class or the adapted one, and a released config means what it meant."""

import pytest
import yaml

from tests.released.record import RELEASES, help_of
from timbrekit.errors import UserError
from timbrezoo.training.lightning_cli import run
from zoo.registry import cards

CONFIGS = RELEASES["8a80d30"] / "configs"
PAPER, ADAPTED = cards()["timbretron"].class_paths


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings(*arguments):
    return yaml.safe_load(help_of("fit", *map(str, arguments), "--print_config"))


def write(name, model):
    with open(name, "w") as file:  # noqa: PTH123
        yaml.safe_dump({"model": model}, file)
    return f"--config={name}"


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.*.yaml")), ids=lambda path: path.stem)
def test_a_copy_of_a_released_config_gives_the_model_of_todays(path):
    name, config = path.stem.split(".")
    copy, todays = (settings("--config", one)["model"]["init_args"] for one in (path, f"{name}/{config}"))
    assert cards()[name].completed(copy) == cards()[name].completed(todays)


@pytest.mark.parametrize(
    ("arguments", "wanted"),
    [
        ("--config timbretron/paper --config timbretron/stft", PAPER),
        ("--config timbretron/small --config timbretron/stft", ADAPTED),
        ("--config timbretron/paper --model.transform stft --model.follow_dynamics true", ADAPTED),
        (f"--model {PAPER} --model.transform stft", PAPER),
        (f"--model={PAPER} --model.transform=stft --model.init_args.rounds=100", ADAPTED),
    ],
)
def test_the_adapted_class_is_taken_as_soon_as_anything_needs_it(arguments, wanted):
    model = settings(*arguments.split())["model"]
    given = model["init_args"]
    assert (model["class_path"], given["transform"]) == (wanted, "stft")
    assert (given["spread"], given.get("generator", "resnet")) == (
        (3, "filter") if "small" in arguments else (4, "resnet")
    )


@pytest.mark.parametrize("named", [{}, {"class_path": PAPER}])
def test_an_overlay_with_one_of_our_arguments_changes_only_that(named):
    overlay = write("overlay.yaml", {**named, "init_args": {"follow_dynamics": True}})
    plain, overlaid = (settings("--config=timbretron/published", *more)["model"] for more in ([], [overlay]))
    assert overlaid["class_path"] == ADAPTED
    assert overlaid["init_args"] == cards()["timbretron"].completed(plain["init_args"]) | {"follow_dynamics": True}


def test_the_models_own_start_from_in_a_released_config_becomes_the_flag():
    found = settings("--config=timbre-painting/small", "--config", CONFIGS / "follow.yaml")
    assert (found["start_from"], found["model"]["init_args"]["steps"]) == ("saxophone", [600, 700, 700, 700])


def test_a_removed_way_to_train_is_refused_by_name():
    with pytest.raises(UserError, match="gan_loss wasserstein"):
        run(["fit", write("old.yaml", {"class_path": PAPER, "init_args": {"gan_loss": "wasserstein"}})])
