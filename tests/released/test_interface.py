"""A program written for a release keeps working: its imports, calls, subclasses and flags."""

import json
import pickle
import re
import runpy
import sys
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest
import torch

from tests.released.record import PACKAGES, RELEASES, commands_of, names_to_ask_for, parameters_of, training_flags
from timbrekit.audio import read_audio
from timbrekit.compat import FormerNameWarning
from timbrekit.former_names import MODULES, NAMES, PARAMETERS
from timbrezoo.arguments import parser

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::timbrekit.compat.FormerNameWarning")


@pytest.fixture(params=RELEASES)
def released(request):
    return json.loads((RELEASES[request.param] / "interface.json").read_text("utf-8"))


def test_the_first_release_is_recorded():
    assert "3c2e2f5" in RELEASES


def breaks(before, now):
    """The parameters of `before` that a call could no longer give by position or by name, or now has to."""
    positional = before[: next((at for at, one in enumerate(before) if one.startswith("*")), len(before))]

    def kept(one, other):
        return one == other or other.partition("=")[0] == one or (one.endswith("=...") and other.startswith(one[:-3]))

    moved = [one for at, one in enumerate(positional) if at >= len(now) or not kept(one, now[at])]
    gone = [one for one in before[len(positional) :] if one != "*" and not any(kept(one, other) for other in now)]
    return moved + gone + [one for one in now if one.isidentifier() and one not in before]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ("a b=1 * c=2", ""),
        ("a=0 b=1 c=2 d=3", ""),
        ("x b=1 * c=2", "a x"),
        ("a d=3 b=1 * c=2", "b=1"),
        ("a * b=1 c=2", "b=1"),
        ("a b=5", "b=1 c=2"),
        ("a b=1 * c=2 d", "d"),
    ],
)
def test_the_comparison_of_signatures_sees_each_kind_of_break(now, broken):
    assert breaks(["a", "b=1", "*", "c=2"], now.split()) == broken.split()


def accepted_renames(owner, function):
    """The table's rows for a function or for its classes, if the function really has the wrapper that applies them."""
    body = function.__init__ if isinstance(function, type) else function
    names = [one.__name__ for one in getattr(owner, "__mro__", [owner])] if hasattr(body, "__wrapped__") else []
    return {former: name for one in names for former, name in PARAMETERS.get(one, {}).items()}


def test_every_module_name_and_parameter_is_still_there(released):
    faults = {}
    for path, names in released["modules"].items():
        module = import_module(path)
        for name, before in names.items():
            found = reduce(getattr, name.split("."), module)
            if before is not None:
                renames = accepted_renames(getattr(module, name.partition(".")[0]), found)
                parts = (one.partition("=") for one in before)
                before = [renames.get(key, key) + equals + default for key, equals, default in parts]
                faults[f"{path}.{name}"] = breaks(before, parameters_of(found))
    assert len(faults) > 500 and not {name: broken for name, broken in faults.items() if broken}


def test_every_command_and_flag_is_still_there(released):
    today = commands_of(parser())
    for command, flags in released["commands"].items():
        for flag, (count, choices, required, default) in flags.items():
            now_count, now_choices, now_required, now_default = today[command][flag]
            assert now_count == count or (count, now_count) == ("+", "*"), (command, flag)  # which takes all that + did
            assert now_default == default and now_required <= required, (command, flag)
            assert not now_choices or (choices and {*choices} <= {*now_choices}), (command, flag)
        assert not [flag for flag, facts in today[command].items() if facts[2] and flag not in flags], command
    for command, flags in released["training flags"].items():
        assert flags and {*flags} <= {*training_flags(command)}
    assert {*released["names"]["methods"]} <= {*names_to_ask_for()}


def test_a_former_import_gives_todays_object_and_a_warning_that_points_at_the_caller(monkeypatch):
    from benchmarks.runner.loop import run_suite as todays_run_suite
    from zoo.inference import pipeline

    monkeypatch.delitem(sys.modules, "zoo.playing", raising=False)
    with pytest.warns(FormerNameWarning) as caught:  # noqa: PT031
        from zoo.playing import play

        from benchmarks.runner import run_suite
    assert (run_suite, play, sys.modules["zoo.playing"]) == (todays_run_suite, pipeline.run_transfer, pipeline)
    assert {one.filename for one in caught} == {__file__}
    assert "zoo.playing is deprecated. Use zoo.inference.pipeline." in [str(one.message) for one in caught]


def test_a_former_path_serves_import_star_and_pickle_and_invents_nothing():
    from benchmarks.entries.base import Oracle
    from benchmarks.runner.progress_log import CaseRecord
    from zoo.loading import resolve_method

    exec("from zoo.loading import *\nfrom benchmarks.entries import *", names := {})
    assert (names["set_up"], names["resolve_method"], names["Oracle"]) == (resolve_method, resolve_method, Oracle)
    assert pickle.loads(b"cbenchmarks.journal\nDone\n.") is import_module("benchmarks.runner").Done is CaseRecord
    with pytest.raises(ImportError, match="no_such_name"):
        from benchmarks.runner import no_such_name  # noqa: F401


def test_an_entry_written_with_the_former_names_is_scored(clips):
    from benchmarks.hearing import Hearing
    from benchmarks.result import MethodStamp
    from benchmarks.team import Team

    from benchmarks.entries import Entry, Oracle
    from benchmarks.runner import run_suite
    from benchmarks.suites.finding import find_suite

    class Choosy(Oracle):
        def __init__(self):
            Entry.__init__(self, "choosy")

        def stamp(self, suite):
            return MethodStamp(self.name)

        def refusal(self, case):
            return "no cellos" if case.target == "cello" else super().refusal(case)

        def answer(self, hearing):
            return super().answer(hearing=hearing)

    rows = [f"{target},content.wav,reference.wav,truth.wav,{target}" for target in ("violin", "cello")]
    Path("mine.csv").write_text("\n".join(["id,content,reference,truth,target", *rows]))
    result, _ = run_suite(suite := find_suite("mine.csv"), [Choosy()], Path("out"), team=Team(1))
    assert {row.id: row.reason or row.metrics["lsd"] for row in result.cases} == {"violin": 0, "cello": "no cellos"}
    hearing = Hearing(suite.cases[0])
    assert hearing.figures(hearing.conformed(read_audio("truth.wav")), ["lsd"]) == {"lsd": 0}


def test_a_models_override_of_log_figures_is_still_called():
    from zoo.model import Model

    class Mine(Model):
        def losses(self, batch):
            return {"term": batch}

        def log_figures(self, figures, stage=None):
            self.logged = {key: value.item() for key, value in figures.items()}
            super().log_figures(figures=figures, stage=stage)

    (model := Mine()).training_step(torch.tensor(2.0))
    assert model.logged == {"loss": 2, "term": 2}


def test_python_m_finds_the_code_of_a_former_path(monkeypatch):
    """`run_module` is what `python -m` calls. Under another name than `__main__`, the minutes of work are left out."""
    monkeypatch.delitem(sys.modules, "benchmarks.searching", raising=False)
    assert runpy.run_module("benchmarks.searching")["main"].__code__.co_filename.endswith("beam_search.py")


def test_the_project_itself_uses_no_former_name():
    """Former members and parameters are caught as the tests run, since their warning is an error there."""
    moved = [path for path, today in MODULES.items() if not today.startswith(f"{path}.")]
    files = [rf"{path.replace('.', '/')}(\.py|/)" for path in moved]
    # A name that is also an ordinary word counts only where a module is imported from.
    names = [
        rf"(?<!\w){name}" if "_" in name.strip("_") else rf"from {re.escape(home)} import [\w, ]*\b{name}"
        for home, renamed in NAMES.items()
        for name in renamed
    ]
    former = re.compile(rf"(?:(?<![\w./])(?:{'|'.join([*map(re.escape, moved), *files])})|{'|'.join(names)})(?!\w)")
    assert former.search("from zoo.playing import x") and former.search("`set_up`") and not former.search("zoo.loading")
    allowed = ("tests/released/", "timbrekit/former_names.py", "docs/upgrading.md")
    found = [*ROOT.glob("*.*"), ROOT / "Makefile"]
    found += [path for folder in (*PACKAGES, "tests", "docs", "cluster") for path in (ROOT / folder).rglob("*")]
    uses = {
        name: match[0]
        for path in found
        if path.suffix in (".py", ".md", ".toml", ".yaml", ".sh", ".sbatch") or path.name == "Makefile"
        if not (name := path.relative_to(ROOT).as_posix()).startswith(allowed)
        if (match := former.search(path.read_text("utf-8")))
    }
    assert not uses
