"""The flags of each command."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from benchmarks.metrics.registry import DEFAULT_EMBEDDING
from benchmarks.suites.registry import CORPUS_SUITES, EMBEDDED, FETCHED

SUITE_HELP = (
    f"the suite: {', '.join([*FETCHED, *EMBEDDED, *(f'{name}:ROOT' for name in CORPUS_SUITES)])}, "
    "each also with -val for its validation split; solo:SOUNDFONT; a folder of <instrument>/*; paired:FOLDER, "
    "whose melodies become ground truths; or a CSV file of cases"
)


# The flags, and the kinds of value, that several commands share.


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def add_accelerator(command: ArgumentParser) -> None:
    command.add_argument("--accelerator", default="cpu", help="where methods run: cpu (default), gpu or auto")


# The flags of the commands that run or convert one model.


def add_transfer(command: ArgumentParser) -> None:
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
    add_accelerator(command)


def add_transcribe(command: ArgumentParser) -> None:
    _model(command, per_target=False)
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .mid file to write")
    command.add_argument(
        "--like", type=Path, metavar="REFERENCE", help="a clip whose instruments are to play the notes"
    )
    add_accelerator(command)


def add_probe(command: ArgumentParser) -> None:
    _model(command, per_target=False)
    command.add_argument(
        "--output", type=Path, metavar="FILE", help="a .png file to write, with a t-SNE plot of the codes"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")


def add_synthesize(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument(
        "curves", type=Path, metavar="CURVES", help="a CSV of time; f0, centroid or bandwidth; and optionally loudness"
    )
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .wav or .flac file to write")
    command.add_argument("--like", type=Path, metavar="REFERENCE", help="a clip with the timbre to take")
    _scale(command)
    add_accelerator(command)


def add_encode(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording of up to 10 minutes")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .npz file to write")
    add_accelerator(command)


def add_edit(command: ArgumentParser) -> ArgumentParser:
    command.add_argument("input", type=Path, metavar="INPUT", help="a recording")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .wav or .flac file to write")
    command.add_argument(
        "--vocoder",
        default="griffin-lim",
        help="the vocoder: griffin-lim (default), wavenet, or a WaveNet's weights file",
    )
    command.add_argument(
        "--beams", type=count, default=1, metavar="N", help="the width of the WaveNet's beam search (default: 1)"
    )
    return command


def add_reconstruct(command: ArgumentParser) -> None:
    _model(command)
    command.add_argument(
        "--corpus", default="bach", help="the corpus whose test split is used: bach (default), NAME:ROOT or a folder"
    )
    command.add_argument("--json", action="store_true", help="print one JSON object")


def add_import(command: ArgumentParser) -> None:
    command.add_argument("method", metavar="METHOD", help="a method whose authors released weights, such as unet-ae")
    command.add_argument("path", type=Path, metavar="PATH", help="the authors' file, archive or folder")
    command.add_argument("--output", required=True, type=Path, metavar="FILE", help="the .safetensors file to write")
    command.add_argument(
        "--to", metavar="INSTRUMENT", help="the instrument of a per-target model (default: the one in PATH's name)"
    )


def _model(command: ArgumentParser, per_target: bool = True) -> None:
    command.add_argument("method", metavar="METHOD", help="a name from `timbrezoo list`, NAME+VARIANT, or a class path")
    if per_target:
        command.add_argument("--to", metavar="INSTRUMENT", help="the target instrument, for a per-target method")
    command.add_argument(
        "--checkpoint", type=Path, metavar="FILE", help="exported weights to use instead of the shipped ones"
    )


def _scale(command: ArgumentParser) -> None:
    command.add_argument(
        "--scale", type=count, metavar="HZ", help="for a method of several stages, stop at the one of this sample rate"
    )


def _octave(text: str) -> int | str:
    if text.removeprefix("+") not in ("auto", *map(str, range(-4, 5))):
        raise ArgumentTypeError(f"'{text}' is not auto or a whole number from -4 to 4")
    return text if text == "auto" else int(text)


# The flags of the commands that score, rank and audit.


def add_score(command: ArgumentParser) -> None:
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


def add_benchmark(command: ArgumentParser) -> None:
    command.add_argument("--suite", default="quick", help=f"{SUITE_HELP} (default: quick)")
    command.add_argument(
        "--methods", metavar="A,B", help="the methods to run (default: all, but none if --entry or --outputs is given)"
    )
    for flag, value, summary in (
        ("--entry", "WEIGHTS", "your exported weights: a file, or a folder with one for each target"),
        ("--outputs", "FOLDER", "outputs made elsewhere, as FOLDER/<case id>.<any audio>"),
    ):
        command.add_argument(flag, action="append", default=[], type=_named_path, metavar=f"NAME={value}", help=summary)
    add_choice_of_cases(command)
    _devices(command)
    command.add_argument(
        "--num-nodes",
        type=count,
        metavar="N",
        help="the number of nodes (default: as many as torchrun or srun started)",
    )
    add_accelerator(command)
    command.add_argument(
        "--soundfont", metavar="FILE", help="the SoundFont for entries that render notes; never the suite's own"
    )
    command.add_argument("--align", action="store_true", help="take one latency out of each entry before scoring")
    command.add_argument(
        "--embedding",
        default=DEFAULT_EMBEDDING,
        metavar="NAME",
        help=f"the embedding for fad and kad: {DEFAULT_EMBEDDING} (default), tagger, or a Hugging Face audio model's "
        "folder or name, such as laion/clap-htsat-unfused",
    )
    command.add_argument(
        "--wandb", metavar="[TEAM/]PROJECT", help="also log the table, with audio, to Weights & Biases"
    )
    command.add_argument(
        "--out",
        default="results",
        type=Path,
        metavar="DIR",
        help="the folder for results; a run into the same folder resumes (default: results)",
    )


def add_leaderboard(command: ArgumentParser) -> None:
    command.add_argument("results", nargs="+", type=Path, metavar="RESULTS", help="result files, or their folders")
    command.add_argument(
        "--out", required=True, type=Path, metavar="DIR", help="the folder for index.html and the tables"
    )
    command.add_argument(
        "--cases", type=int, metavar="N", help="include audio for only the first N cases of each suite"
    )
    _private(command, "site")


def add_listen(command: ArgumentParser) -> None:
    actions = command.add_subparsers(dest="action", metavar="ACTION", required=True)
    make = actions.add_parser("make", help="write a test page, its clips and its key")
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
    make.add_argument("--cases", type=count, default=8, metavar="N", help="the number of cases to draw (default: 8)")
    make.add_argument(
        "--trials", type=count, default=40, metavar="N", help="the number of trials for each listener (default: 40)"
    )
    make.add_argument("--seed", type=int, default=0, help="the seed that draws the cases and the pairs (default: 0)")
    make.add_argument(
        "--completion", metavar="URL", help="the link on which the page ends; {id} stands for the participant's id"
    )
    _private(make, "test")
    serve = actions.add_parser("serve", help="show a test's page over HTTP, and store each answer as it is given")
    serve.add_argument("test", type=Path, metavar="DIR", help="the folder that `listen make` wrote")
    serve.add_argument(
        "--host", default="127.0.0.1", metavar="H", help="the address to listen on (default: 127.0.0.1, this machine)"
    )
    serve.add_argument("--port", type=int, default=8000, metavar="P", help="the port; 0 takes any (default: 8000)")
    read = actions.add_parser(
        "read", help="report the listeners' answers, and how well the proxy metrics agree with them"
    )
    read.add_argument("test", type=Path, metavar="TEST", help="the folder that `listen make` wrote")
    read.add_argument(
        "answers",
        nargs="*",
        type=Path,
        metavar="ANSWERS",
        help="all the CSV files of answers, or their folders (default: those that `listen serve` stored)",
    )
    read.add_argument(
        "--out", default="results", type=Path, metavar="DIR", help="the folder for the findings (default: results)"
    )
    read.add_argument("--json", action="store_true", help="print one JSON object")


def add_audit(command: ArgumentParser) -> None:
    subjects = command.add_subparsers(dest="subject", metavar="SUBJECT", required=True)
    metrics = subjects.add_parser(
        "metrics", help="measure how each metric responds to known changes, damage and cheats"
    )
    metrics.add_argument("--suite", default="solo", help=f"{SUITE_HELP} (default: solo)")
    metrics.add_argument(
        "--methods", metavar="A,B", help="run only these methods, each with hiss, rumble and a hall added"
    )
    metrics.add_argument("--limit", type=count, metavar="N", help="run only the first N cases")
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


def add_speed(command: ArgumentParser) -> None:
    command.add_argument(
        "--methods", default="all", metavar="A,B", help="the methods to time and to score (default: all)"
    )
    command.add_argument(
        "--seconds", type=float, default=20.0, help="seconds of audio that each method transfers (default: 20)"
    )
    command.add_argument("--only", choices=("methods", "comparisons", "batches"), help="make only these measurements")
    command.add_argument("--json", action="store_true", help="print one JSON object")


def add_choice_of_cases(command: ArgumentParser) -> None:
    command.add_argument("--limit", type=count, metavar="N", help="take only the first N cases, which mix the targets")
    command.add_argument(
        "--seed", type=int, default=0, help="the seed that draws the cases of a folder or corpus (default: 0)"
    )


def _private(command: ArgumentParser, what: str) -> None:
    command.add_argument(
        "--private",
        action="store_true",
        help=f"also include audio whose terms forbid hosting, for a {what} that stays on your own machine",
    )


def _devices(command: ArgumentParser) -> None:
    command.add_argument(
        "--devices", type=count, metavar="N", help="the number of processes on each node, of one thread each"
    )


def _named_path(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if not name or not path:
        raise ArgumentTypeError(f"'{text}' is not NAME=PATH")
    return name, Path(path).expanduser()  # a shell leaves a ~ after = alone
