"""How long one worker takes to make a batch of a `paper` config, once its tracks are cached."""

from jsonargparse import ArgumentParser
from yaml import safe_load

from benchmarks.runner.distributed import one_thread
from benchmarks.speed.measuring import seconds_of
from benchmarks.speed.report import BatchSpeed
from datamodules.datamodule import TimbreData
from zoo.card import Card
from zoo.registry import build_config, configs_of

CONFIG = "paper"
_BATCHES = 3
# A crop costs the same from any number of cached tracks, and the full CREPE is slow on a CPU. So there is one of each.
_ONE_TRACK = {"tracks": 1, "soundfonts": ["timgm6mb"], "renderer": "midirenderer"}


def measure(card: Card) -> BatchSpeed:
    """The median time of a training batch, with the config's crops, effects and cleaning."""
    config = safe_load(configs_of(card)[CONFIG].read_text(encoding="utf-8"))
    needs = build_config(configs_of(card)[CONFIG]).needs
    settings = config.get("data", {}) | {"num_workers": 0, "steps_per_epoch": _BATCHES + 1}
    settings["render"] = settings.get("render", {}) | _ONE_TRACK | {"seconds": settings.get("seconds", 2.0) + 1}
    if card.kind == "per-target":
        settings["instruments"] = "violin"
    parser = ArgumentParser()
    parser.add_class_arguments(TimbreData, "data")
    data = parser.instantiate_classes(parser.parse_object({"data": settings})).data.serve(needs)
    with one_thread():
        batches = iter(data.train_dataloader())
        seconds = seconds_of(lambda: next(batches), _BATCHES)
    return BatchSpeed(f"{card.name}/{CONFIG}", data.batch_size * data.seconds, seconds)
