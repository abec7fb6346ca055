"""The page on which a listener takes a test."""

from collections.abc import Sequence

from benchmarks.listening.key import Key
from benchmarks.records.result import Credit
from benchmarks.reporting.listening_questions import KINDS
from benchmarks.reporting.templating import render


def page(key: Key, trials: int, credits: Sequence[Credit] = ()) -> str:
    """The test's HTML. Each listener draws trials from `pools`: one for each kind's real trials, and one per anchor."""
    pools: dict[tuple[str, str], list[dict[str, object]]] = {}
    for trial in key.trials:
        pools.setdefault((trial.kind, trial.anchor or ""), []).append({"id": trial.id, "clips": trial.clips})
    real = [kind for kind, anchor in pools if not anchor]
    draws = {kind: len(range(place, trials, len(real))) for place, kind in enumerate(real)}
    blocks = [
        {
            "kind": name,
            "pools": [
                {"draw": 1 if anchor else draws[kind], "trials": own}
                for (kind, anchor), own in pools.items()
                if kind == name
            ],
        }
        for name in KINDS
    ]
    return render("listening.html", kinds=KINDS, credits=credits, test={"id": key.id, "blocks": blocks})
