"""The installed packages, against the requirements that timbrezoo declares."""

import platform
from graphlib import CycleError, TopologicalSorter
from importlib import import_module, metadata
from shlex import quote

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

from timbrekit.errors import first_line
from timbrezoo.diagnosis.findings import Problem

# What to import, where that is not the package's name.
_MODULES = {
    "essentia": "essentia.standard",
    "pillow": "PIL.Image",
    "pyfluidsynth": None,  # it cannot import without FluidSynth, which has a check of its own
    "pyyaml": "yaml",
    "scikit-learn": "sklearn",
    "torchaudio": "timbrekit.spectra.torchaudio_import",
    "torchcrepe": "timbrekit.spectra.torchaudio_import torchcrepe",
}


def check_python() -> str:
    try:
        wanted = SpecifierSet(metadata.metadata("timbrezoo")["Requires-Python"])
    except metadata.PackageNotFoundError:
        raise Problem("timbrezoo is not installed, so its requirements are unknown", "Run: pip install .") from None
    if not wanted.contains(platform.python_version().rstrip("+"), prereleases=True):
        raise Problem(f"{platform.python_version()} is not {wanted}", f"Install timbrezoo under Python {wanted}.")
    return f"{platform.python_version()} on {platform.system()} {platform.machine()}"


def requirements(also: list[str]) -> list[tuple[str, str, list[str]]]:
    """Each package's name, its versions and the others that it needs, which come before it.

    Those in `also` are listed even if only an extra or another platform requires them.
    """
    wanted = dict.fromkeys(["timbrezoo", *also], "") | _required_by("timbrezoo", also)
    needs = {name: sorted(wanted.keys() & _required_by(name, [])) if name != "timbrezoo" else [] for name in wanted}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError:
        order = list(wanted)
    return [(name, wanted[name], needs[name]) for name in order]


def check_package(name: str, versions: str) -> str:
    install = f"pip install {quote(name + versions)}"
    try:
        found = metadata.version(name)
    except metadata.PackageNotFoundError:
        raise Problem("it is not installed", f"Run: {install}") from None
    if not SpecifierSet(versions).contains(found, prereleases=True):
        raise Problem(f"{found} is installed, but timbrezoo needs {versions}", f"Run: {install}")
    for module in (_MODULES.get(name, name.replace("-", "_")) or "").split():
        try:
            import_module(module)
        except (Exception, SystemExit) as error:
            raise Problem(f"{found} is installed, but does not import: {first_line(error)}") from error
    return found


def _required_by(name: str, also: list[str]) -> dict[str, str]:
    try:
        declared = [Requirement(line) for line in metadata.requires(name) or ()]
    except (metadata.PackageNotFoundError, ValueError):
        return {}
    return {
        canonicalize_name(one.name): str(one.specifier)
        for one in declared
        if one.name in also or one.marker is None or one.marker.evaluate({"extra": ""})
    }
