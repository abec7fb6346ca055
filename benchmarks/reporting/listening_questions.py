"""What listeners are asked: the questions of TimbreTron's and Timbre-Painting's studies, in our own words."""

from collections.abc import Mapping
from dataclasses import dataclass, field

UNSURE = "unsure"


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
