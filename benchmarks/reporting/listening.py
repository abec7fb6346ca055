"""A listening test's questions, and the file of its findings."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path

from benchmarks.records.aggregation import Estimate
from benchmarks.records.result import Checked, SuiteStamp, reading
from benchmarks.reporting.caveats import NETWORK_NOTE, NOT_STATED, stored_networks, with_networks
from benchmarks.reporting.tables import Table, format_value, with_interval
from timbrekit.io.files import write_json
from timbrekit.io.tables import text_table

UNSURE = "unsure"
FORMAT = 1
SUFFIX = ".listening.json"
NOTE = (
    "Alike is the fraction of answers in the top two choices. In A/B, an answer of no difference counts half. Brackets "
    "are 95 % bootstrap intervals over listeners and cases together; with one listener there are none."
)


# What listeners are asked: the questions of TimbreTron's and Timbre-Painting's studies, in our own words.


@dataclass(frozen=True)
class Question:
    """One question of a trial.

    Args:
        key: The question's name in files of answers.
        text: The question as the listener reads it.
        choices: Each answer as it is stored, with the label that the listener reads. If empty, the answer is free text.
        high: The answers that count as a success.
        low: The answers that are correct when the clip is the hidden noise anchor.
        proxy: Name of the metric that is this question's automatic proxy, or None if it has none.
    """

    key: str
    text: str
    choices: Mapping[str, str] = field(default_factory=dict)
    high: tuple[str, ...] = ()
    low: tuple[str, ...] = ()
    proxy: str | None = None


@dataclass(frozen=True)
class Kind:
    """A kind of trial: the labels of its clips, and its questions."""

    labels: tuple[str, ...]
    questions: tuple[Question, ...]


def _opinion(key: str, text: str) -> Question:
    scale = {"1": "1: not at all", "2": "2", "3": "3", "4": "4", "5": "5: the same"}
    return Question(key, text, scale, ("4", "5"), ("1", "2"))


INSTRUMENT = Question(
    "instrument",
    "How alike are the instruments in the Clip and in the Example?",
    {
        "very similar": "Very similar, like two pianos",
        "similar": "Similar: of one family",
        "different": "Different",
        UNSURE: "Not sure",
    },
    ("very similar", "similar"),
    ("different",),
    "amt_instrument",
)
PIECE = Question(
    "piece",
    "How alike is the music in the Clip and in the Original, whatever the instrument?",
    {
        "nearly identical": "Nearly identical, like two performances",
        "very similar": "Very similar, like two arrangements",
        "related": "Related, but another piece",
        "unrelated": "Unrelated",
        UNSURE: "Not sure",
    },
    ("nearly identical", "very similar"),
    ("unrelated",),
    "amt_piece",
)
NAME = Question("name", "Which instrument do you mainly hear? Name one, in English.", proxy="amt_naming")
CLOSER = Question(
    "closer",
    "Which clip sounds more like the instrument in the Example?",
    {"a": "A", "b": "B", "same": "No difference"},
)
TARGET_SCORE = _opinion("target_score", "How close is the Clip's sound to the instrument in the Example?")
MELODY_SCORE = _opinion("melody_score", "How close is the Clip's melody to the Original's?")

# In the order in which a listener meets them. Naming comes before any example has been heard.
KINDS = {
    "naming": Kind(("Clip",), (NAME,)),
    "similarity": Kind(("Clip", "Example", "Original"), (INSTRUMENT, PIECE)),
    "ab": Kind(("Example", "A", "B"), (CLOSER,)),
    "opinion": Kind(("Clip", "Example", "Original"), (TARGET_SCORE, MELODY_SCORE)),
}
QUESTIONS = {question.key: question for kind in KINDS.values() for question in kind.questions}


# The findings of one listening test: their file, stored beside the results, and their tables. No listener is named.

MEASURES = {
    INSTRUMENT.key: "instrument alike",
    PIECE.key: "piece alike",
    NAME.key: "named as the target",
    CLOSER.key: "chosen in A/B",
    TARGET_SCORE.key: "target, 1 to 5",
    MELODY_SCORE.key: "melody, 1 to 5",
}


@dataclass(frozen=True)
class Tally(Checked):
    """How often one answer was given on an entry, or in A/B on an entry against a `rival`."""

    entry: str
    rival: str | None
    question: str
    answer: str
    count: int


@dataclass(frozen=True)
class Agreement(Checked):
    """How well a proxy metric agrees with the majority of the listeners on each output.

    Args:
        proxy: Name of the proxy metric.
        share: Fraction of the outputs on which the proxy and the majority give the same verdict.
        kappa: Cohen's kappa, which is 0 at chance level. None if both give one and the same verdict throughout.
        spearman: Spearman's correlation between the entries' means under the proxy and under the listeners. None with
            fewer than three entries, or if either side's means are all equal.
    """

    proxy: str
    share: Estimate
    kappa: float | None
    spearman: float | None


@dataclass(frozen=True)
class Findings:
    """The results of one listening test.

    `figures` holds the mean answers, by entry and then by question. `heard` holds the hash of the output that listeners
    heard, by entry and then by case. `networks` holds each entry's network, unless the test's key is too old to say.
    """

    test: str
    suite: SuiteStamp
    listeners: int
    inattentive: int
    heard: dict[str, dict[str, str]]
    figures: dict[str, dict[str, Estimate]]
    tallies: list[Tally]
    agreements: list[Agreement]
    networks: dict[str, str | None] = field(default_factory=dict)

    @property
    def heading(self) -> str:
        cases = len({case for own in self.heard.values() for case in own})
        return (
            f"Listening test {self.test}, on {cases} cases of {self.suite.name}. Listeners who count: "
            f"{self.listeners:d}. Left out by the attention checks: {self.inattentive:d}."
        )

    def tables(self) -> dict[str, Table]:
        """The tables by title. A table with no rows is left out."""
        shown = [key for key in MEASURES if any(key in own for own in self.figures.values())]
        found = {
            "Fractions of answers, and mean opinion scores": [
                ["entry", *(MEASURES[key] for key in shown), "answers"],
                *(
                    [name, *(_cell(own, key) for key in shown), str(sum(one.n for one in own.values()))]
                    for name, own in self.figures.items()
                ),
            ],
            "The proxies against the listeners": [
                ["proxy", "agrees with the majority", "Cohen's kappa", "Spearman over entries", "outputs"],
                *(
                    [
                        one.proxy,
                        with_interval(one.share),
                        format_value(one.kappa),
                        format_value(one.spearman),
                        str(one.share.n),
                    ]
                    for one in self.agreements
                ),
            ],
            "How alike the instruments are": list(self._shares(INSTRUMENT.key, list(INSTRUMENT.choices))),
            "How alike the pieces are": list(self._shares(PIECE.key, list(PIECE.choices))),
            "Which is closer to the target": list(self._shares(CLOSER.key, ["first", "same", "second"])),
            "The names given most": [["entry", "names"], *self._names()],
        }
        return {title: rows for title, rows in found.items() if len(rows) > 1}

    def tables_with_networks(self) -> dict[str, Table]:
        """The tables as they are shown. A row of an A/B pair has the networks of both its entries."""
        networks = {
            _against(one.entry, one.rival): _against(self._network(one.entry), one.rival and self._network(one.rival))
            for one in self.tallies
        }
        networks |= {name: self._network(name) for name in self.figures}
        return {
            title: with_networks(rows, networks) if rows[0][0] == "entry" else rows
            for title, rows in self.tables().items()
        }

    def report(self) -> str:
        tables = [f"{title}\n\n{text_table(rows)}" for title, rows in self.tables_with_networks().items()]
        return "\n\n".join([self.heading, *tables, f"{NETWORK_NOTE}\n{NOTE}"])

    def write(self, path: Path) -> None:
        write_json(path, {"format": FORMAT, **asdict(self)})

    def _network(self, entry: str) -> str:
        return self.networks.get(entry) or NOT_STATED

    def _shares(self, question: str, answers: list[str]) -> Iterator[list[str]]:
        yield ["entry", *answers, "answers"]
        for name, counts in self._counts(question).items():
            total = sum(counts.values())
            yield [name, *(format_value(counts.get(answer, 0) / max(1, total)) for answer in answers), str(total)]

    def _names(self) -> Iterator[list[str]]:
        for name, counts in self._counts(NAME.key).items():
            most = sorted(counts, key=lambda answer: -counts[answer])[:5]
            yield [name, ", ".join(f"{answer} ({counts[answer]})" for answer in most)]

    def _counts(self, question: str) -> dict[str, dict[str, int]]:
        counts: dict[str, dict[str, int]] = {}
        for tally in self.tallies:
            if tally.question == question:
                counts.setdefault(_against(tally.entry, tally.rival), {})[tally.answer] = tally.count
        return counts


def is_findings(path: Path) -> bool:
    return path.name.endswith(SUFFIX)


def read_findings(path: Path) -> Findings:
    with reading(path, FORMAT, "a listening test's findings", "Read the answers again.") as stored:
        findings = Findings(
            str(stored["test"]),
            SuiteStamp(**stored["suite"]),
            stored["listeners"],
            stored["inattentive"],
            {name: dict(own) for name, own in stored["heard"].items()},
            {name: {key: Estimate(**one) for key, one in own.items()} for name, own in stored["figures"].items()},
            [Tally(**tally) for tally in stored["tallies"]],
            [Agreement(**{**one, "share": Estimate(**one["share"])}) for one in stored["agreements"]],
            stored_networks(stored),
        )
        findings.report()  # a value that is not a number fails here, where the error names the file
        return findings


def _against(first: str, second: str | None) -> str:
    return f"{first} against {second}" if second else first


def _cell(estimates: Mapping[str, Estimate], key: str) -> str:
    return with_interval(estimates[key]) if key in estimates else "-"
