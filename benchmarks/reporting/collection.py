"""Reading the result files that a user names, and grouping those that can be compared."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.records.result import Result, StoredSounds, read_result
from benchmarks.reporting.listening import Findings, is_findings, read_findings
from benchmarks.reporting.ranking import incomparable_reason, terms_of
from timbrekit.errors import UserError

log = logging.getLogger(__name__)
Places = str | Path | Iterable[str | Path]


@dataclass
class Group:
    """Results of the same cases and judges. `apart` says why they cannot be ranked with the suite's first group."""

    results: list[Result] = field(default_factory=list)
    sounds: dict[str, StoredSounds] = field(default_factory=dict)
    findings: list[Findings] = field(default_factory=list)
    apart: str | None = None


@dataclass(frozen=True)
class Collection:
    """Grouped results. `left_out` has a line for each unusable file, without its folder, since pages are shared."""

    groups: list[Group]
    left_out: list[str]
    files: list[Path]


def collect(places: Places) -> Collection:
    """Read result files, and folders that hold them directly or by suite. A bad file is skipped with a warning."""
    files = _files([places] if isinstance(places, str | Path) else places)
    groups: dict[object, Group] = {}
    listening_tests: dict[Path, Findings] = {}
    faults: dict[Path, str] = {}
    for path in files:
        try:
            if is_findings(path):
                listening_tests[path] = read_findings(path)
                continue
            result = read_result(path)
        except UserError as error:
            faults[path] = str(error)
        else:
            _add(groups.setdefault((result.suite, terms_of(result)), Group()), result, path)
    if not groups:
        raise UserError(
            next(iter(faults.values()), f"{files[0]} holds only listeners' findings. Name the results too.")
        )
    for path, findings in listening_tests.items():
        homes = [group for group in groups.values() if group.results[0].suite == findings.suite]
        for group in homes:
            group.findings += [findings] if findings not in group.findings else []
        if not homes:
            faults[path] = f"{path} is a listening test of other cases than these results have."
    for fault in faults.values():
        log.warning("%s It is left out.", fault)
    ordered = sorted(groups.values(), key=_precedence)
    _explain_incomparable(ordered)
    return Collection(ordered, [fault.replace(str(path), path.name) for path, fault in faults.items()], files)


def _files(places: Iterable[str | Path]) -> list[Path]:
    files: dict[Path, Path] = {}
    for place in map(Path, places):
        if not place.exists():
            raise UserError(f"there is no file or folder {place}. Check the path.")
        inside = (path for path in [*place.glob("*.json"), *place.glob("*/*.json")] if not path.name.startswith("."))
        found = sorted(inside) if place.is_dir() else [place]
        if not found:
            raise UserError(f"{place} holds no result file. Make some with: timbrezoo benchmark --out {place}")
        files |= {path.resolve(): path for path in found}
    if not files:
        raise UserError("no results are named. Give result files, or their folders.")
    return list(files.values())


def _add(group: Group, result: Result, path: Path) -> None:
    name = result.method.name
    if name not in group.sounds:
        group.results.append(result)
        group.sounds[name] = StoredSounds(path.parent, name)
    elif result not in group.results:
        raise UserError(f"{path} is a second result of {name} on {result.suite.name}. Name only one.")


def _precedence(group: Group) -> tuple[str, int, int]:
    """By suite. The newest version comes first, and of that the largest group."""
    suite = group.results[0].suite
    return suite.name, -suite.version, -len(group.results)


def _explain_incomparable(groups: list[Group]) -> None:
    first: dict[str, Group] = {}
    for group in groups:
        main = first.setdefault(group.results[0].suite.name, group)
        if main is not group:
            group.apart = incomparable_reason(group.results[0], main.results[0])
            log.warning("%s Each has a table of its own.", group.apart)
