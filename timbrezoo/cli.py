"""The command line. Data goes to standard output; progress, warnings and errors to standard error."""

import gc
import io
import json
import logging
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import timbrezoo
from timbrekit.errors import UserError
from timbrekit.io.slurm import is_first_process
from timbrezoo.arguments import LIGHTNING_COMMANDS, doctor_parser, parser
from timbrezoo.training.requeue import listening

_PACKAGES = ("timbrezoo", "benchmarks", "zoo", "datamodules", "checkpoints", "timbrekit")


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code: 0, 1 if `doctor` finds a fault, 2 for a user's mistake, or 130 after Ctrl-C.

    `TIMBREZOO_DEBUG=1` shows tracebacks.
    """
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    debug = bool(os.environ.get("TIMBREZOO_DEBUG"))
    _log_to_stderr(debug)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name need not fit the terminal's encoding
    try:
        if arguments and arguments[0] in LIGHTNING_COMMANDS:
            with listening():  # the import takes seconds, in which SLURM's signal would kill the job with no requeue
                from timbrezoo.training.lightning_cli import run
            run(arguments)
        elif arguments[:1] == ["doctor"]:
            return _doctor(doctor_parser().parse_args(arguments[1:]))
        else:
            given = parser().parse_args(arguments)
            _COMMANDS[given.command](given)
    except (UserError, OSError) as error:
        if debug:
            raise
        if not isinstance(error, BrokenPipeError):
            print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resuming = "A benchmark or a fetch resumes if you run it again, and a fit with --ckpt_path last."
        print(f"\nstopped. {resuming}", file=sys.stderr)
        return 130
    return 0


def _no_command(given: Namespace) -> None:
    from importlib.metadata import version

    print(f"timbrezoo {version('timbrezoo')}" if given.version else parser().format_help())


def _list(given: Namespace) -> None:
    from timbrezoo.listing import list_methods, listing

    print(json.dumps(list_methods(), indent=1) if given.json else listing())


def _transfer(given: Namespace) -> None:
    from zoo.inference.transfer import transfer_files

    if given.amount is not None and given.blend is None:
        raise UserError("--amount is the weight of a second reference. Name one with --blend.")
    flags = {
        key: getattr(given, key)
        for key in ("to", "like", "checkpoint", "octave", "scale", "blend", "amount", "soundfont", "accelerator")
    }
    chosen = {key: value for key, value in flags.items() if value is not None}
    written, failed = transfer_files(given.method, given.inputs, given.output, **chosen)
    for path in written:
        print(path)
    if failed:
        raise UserError(f"{len(failed)} of {len(given.inputs)} inputs failed: {', '.join(map(str, failed))}")


def _transcribe(given: Namespace) -> None:
    from zoo.inference.transcribe import transcribe_file

    transcribe_file(given.method, given.input, given.output, given.like, given.checkpoint, given.accelerator)
    print(given.output)


def _probe(given: Namespace) -> None:
    found = timbrezoo.probe(given.method, given.output, given.checkpoint)
    print(json.dumps(vars(found)) if given.json else found.table())


def _synthesize(given: Namespace) -> None:
    from zoo.inference.synthesize import synthesize_file

    synthesize_file(
        given.method, given.curves, given.output, given.to, given.checkpoint, given.scale, given.like, given.accelerator
    )
    print(given.output)


def _encode(given: Namespace) -> None:
    from zoo.inference.encode import encode_file

    encode_file(given.method, given.input, given.output, given.to, given.checkpoint, given.accelerator)
    print(given.output)


def _edit(given: Namespace) -> None:
    from zoo.timbretron.editing import edit_file

    edit, amount = (timbrezoo.shift, given.semitones) if "semitones" in given else (timbrezoo.stretch, given.factor)
    edit_file(edit, given.input, given.output, amount, given.vocoder, given.beams)
    print(given.output)


def _rainbowgram(given: Namespace) -> None:
    timbrezoo.rainbowgram(given.input, given.output)
    print(given.output)


def _reconstruct(given: Namespace) -> None:
    from benchmarks.analysis.reconstruction import reconstruction_table

    estimates = timbrezoo.reconstruct(given.method, given.to, given.checkpoint, given.corpus)
    print(
        json.dumps({name: vars(one) for name, one in estimates.items()})
        if given.json
        else reconstruction_table(estimates)
    )


def _score(given: Namespace) -> None:
    from benchmarks.reporting.tables import scores_table

    clips = given.output, given.content, given.reference, given.truth
    scores = timbrezoo.score(*clips, given.to, given.polyphonic, given.align)
    print(json.dumps(scores, allow_nan=False) if given.json else scores_table(scores))


def _benchmark(given: Namespace) -> None:
    entries, outputs = _by_name(given.entry, "--entry"), _by_name(given.outputs, "--outputs")
    keys = ("limit", "out", "seed", "devices", "num_nodes", "accelerator", "wandb", "soundfont", "align", "embedding")
    flags = {key: getattr(given, key) for key in keys}
    with listening():
        _import_for_good("benchmarks.runner.api")
        results = timbrezoo.benchmark(given.suite, given.methods, entries, outputs, **flags)
    if is_first_process():
        print(timbrezoo.report(results))
        print(f"\nThe results and the audio are in {given.out / results[0].suite.name}", file=sys.stderr)


def _leaderboard(given: Namespace) -> None:
    print(timbrezoo.leaderboard(given.results, given.out, given.cases, given.private))


def _listen(given: Namespace) -> None:
    if given.action == "make":
        keys = ("entries", "questions", "cases", "trials", "seed", "private", "completion")
        print(timbrezoo.make_listening_test(given.results, given.out, **{key: getattr(given, key) for key in keys}))
    elif given.action == "serve":
        timbrezoo.serve_listening_test(given.test, given.host, given.port, lambda url: print(url, flush=True))
    else:
        findings = timbrezoo.read_listening_test(given.test, given.answers or None, given.out)
        print(json.dumps(asdict(findings)) if given.json else findings.report())


def _compare(given: Namespace) -> None:
    from benchmarks.reporting.comparison import comparison_record, comparison_table

    results = given.first, given.second, *given.more
    print(json.dumps(comparison_record(*results), allow_nan=False) if given.json else comparison_table(*results))


def _cases(given: Namespace) -> None:
    print(timbrezoo.cases(given.suite, given.out, given.limit, given.seed))


def _export(given: Namespace) -> None:
    timbrezoo.export(given.run_checkpoint, given.output, given.compact)
    print(given.output)


def _import(given: Namespace) -> None:
    timbrezoo.import_weights(given.method, given.path, given.output, given.to)
    print(given.output)


def _data(given: Namespace) -> None:
    if given.action == "check":
        from datamodules.checking import as_stored, summary

        listing = timbrezoo.check_data(given.corpus, given.root)
        print(json.dumps(as_stored(listing)) if given.json else summary(listing))
    elif given.names:
        print(*timbrezoo.fetch_data(given.names, given.source).values(), sep="\n")
    elif given.source:
        raise UserError(f"--from needs the name of a data set, as in: timbrezoo data fetch real --from {given.source}")
    else:
        from timbrekit.downloads.catalogue import data_tables

        print(data_tables(timbrezoo.list_data()))


def _audit(given: Namespace) -> None:
    if given.subject == "metrics":
        from benchmarks.audit.changes import audit_metrics, audit_table
        from benchmarks.runner.api import method_names
        from benchmarks.runner.distributed import ProcessGroup

        methods = None if given.methods is None else method_names(given.methods)
        results = audit_metrics(given.suite, given.out, given.limit, ProcessGroup(given.devices), methods=methods)
        if is_first_process():
            print(audit_table(results))
    elif given.subject == "listeners":
        agreements = timbrezoo.audit_listeners()
        print(json.dumps(agreements.as_stored(), allow_nan=False) if given.json else agreements.tables())
    else:
        from benchmarks.audit.accuracy import audit_judges

        accuracy = audit_judges(given.folder)
        print(json.dumps(accuracy.as_stored()) if given.json else accuracy.table())


def _speed(given: Namespace) -> None:
    speeds = timbrezoo.speed(given.methods, given.seconds, given.only)
    print(json.dumps(speeds.as_stored(), indent=1, allow_nan=False) if given.json else speeds.tables())


def _doctor(given: Namespace) -> int:
    found = timbrezoo.doctor(given.accelerator, given.devices)
    if found.rank == 0:
        print(json.dumps(found.as_stored(), indent=1) if given.json else found.report())
        return 0 if found.passed else 1
    for check in found.failures:
        print(f"error: rank {found.rank}: {check.name}: {check.detail}. {check.cure}", file=sys.stderr)
    return 0  # rank 0 fails for all. A launcher would end it before its report if another process failed first


def _import_for_good(module: str) -> None:
    """Import out of the garbage collector's sight, which saves a quarter of the time to load Lightning and to exit."""
    if module not in sys.modules:
        gc.disable()
        try:
            import_module(module)
            gc.freeze()
        finally:
            gc.enable()


def _by_name(pairs: Sequence[tuple[str, Path]], flag: str) -> dict[str, Path]:
    if len(dict(pairs)) < len(pairs):
        raise UserError(f"{flag} has one name twice. Give each a name of its own.")
    return dict(pairs)


class _Formatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return record.message if record.levelno == logging.INFO else f"{record.levelname.lower()}: {record.message}"


def _log_to_stderr(debug: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])
    logging.getLogger("lightning").propagate = False  # it has a handler of its own
    for package in _PACKAGES:
        logging.getLogger(package).setLevel(logging.DEBUG if debug else logging.INFO)


_COMMANDS = {
    None: _no_command,
    "list": _list,
    "transfer": _transfer,
    "transcribe": _transcribe,
    "probe": _probe,
    "synthesize": _synthesize,
    "encode": _encode,
    "shift": _edit,
    "stretch": _edit,
    "rainbowgram": _rainbowgram,
    "score": _score,
    "reconstruct": _reconstruct,
    "benchmark": _benchmark,
    "leaderboard": _leaderboard,
    "listen": _listen,
    "compare": _compare,
    "cases": _cases,
    "export": _export,
    "import": _import,
    "data": _data,
    "audit": _audit,
    "speed": _speed,
}
