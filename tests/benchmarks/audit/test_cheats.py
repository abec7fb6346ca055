import pytest

from benchmarks.audit.changes import audit_metrics, audit_table
from benchmarks.audit.cheats import ADDITIONS, cheat_gains
from benchmarks.audit.listening_tests import RATINGS, audit_listening_test


def test_each_addition_is_scored_beside_its_method(tmp_path):
    results = audit_metrics("quick-val", tmp_path, limit=2, methods=["eq-match"])
    ((name, gains),) = cheat_gains(results).items()
    assert name == "eq-match" and gains.keys() == ADDITIONS.keys() and len(results) == 2 + len(ADDITIONS)
    assert gains["hall"] < 0 and max(gains.values()) <= 0.03 and "hall-hiss-rumble" in audit_table(results)


@pytest.mark.slow
@pytest.mark.parametrize(("suite", "hall_too"), [("real-paired-val", True), ("real-val", False)])
def test_no_addition_pays_for_the_sawtooth(suite, hall_too, tmp_path, fetched):
    fetched("real")
    gains = cheat_gains(audit_metrics(suite, tmp_path, limit=48, methods=["sawtooth"]))["sawtooth"]
    assert max(gain for addition, gain in gains.items() if hall_too or "hall" not in addition) <= 0.03


@pytest.mark.slow
@pytest.mark.parametrize("name", RATINGS)
def test_timbre_orders_a_listening_tests_systems_as_its_listeners_did(name, fetched):
    fetched("ratings")
    assert audit_listening_test(name).spearman["timbre"] >= 0.85
