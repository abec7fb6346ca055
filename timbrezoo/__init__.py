"""A model zoo and benchmark for musical timbre transfer. This package holds the command line and the public names.

`docs/python.md` shows each name at work. They are imported on first use, so that `--help` need not wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from benchmarks.analysis.reconstruction import reconstruct
    from benchmarks.analysis.timbre_probe import probe
    from benchmarks.audit.listeners import audit_listeners
    from benchmarks.leaderboard.page import leaderboard
    from benchmarks.listening.analysis import read_listening_test
    from benchmarks.listening.making import make_listening_test
    from benchmarks.listening.serving import serve_listening_test
    from benchmarks.records.result import read_result
    from benchmarks.reporting.comparison import compare
    from benchmarks.reporting.tables import report
    from benchmarks.runner.api import benchmark, cases
    from benchmarks.scoring.single_output import score
    from benchmarks.speed.speed import speed
    from checkpoints.runs import export
    from datamodules.checking import check_data
    from timbrekit.audio import Audio, read_audio, write_audio
    from timbrekit.downloads.catalogue import list_data
    from timbrekit.downloads.fetching import fetch_data
    from timbrekit.errors import UserError
    from timbrekit.rainbowgram import rainbowgram
    from timbrezoo.diagnosis.checkup import doctor
    from timbrezoo.listing import list_methods
    from timbrezoo.training.lightning_cli import fit
    from zoo.inference.encode import encode
    from zoo.inference.importing import import_weights
    from zoo.inference.synthesize import synthesize
    from zoo.inference.transcribe import transcribe
    from zoo.inference.transfer import transfer
    from zoo.loading import load
    from zoo.timbretron.editing import shift, stretch


_HOMES = {
    "benchmarks.runner.api": ("benchmark", "cases"),
    "benchmarks.reporting.comparison": ("compare",),
    "benchmarks.leaderboard.page": ("leaderboard",),
    "benchmarks.listening.analysis": ("read_listening_test",),
    "benchmarks.listening.making": ("make_listening_test",),
    "benchmarks.listening.serving": ("serve_listening_test",),
    "benchmarks.analysis.timbre_probe": ("probe",),
    "benchmarks.analysis.reconstruction": ("reconstruct",),
    "benchmarks.audit.listeners": ("audit_listeners",),
    "benchmarks.reporting.tables": ("report",),
    "benchmarks.records.result": ("read_result",),
    "benchmarks.scoring.single_output": ("score",),
    "benchmarks.speed.speed": ("speed",),
    "checkpoints.runs": ("export",),
    "datamodules.checking": ("check_data",),
    "timbrekit.audio": ("Audio", "read_audio", "write_audio"),
    "timbrekit.downloads.fetching": ("fetch_data",),
    "timbrekit.downloads.catalogue": ("list_data",),
    "timbrekit.errors": ("UserError",),
    "timbrekit.rainbowgram": ("rainbowgram",),
    "timbrezoo.diagnosis.checkup": ("doctor",),
    "timbrezoo.listing": ("list_methods",),
    "timbrezoo.training.lightning_cli": ("fit",),
    "zoo.inference.encode": ("encode",),
    "zoo.inference.importing": ("import_weights",),
    "zoo.inference.synthesize": ("synthesize",),
    "zoo.timbretron.editing": ("shift", "stretch"),
    "zoo.inference.transcribe": ("transcribe",),
    "zoo.loading": ("load",),
    "zoo.inference.transfer": ("transfer",),
}
__all__ = [
    "Audio",
    "UserError",
    "audit_listeners",
    "benchmark",
    "cases",
    "check_data",
    "compare",
    "doctor",
    "encode",
    "export",
    "fetch_data",
    "fit",
    "import_weights",
    "leaderboard",
    "list_data",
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
    "serve_listening_test",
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
