"""A model zoo and benchmark for musical timbre transfer. `docs/python.md` shows each of these names at work.

They are imported on first use, so that `timbrezoo --help` need not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchmarks.benchmark import benchmark, cases
    from benchmarks.comparison import compare
    from benchmarks.leaderboard.building import leaderboard
    from benchmarks.listening.analysis import read_listening_test
    from benchmarks.listening.making import make_listening_test
    from benchmarks.probing import probe
    from benchmarks.reconstruction import reconstruct
    from benchmarks.report import report
    from benchmarks.result import read_result
    from benchmarks.single import score
    from benchmarks.speed.speed import speed
    from checkpoints.runs import export
    from datamodules.checking import check_data
    from timbrekit.audio import Audio, read_audio, write_audio
    from timbrekit.errors import UserError
    from timbrekit.rainbowgram import rainbowgram
    from timbrezoo.listing import list_methods
    from timbrezoo.training import fit
    from zoo.encoding import encode
    from zoo.resolving import load
    from zoo.synthesizing import synthesize
    from zoo.timbretron.editing import shift, stretch
    from zoo.transcribing import transcribe
    from zoo.transferring import transfer

_HOMES = {
    "benchmarks.benchmark": ("benchmark", "cases"),
    "benchmarks.comparison": ("compare",),
    "benchmarks.leaderboard.building": ("leaderboard",),
    "benchmarks.listening.analysis": ("read_listening_test",),
    "benchmarks.listening.making": ("make_listening_test",),
    "benchmarks.probing": ("probe",),
    "benchmarks.reconstruction": ("reconstruct",),
    "benchmarks.report": ("report",),
    "benchmarks.result": ("read_result",),
    "benchmarks.single": ("score",),
    "benchmarks.speed.speed": ("speed",),
    "checkpoints.runs": ("export",),
    "datamodules.checking": ("check_data",),
    "timbrekit.audio": ("Audio", "read_audio", "write_audio"),
    "timbrekit.errors": ("UserError",),
    "timbrekit.rainbowgram": ("rainbowgram",),
    "timbrezoo.listing": ("list_methods",),
    "timbrezoo.training": ("fit",),
    "zoo.encoding": ("encode",),
    "zoo.synthesizing": ("synthesize",),
    "zoo.timbretron.editing": ("shift", "stretch"),
    "zoo.transcribing": ("transcribe",),
    "zoo.resolving": ("load",),
    "zoo.transferring": ("transfer",),
}
__all__ = [
    "Audio",
    "UserError",
    "benchmark",
    "cases",
    "check_data",
    "compare",
    "encode",
    "export",
    "fit",
    "leaderboard",
    "list_methods",
    "load",
    "make_listening_test",
    "probe",
    "rainbowgram",
    "read_audio",
    "read_listening_test",
    "read_result",
    "reconstruct",
    "report",
    "score",
    "shift",
    "speed",
    "stretch",
    "synthesize",
    "transcribe",
    "transfer",
    "write_audio",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'timbrezoo' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
