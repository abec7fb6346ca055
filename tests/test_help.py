"""`--help` and the reference are made from docstrings, so every argument needs a line in one."""

import inspect
from dataclasses import is_dataclass
from pkgutil import resolve_name

import pytest
import yaml
from docstring_parser import DocstringStyle, parse

import timbrezoo
from benchmarks.callbacks import Examples, HarnessMetrics
from benchmarks.metrics import functional
from datamodules.datamodule import TimbreData
from timbrezoo.training.configs import shipped_configs
from zoo.registry import cards


def configurable():
    paths = {card.class_path for card in cards().values()}
    paths |= {yaml.safe_load(path.read_text("utf-8"))["model"]["class_path"] for path in shipped_configs().values()}
    options = [one.annotation for one in inspect.signature(TimbreData).parameters.values()]
    return [*map(resolve_name, sorted(paths)), TimbreData, *filter(is_dataclass, options), HarnessMetrics, Examples]


def undescribed(thing):
    owners = reversed(thing.__mro__) if isinstance(thing, type) else [thing]
    texts = [
        parse(one.__doc__ or "", DocstringStyle.GOOGLE) for one in owners if not one.__module__.startswith("torch")
    ]
    lines = {one.arg_name: one.description for text in texts for one in text.params}
    named = [name for name, one in inspect.signature(thing).parameters.items() if one.kind < one.VAR_KEYWORD]
    return [name for name in named if name != "args" and not lines.get(name)]


def test_a_missing_line_is_noticed():
    def vocode(rounds, hop, rate):
        """Makes audio.

        Args:
            rounds: Iterations of Griffin-Lim.
            hop: Hop between frames, in samples.
        """

    assert undescribed(vocode) == ["rate"]


@pytest.mark.parametrize("kind", configurable(), ids=lambda kind: kind.__name__)
def test_every_setting_of_a_model_and_of_the_data_is_described(kind):
    assert not undescribed(kind)


def test_every_public_function_and_metric_says_what_it_takes_and_returns():
    public = [getattr(module, name) for module in (timbrezoo, functional) for name in module.__all__]
    functions = [one for one in public if inspect.isfunction(one)]
    assert len(functions) > 40
    assert not {one.__name__: lines for one in functions if (lines := undescribed(one))}
    returning = [one for one in functions if inspect.signature(one).return_annotation is not None]
    assert not [one.__name__ for one in returning if not parse(one.__doc__, DocstringStyle.GOOGLE).returns]
