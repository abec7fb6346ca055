"""The command line's grammar. `flags` holds most commands' flags."""

from argparse import ArgumentParser
from pathlib import Path
from typing import NoReturn

from datamodules.corpora.names import CORPORA
from timbrekit.errors import UserError
from timbrezoo.arguments import flags
from timbrezoo.arguments.flags import count

LIGHTNING_COMMANDS = {
    "fit": "train a method or a judge, such as: fit --config ddsp/small --data.instruments violin",
    "validate": "compute a run's losses and metrics on the validation split",
    "test": "compute a run's losses and metrics on the test split",
    "predict": "write a run's outputs for the test split",
}
_DOCTOR = "check the install, the devices and every method before a long job"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message}. See: {self.prog} --help")


def parser() -> ArgumentParser:
    root = _Parser(prog="timbrezoo", description="A model zoo and benchmark for musical timbre transfer.")
    root.add_argument("--version", action="store_true", help="print the version")
    commands = root.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    listing = command("list", "list the methods and suites")
    listing.add_argument("--json", action="store_true", help="print the methods' cards as JSON")
    flags.add_transfer(command("transfer", "transfer a recording to another instrument's timbre"))
    flags.add_transcribe(
        command("transcribe", "write a recording's notes as multi-track MIDI, as played or re-orchestrated")
    )
    flags.add_probe(command("probe", "measure how well a transcriber's timbre code predicts instrument and pitch"))
    flags.add_synthesize(
        command("synthesize", "synthesise an instrument from curves of pitch, brightness and loudness")
    )
    flags.add_encode(command("encode", "write the codes and the style vector that a model finds in a recording"))
    shift = flags.add_edit(command("shift", "shift a recording's pitch, at the same tempo"))
    shift.add_argument(
        "--semitones", required=True, type=float, metavar="N", help="semitones to shift up, from -36 to 36"
    )
    stretch = flags.add_edit(command("stretch", "change a recording's length, at the same pitch"))
    stretch.add_argument(
        "--factor", required=True, type=float, metavar="X", help="output length over input length, from 0.125 to 8"
    )
    rainbowgram = command("rainbowgram", "draw a recording's CQT, coloured by instantaneous frequency")
    rainbowgram.add_argument("input", type=Path, metavar="INPUT", help="a recording of up to 2 minutes")
    rainbowgram.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .png file to write")
    flags.add_score(command("score", "compute every metric of one output"))
    flags.add_reconstruct(
        command("reconstruct", "measure how closely each target's model reconstructs held-out clips of it")
    )
    flags.add_benchmark(command("benchmark", "run methods on a suite and print the ranked table"))
    cases = command("cases", "write a suite's inputs, for a system outside the zoo")
    cases.add_argument("suite", metavar="SUITE", help=flags.SUITE_HELP)
    cases.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder for cases.csv and the audio")
    flags.add_choice_of_cases(cases)
    flags.add_leaderboard(
        command("leaderboard", "build a site to read and listen to, and Markdown, CSV and LaTeX tables")
    )
    flags.add_listen(
        command("listen", "make a blind listening test of a benchmark's outputs, serve it, and read its answers")
    )
    compare = command("compare", "print one result minus each of the others, with paired intervals and p-values")
    for name in ("first", "second"):
        compare.add_argument(name, type=Path, metavar=name.upper(), help="a result file")
    compare.add_argument("more", nargs="*", default=[], type=Path, metavar="MORE", help="further results to subtract")
    compare.add_argument("--json", action="store_true", help="print the differences as JSON")
    for name, summary in LIGHTNING_COMMANDS.items():
        command(name, summary)
    export = command("export", "turn a run's checkpoint into weights that can be shared and entered")
    export.add_argument("run_checkpoint", type=Path, metavar="RUN_CHECKPOINT", help="a .ckpt file that fit wrote")
    export.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .safetensors file to write")
    export.add_argument("--compact", action="store_true", help="use float16, and leave out what only training needs")
    flags.add_import(
        command("import", "turn the checkpoint that a paper's authors released into weights that can be entered")
    )
    _data(command("data", "fetch public recordings and ratings, or look at a corpus before training on it"))
    flags.add_audit(command("audit", "check how far the metrics and the judges can be trusted"))
    flags.add_speed(
        command("speed", "measure each method's speed and memory, and our hot paths against reference code")
    )
    _doctor(command("doctor", _DOCTOR))
    return root


def doctor_parser() -> ArgumentParser:
    """`doctor` alone. Unlike the whole grammar, it needs no other package to be installed."""
    return _doctor(_Parser(prog="timbrezoo doctor", description=_DOCTOR, allow_abbrev=False))


def _doctor(command: ArgumentParser) -> ArgumentParser:
    command.add_argument(
        "--accelerator", default="auto", metavar="A", help="the device to check: auto (default), cpu, gpu, cuda or mps"
    )
    command.add_argument(
        "--devices",
        type=count,
        metavar="N",
        help="processes on each node, for an all-reduce and a checkpoint (default: as many as were started)",
    )
    command.add_argument("--json", action="store_true", help="print one JSON object, fit to paste into a bug report")
    return command


def _data(command: ArgumentParser) -> None:
    from timbrekit.downloads.catalogue import DATA_SETS  # it imports platformdirs, which `doctor` must start without

    actions = command.add_subparsers(dest="action", metavar="ACTION", required=True)
    check = actions.add_parser(
        "check", help="list the tracks by instrument and split, and the skipped files with reasons"
    )
    check.add_argument("corpus", metavar="CORPUS", help=f"the corpus: {', '.join(CORPORA)}")
    check.add_argument("root", type=Path, metavar="ROOT", help="the folder that the corpus was unpacked to")
    check.add_argument("--json", action="store_true", help="print every track and every skipped file as JSON")
    fetch = actions.add_parser("fetch", help="download public data sets, or list them with their sizes and terms")
    fetch.add_argument(
        "names", nargs="*", metavar="NAME", help=f"a data set: {', '.join(DATA_SETS)}. With no name, all are listed"
    )
    fetch.add_argument(
        "--from",
        dest="source",
        type=Path,
        metavar="DIR",
        help="copy the files from DIR/<owner>/<repository>/<path>, and use no network",
    )
