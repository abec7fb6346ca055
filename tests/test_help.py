"""`--help` prints each argument's description alone, so each must be a sentence that names its own subject."""

import inspect
import re
from dataclasses import is_dataclass
from pkgutil import resolve_name

import pytest
import yaml
from docstring_parser import DocstringStyle, parse

import timbrezoo
from benchmarks.callbacks.audio_examples import Examples
from benchmarks.callbacks.harness_metrics import HarnessMetrics
from benchmarks.metrics import functional
from datamodules.datamodule import TimbreData
from timbrezoo.training.configs import shipped_configs
from zoo.registry import cards

FRAGMENT = re.compile(r"(Of|For|As|See|That|Its|And|But|In|Between|By default|Adam's[,.])( |$)|[^A-Z]")


def configurable():
    paths = {card.class_path for card in cards().values()}
    paths |= {yaml.safe_load(path.read_text("utf-8"))["model"]["class_path"] for path in shipped_configs().values()}
    options = [one.annotation for one in inspect.signature(TimbreData).parameters.values()]
    return [*map(resolve_name, sorted(paths)), TimbreData, *filter(is_dataclass, options), HarnessMetrics, Examples]


def unclear(thing):
    """The parameters with no description, or with one that leans on its neighbours."""
    owners = reversed(thing.__mro__) if isinstance(thing, type) else [thing]
    texts = [
        parse(one.__doc__ or "", DocstringStyle.GOOGLE) for one in owners if not one.__module__.startswith("torch")
    ]
    lines = {one.arg_name: one.description for text in texts for one in text.params}
    named = [name for name, one in inspect.signature(thing).parameters.items() if one.kind < one.VAR_KEYWORD]
    found = {name: lines.get(name, "(none)") for name in named if name != "args"}
    return {name: line for name, line in found.items() if FRAGMENT.match(line) or not line.endswith(".")}


def test_a_fragment_and_a_missing_line_are_noticed():
    def vocode(rounds, hop, rate):
        """Makes audio.

        Args:
            rounds: Of Griffin-Lim.
            hop: Hop between frames, in samples.
        """

    assert unclear(vocode) == {"rounds": "Of Griffin-Lim.", "rate": "(none)"}


@pytest.mark.parametrize("kind", configurable(), ids=lambda kind: kind.__name__)
def test_every_setting_of_a_model_and_of_the_data_is_described(kind):
    assert not unclear(kind)


def test_every_public_function_and_metric_says_what_it_takes_and_returns():
    public = [getattr(module, name) for module in (timbrezoo, functional) for name in module.__all__]
    functions = [one for one in public if inspect.isfunction(one)]
    assert len(functions) > 40
    assert not {one.__name__: lines for one in functions if (lines := unclear(one))}
    returning = [one for one in functions if inspect.signature(one).return_annotation is not None]
    assert not [one.__name__ for one in returning if not parse(one.__doc__, DocstringStyle.GOOGLE).returns]
