"""The command line's grammar."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path
from typing import NoReturn

from benchmarks.metrics.keys import DEFAULT_EMBEDDING
from benchmarks.suites.names import CORPUS_SUITES, EMBEDDED, FETCHED
from datamodules.corpora.names import CORPORA
from timbrekit.downloads.catalogue import DATA_SETS
from timbrekit.errors import UserError

LIGHTNING_COMMANDS = {
    "fit": "train a method or a judge, such as: fit --config ddsp/small --data.instruments violin",
    "validate": "compute a run's losses and metrics on the validation split",
    "test": "compute a run's losses and metrics on the test split",
    "predict": "write a run's outputs for the test split",
}
_SUITE = (
    f"the suite: {', '.join([*FETCHED, *EMBEDDED, *(f'{name}:ROOT' for name in CORPUS_SUITES)])}, "
    "each also with -val for its validation split; solo:SOUNDFONT; a folder of <instrument>/*; or a CSV file of cases"
)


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
    _transfer(command("transfer", "transfer a recording to another instrument's timbre"))
    _transcribe(command("transcribe", "write a recording's notes as multi-track MIDI, as played or re-orchestrated"))
    _probe(command("probe", "measure how well a transcriber's timbre code predicts instrument and pitch"))
    _synthesize(command("synthesize", "synthesise an instrument from curves of pitch, brightness and loudness"))
    _encode(command("encode", "write the codes and the style vector that a model finds in a recording"))
    shift = _edit(command("shift", "shift a recording's pitch, at the same tempo"))
    shift.add_argument(
        "--semitones", required=True, type=float, metavar="N", help="semitones to shift up, from -36 to 36"
    )
    stretch = _edit(command("stretch", "change a recording's length, at the same pitch"))
    stretch.add_argument(
        "--factor", required=True, type=float, metavar="X", help="output length over input length, from 0.125 to 8"
    )
    rainbowgram = command("rainbowgram", "draw a recording's CQT, coloured by instantaneous frequency")
    rainbowgram.add_argument("input", type=Path, metavar="INPUT", help="a recording of up to 2 minutes")
    rainbowgram.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .png file to write")
    _score(command("score", "compute every metric of one output"))
    _reconstruct(command("reconstruct", "measure how closely each target's model reconstructs held-out clips of it"))
    _benchmark(command("benchmark", "run methods on a suite and print the ranked table"))
    cases = command("cases", "write a suite's inputs, for a system outside the zoo")
    cases.add_argument("suite", metavar="SUITE", help=_SUITE)
    cases.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder for cases.csv and the audio")
    _choice_of_cases(cases)
    _leaderboard(command("leaderboard", "build a site to read and listen to, and Markdown, CSV and LaTeX tables"))
    _listen(command("listen", "make a blind listening test of a benchmark's outputs, and read its answers"))
    compare = command("compare", "print one result minus another, with paired intervals")
    for name in ("first", "second"):
        compare.add_argument(name, type=Path, metavar=name.upper(), help="a result file")
    for name, summary in LIGHTNING_COMMANDS.items():
        command(name, summary)
    export = command("export", "turn a run's checkpoint into weights that can be shared and entered")
    export.add_argument("run_checkpoint", type=Path, metavar="RUN_CHECKPOINT", help="a .ckpt file that fit wrote")
    export.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .safetensors file to write")
    _data(command("data", "fetch public recordings and ratings, or look at a corpus before training on it"))
    _audit(command("audit", "check how far the metrics and the judges can be trusted"))
    _speed(command("speed", "measure each method's speed and memory, and our hot paths against reference code"))
    return root


def _speed(command: ArgumentParser) -> None:
    command.add_argument(
        "--methods", default="all", metavar="A,B", help="the methods to time and to score (default: all)"
    )
    command.add_argument(
        "--seconds", type=float, default=20.0, help="seconds of audio that each method transfers (default: 20)"
    )
    command.add_argument("--only", choices=("methods", "comparisons"), help="run only this half of the measurements")
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _transfer(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument(
        "inputs", nargs="+", type=Path, metavar="INPUT", help="a recording: WAV, FLAC, AIFF, Ogg, MP3 or M4A"
    )
    command.add_argument(
        "--output", required=True, metavar="PATH", help="the .wav or .flac file to write; a folder for several inputs"
    )
    command.add_argument("--like", type=Path, metavar="REFERENCE", help="a clip with the timbre to take")
    command.add_argument(
        "--blend", type=Path, metavar="REFERENCE", help="a second clip, whose timbre is mixed with that of --like"
    )
    command.add_argument(
        "--amount", type=float, metavar="WEIGHT", help="the weight of --blend in the mix, from 0 to 1 (default: 0.5)"
    )
    _scale(command)
    command.add_argument(
        "--soundfont", metavar="FILE", help="the SoundFont for METHOD+rendered (default: the embedded one)"
    )
    command.add_argument(
        "--octave",
        type=_octave,
        default="auto",
        metavar="N",
        help="octaves to transpose up, from -4 to 4 (default: auto, which moves the tune into the target's range)",
    )


def _transcribe(command: ArgumentParser) -> None:
    _model(command, per_target=False)
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .mid file to write")
    command.add_argument(
        "--like", type=Path, metavar="REFERENCE", help="a clip whose instruments are to play the notes"
    )


def _probe(command: ArgumentParser) -> None:
    _model(command, per_target=False)
    command.add_argument(
        "--output", type=Path, metavar="FILE", help="a .png file to write, with a t-SNE plot of the codes"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _synthesize(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument(
        "curves", type=Path, metavar="CURVES", help="a CSV of time; f0, centroid or bandwidth; and optionally loudness"
    )
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .wav or .flac file to write")
    _scale(command)


def _encode(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording of up to 10 minutes")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .npz file to write")


def _edit(command: ArgumentParser) -> ArgumentParser:
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .wav or .flac file to write")
    command.add_argument(
        "--vocoder",
        default="griffin-lim",
        help="the vocoder: griffin-lim (default), wavenet, or a WaveNet's weights file",
    )
    command.add_argument(
        "--beams", type=_count, default=1, metavar="N", help="the width of the WaveNet's beam search (default: 1)"
    )
    return command


def _reconstruct(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument(
        "--corpus", default="bach", help="the corpus whose test split is used: bach (default), NAME:ROOT or a folder"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _model(command: ArgumentParser, per_target: bool = True) -> None:
    command.add_argument("method", metavar="METHOD", help="a name from `timbrezoo list`, NAME+VARIANT, or a class path")
    if per_target:
        command.add_argument("--to", metavar="INSTRUMENT", help="the target instrument, for a per-target method")
    command.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="exported weights to use instead of the shipped ones"
    )


def _scale(command: ArgumentParser) -> None:
    command.add_argument(
        "--scale", type=_count, metavar="HZ", help="for a method of several stages, stop at the one of this sample rate"
    )


def _score(command: ArgumentParser) -> None:
    command.add_argument("output", type=Path, metavar="OUTPUT", help="the audio that a method made")
    command.add_argument(
        "--content", required=True, type=Path, metavar="FILE", help="the music that the method was given"
    )
    command.add_argument(
        "--reference", required=True, type=Path, metavar="FILE", help="other music on the target instrument"
    )
    command.add_argument(
        "--truth", type=Path, metavar="FILE", help="the ground truth: the content's notes on the target"
    )
    command.add_argument("--to", metavar="INSTRUMENT", help="the target instrument, for the classifier's metrics")
    command.add_argument("--polyphonic", action="store_true", help="score the content as several voices")
    command.add_argument("--align", action="store_true", help="take the output's lag out before scoring")
    command.add_argument("--json", action="store_true", help="print one JSON object")


def _benchmark(command: ArgumentParser) -> None:
    command.add_argument("--suite", default="quick", help=f"{_SUITE} (default: quick)")
    command.add_argument(
        "--methods", metavar="A,B", help="the methods to run (default: all, but none if --entry or --outputs is given)"
    )
    for flag, value, summary in (
        ("--entry", "WEIGHTS", "your exported weights: a file, or a folder with one for each target"),
        ("--outputs", "FOLDER", "outputs made elsewhere, as FOLDER/<case id>.<any audio>"),
    ):
        command.add_argument(flag, action="append", default=[], type=_named_path, metavar=f"NAME={value}", help=summary)
    _choice_of_cases(command)
    _devices(command)
    command.add_argument(
        "--num-nodes",
        type=_count,
        metavar="N",
        help="the number of nodes (default: as many as torchrun or srun started)",
    )
    command.add_argument("--accelerator", default="cpu", help="where methods run: cpu (default), gpu or auto")
    command.add_argument(
        "--soundfont", metavar="FILE", help="the SoundFont for entries that render notes; never the suite's own"
    )
    command.add_argument("--align", action="store_true", help="take one latency out of each entry before scoring")
    command.add_argument(
        "--embedding",
        default=DEFAULT_EMBEDDING,
        metavar="NAME",
        help=f"the embedding for fad and kad: {DEFAULT_EMBEDDING} (default), or a Hugging Face audio model's folder or "
        "name, such as laion/clap-htsat-unfused",
    )
    command.add_argument("--wandb", metavar="PROJECT", help="also log the table, with audio, to Weights & Biases")
    command.add_argument(
        "--out",
        default="results",
        type=Path,
        metavar="DIR",
        help="the folder for results; a run into the same folder resumes (default: results)",
    )


def _leaderboard(command: ArgumentParser) -> None:
    command.add_argument("results", nargs="+", type=Path, metavar="RESULTS", help="result files, or their folders")
    command.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="the folder for index.html and the tables"
    )
    command.add_argument(
        "--cases", type=int, metavar="N", help="include audio for only the first N cases of each suite"
    )
    _private(command, "site")


def _private(command: ArgumentParser, what: str) -> None:
    command.add_argument(
        "--private",
        action="store_true",
        help=f"also include audio whose terms forbid hosting, for a {what} that stays on your own machine",
    )


def _listen(command: ArgumentParser) -> None:
    actions = command.add_subparsers(dest="action", metavar="ACTION", required=True)
    make = actions.add_parser("make", help="write a test page, and a template and batch for Mechanical Turk")
    make.add_argument(
        "results", nargs="+", type=Path, metavar="RESULTS", help="one suite's result files, or their folder"
    )
    make.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="the folder for the test; give listeners only public/ inside it",
    )
    make.add_argument("--entries", metavar="A,B", help="the entries to test (default: the ranked ones and the oracle)")
    make.add_argument(
        "--questions", metavar="A,B", help="the kinds of question: naming, similarity, ab, opinion (default: all)"
    )
    make.add_argument("--cases", type=_count, default=8, metavar="N", help="the number of cases to draw (default: 8)")
    make.add_argument(
        "--trials", type=_count, default=40, metavar="N", help="the number of trials for each listener (default: 40)"
    )
    make.add_argument("--seed", type=int, default=0, help="the seed that draws the cases and the pairs (default: 0)")
    make.add_argument("--url", help="the address at which you will host public/, for Mechanical Turk")
    _private(make, "test")
    read = actions.add_parser(
        "read", help="report the listeners' answers, and how well the proxy metrics agree with them"
    )
    read.add_argument("test", type=Path, metavar="TEST", help="the folder that `listen make` wrote")
    read.add_argument(
        "answers", nargs="+", type=Path, metavar="ANSWERS", help="all the CSV files of answers, or their folders"
    )
    read.add_argument(
        "--out", default="results", type=Path, metavar="DIR", help="the folder for the findings (default: results)"
    )
    read.add_argument("--json", action="store_true", help="print one JSON object")


def _data(command: ArgumentParser) -> None:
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


def _audit(command: ArgumentParser) -> None:
    subjects = command.add_subparsers(dest="subject", metavar="SUBJECT", required=True)
    metrics = subjects.add_parser(
        "metrics", help="measure how each metric responds to known changes, damage and cheats"
    )
    metrics.add_argument("--suite", default="solo", help=f"{_SUITE} (default: solo)")
    metrics.add_argument("--limit", type=_count, metavar="N", help="run only the first N cases")
    metrics.add_argument(
        "--out",
        default="results/audit",
        type=Path,
        metavar="DIR",
        help="the folder for results (default: results/audit)",
    )
    _devices(metrics)
    judges = subjects.add_parser("judges", help="measure the accuracy of the classifier and the triplet network")
    judges.add_argument(
        "folder",
        nargs="?",
        type=Path,
        metavar="FOLDER",
        help="recordings as <instrument>/*; real or real-val for the clips of the real suites; or recorded-per-target "
        "for tunes on those notes (default: held-out renders)",
    )
    judges.add_argument("--json", action="store_true", help="print one JSON object")
    listeners = subjects.add_parser(
        "listeners", help="measure how well each timbre distance agrees with published human ratings"
    )
    listeners.add_argument("--json", action="store_true", help="print one JSON object")


def _devices(command: ArgumentParser) -> None:
    command.add_argument(
        "--devices", type=_count, metavar="N", help="the number of processes on each node, of one thread each"
    )


def _choice_of_cases(command: ArgumentParser) -> None:
    command.add_argument("--limit", type=_count, metavar="N", help="take only the first N cases, which mix the targets")
    command.add_argument(
        "--seed", type=int, default=0, help="the seed that draws the cases of a folder or corpus (default: 0)"
    )


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def _octave(text: str) -> int | str:
    if text.removeprefix("+") not in ("auto", *map(str, range(-4, 5))):
        raise ArgumentTypeError(f"'{text}' is not auto or a whole number from -4 to 4")
    return text if text == "auto" else int(text)


def _named_path(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if not name or not path:
        raise ArgumentTypeError(f"'{text}' is not NAME=PATH")
    return name, Path(path).expanduser()  # a shell leaves a ~ after = alone
