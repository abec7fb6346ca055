"""A program that follows the released manual keeps working: its imports, calls, subclasses and flags."""

import json
from pkgutil import resolve_name

import pytest

from tests.released.record import RELEASES, commands_of, names_to_ask_for, parameters_of, training_flags
from timbrezoo.arguments import parser

RELEASED = json.loads((RELEASES["8a80d30"] / "interface.json").read_text("utf-8"))
# What that manual shows, by module: these names with their members, or with None every public name.
SHOWN = {
    "timbrezoo": None,
    "benchmarks.metrics.functional": None,
    "benchmarks.metrics.modules": None,
    "benchmarks.audit.listeners": {"DESIGN_STUDIES", "cosine_distances"},
    "benchmarks.records.aggregation": {"Estimate"},
    "benchmarks.records.result": {"PUBLISHED", "Result"},
    "benchmarks.records.row": {"Row"},
    "timbrekit.cqt": {"CQT"},
    "timbrekit.io.cache": {"cached"},
    "timbrekit.level": {"at_working_level"},
    "timbrekit.spectra": {"stft", "istft"},
    "timbrekit.transcription": {"Transcription"},
    "zoo.card": {"Card", "Reported", "Variant"},
    "zoo.graft.module": {"Graft"},
    "zoo.method": {"Method", "Request"},
    "zoo.model": {"Model"},
    "zoo.transcriber": {"Transcriber"},
}
# The breaks for which CHANGELOG.md has an upgrade step.
BROKEN_CALLS = {"timbrezoo.make_listening_test": ["url=None"]}
REMOVED_CONFIGS = {"timbre-painting/follow"}
REMOVED_FLAGS = {"timbrezoo listen make --url"}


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


def test_every_name_and_parameter_that_the_manual_showed_is_still_there():
    faults = {}
    for module, shown in SHOWN.items():
        assert (shown or set()) <= RELEASED["modules"][module].keys()
        for name, before in RELEASED["modules"][module].items():
            if shown is None or name.partition(".")[0] in shown:
                found = resolve_name(f"{module}:{name}")
                faults[f"{module}.{name}"] = before and breaks(before, parameters_of(found))
    assert len(faults) > 100 and {name: broken for name, broken in faults.items() if broken} == BROKEN_CALLS


def test_every_class_that_a_stored_config_can_name_is_still_there():
    modules = {path: names for path, names in RELEASED["modules"].items() if path.endswith(".module")}
    classes = [f"{path}:{name}" for path, names in modules.items() for name in names if name.isalpha() and names[name]]
    assert "zoo.ddsp.module:DDSP" in classes and all(callable(resolve_name(name)) for name in classes)


def test_every_command_and_flag_is_still_there():
    today = commands_of(parser())
    for command, flags in RELEASED["commands"].items():
        for flag, (count, choices, required, default) in flags.items():
            if f"{command} {flag}" not in REMOVED_FLAGS:
                now_count, now_choices, now_required, now_default = today[command][flag]
                assert now_count == count or (count, now_count) == ("+", "*"), (command, flag)  # * takes all that + did
                assert now_default == default and now_required <= required, (command, flag)
                assert not now_choices or (choices and {*choices} <= {*now_choices}), (command, flag)
        assert not [flag for flag, facts in today[command].items() if facts[2] and flag not in flags], command
    for command, flags in RELEASED["training flags"].items():
        assert flags and {*flags} <= {*training_flags(command)}
    assert {*RELEASED["names"]["methods"]} - {*names_to_ask_for()} == REMOVED_CONFIGS
