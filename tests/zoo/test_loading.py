"""Which weights a name stands for, and whose network they have."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from benchmarks.entries import MethodEntry
from benchmarks.runner.api import method_names
from checkpoints.weights import Header, write_weights
from tests.weights import ship, write_header
from timbrekit.errors import UserError
from zoo.card import Variant
from zoo.ddsp.module import DDSP
from zoo.loading import load, resolve_method, resolve_weights
from zoo.registry import cards, ready_names


@pytest.fixture
def shipped(tmp_path, monkeypatch):
    folder = tmp_path / "shipped"
    write_header(folder / "ddsp/cello.safetensors", "ddsp", "cello", harmonics=100)
    write_header(folder / "ddsp+published/violin.safetensors", "ddsp", "violin", width=8)
    write_header(folder / "ddsp+wide/oboe.safetensors", "ddsp", "oboe", harmonics=200)
    write_header(folder / "ss-vq-vae/any.safetensors", "ss-vq-vae", network="harmonic")
    write_header(folder / "vocoder/any.safetensors", "vocoder")
    ship(monkeypatch, folder)
    return folder


@pytest.fixture
def with_variants(monkeypatch):
    """`ddsp` gains two variants. Weights ask for the second by their argument `sound`."""
    variants = Variant("plain"), Variant("vocoded", "vocoder", chosen_by="sound")
    monkeypatch.setitem(cards(), "ddsp", replace(cards()["ddsp"], variants=variants))


def test_the_bare_names_are_adapted_and_untrained_methods_are_baselines():
    networks = [resolve_method(name).network for name in ("ddsp", "ss-vq-vae", "eq-match", "gram-style+paper")]
    assert networks == ["adapted", "adapted", "baseline", "baseline"]


@pytest.mark.parametrize(
    ("name", "target", "network"),
    [("ddsp", "cello", "adapted"), ("ddsp+published", "violin", "published"), ("ddsp+wide", "oboe", "adapted")],
)
def test_each_shipped_edition_has_its_own_files_and_network(shipped, name, target, network):
    spec = resolve_method(name)
    assert (spec.name, spec.network, spec.variant) == (name, network, None)
    assert spec.weights == {target: shipped / name / f"{target}.safetensors"}


def test_an_edition_never_falls_back_on_the_adapted_weights(shipped):
    with pytest.raises(UserError, match=r"(?s)ss-vq-vae\+published ships no weights.*--config ss-vq-vae/published"):
        resolve_method("ss-vq-vae+published")
    with pytest.raises(
        UserError, match=r"(?s)no weights for 'cello'.*--config ddsp/published --data.instruments cello"
    ):
        load("ddsp+published", "cello")


def test_all_has_the_shipped_published_rows_and_no_other_edition(shipped):
    untrained = {name for name, card in cards().items() if not card.needs_weights}
    assert "eq-match" in untrained and untrained < set(ready_names())
    assert [name for name in ready_names() if name not in untrained] == ["ddsp", "ddsp+published", "ss-vq-vae"]
    assert method_names("all,ddsp+published") == ready_names()


def test_a_method_with_no_shipped_weights_runs_only_if_its_card_says_that_it_works_untrained(shipped, monkeypatch):
    with pytest.raises(UserError, match="graft ships no weights"):
        load("graft")
    monkeypatch.setitem(cards(), "graft", replace(cards()["graft"], works_untrained=True))
    assert "graft" in ready_names() and not load("graft").tracker.trained


def test_a_users_adapted_weights_cannot_enter_as_published(tmp_path):
    path = write_header(tmp_path / "mine.safetensors", "ss-vq-vae", refinements=4, sharpening=1.15, width=8)
    with pytest.raises(UserError, match=r"mine\.safetensors differs .* in refinements, sharpening\. Drop"):
        resolve_method("ss-vq-vae+published", path)
    stamp = MethodEntry(resolve_weights(path), "mine+published").stamp(SimpleNamespace(soundfont=None))
    assert stamp.network == "adapted"


def test_a_narrow_model_of_the_papers_shape_is_published_whatever_its_name(tmp_path):
    model, path = DDSP(width=8, crepe="tiny"), tmp_path / "mine.safetensors"
    write_weights(path, Header("ddsp", dict(model.hparams), {"data": {"instruments": ["oboe"]}}), model.state_dict())
    for spec in (resolve_weights(path), resolve_method("ddsp", path), resolve_method("ddsp+published", path)):
        assert MethodEntry(spec, "mine").stamp(SimpleNamespace(soundfont=None)).network == "published"
    assert load("ddsp+published", checkpoint=path).hparams["width"] == 8


def test_one_adapted_file_makes_a_folder_adapted(tmp_path):
    write_header(tmp_path / "a.safetensors", "ddsp", "violin")
    write_header(tmp_path / "b.safetensors", "ddsp", "cello", follow_loudness=True)
    assert resolve_weights(tmp_path).network == "adapted"
    with pytest.raises(UserError, match=r"b\.safetensors differs"):
        resolve_method("ddsp+published", tmp_path)


def test_the_authors_imported_weights_are_published(tmp_path):
    path = write_header(tmp_path / "theirs.safetensors", "ss-vq-vae", recipe={"imported": {}}, rounds=100)
    assert resolve_method("ss-vq-vae+published", path).network == "published"


def test_a_variant_follows_the_edition(shipped, with_variants):
    spec = resolve_method("ddsp+published+vocoded")
    assert (spec.name, spec.variant, spec.targets) == ("ddsp+published+vocoded", "vocoded", ["violin"])
    assert spec.helpers == {"vocoder": shipped / "vocoder/any.safetensors"}
    assert resolve_method("ddsp+vocoded").targets == ["cello"]


@pytest.mark.parametrize(
    ("name", "cure"),
    [
        ("ddsp+publishd", "Did you mean 'published'"),
        ("ddsp+plain+published", r"Ask for ddsp\+published\+plain"),
        ("ddsp+published+vocodd", "Did you mean 'vocoded'"),
        ("ss-vq-vae+paper", r"Or ask for ss-vq-vae\+published"),
        ("ss-vq-vae+published+fast", r"'\+fast' has no meaning\. Drop it\.$"),
        ("gram-style+published", "config of gram-style"),
    ],
)
def test_a_wrong_name_gets_its_cure(shipped, with_variants, name, cure):
    with pytest.raises(UserError, match=cure):
        resolve_method(name)


def test_weights_run_as_the_variant_that_they_ask_for_unless_another_is_named(
    shipped, with_variants, tmp_path, monkeypatch
):
    path, calls = write_header(tmp_path / "mine/a.safetensors", "ddsp", "oboe", sound="vocoded"), []
    monkeypatch.setattr("zoo.loading.restore", lambda build, name, path: build(width=8, reverb_taps=0))
    monkeypatch.setattr(DDSP, "adapt", lambda self, *given: calls.append(given))
    assert resolve_weights(path).name == "ddsp"
    load("ddsp", checkpoint=path)
    load("ddsp+plain", checkpoint=path)
    load("ddsp")
    own = write_header(tmp_path / "mine/b.safetensors", "vocoder")
    load("ddsp+published", checkpoint=path.parent)
    assert calls == [("vocoded", shipped / "vocoder/any.safetensors"), ("plain", None), ("vocoded", own)]


def test_weights_that_disagree_on_their_variant_get_a_warning(with_variants, tmp_path, caplog):
    write_header(tmp_path / "a.safetensors", "ddsp", "violin", sound="vocoded")
    write_header(tmp_path / "b.safetensors", "ddsp", "cello")
    assert resolve_weights(tmp_path).default_variant is None and "only some of the weights" in caplog.text


def test_weights_in_place_of_a_method_are_not_taken_for_a_class_path():
    with pytest.raises(UserError, match=r"violin\.safetensors is a file of weights.*checkpoint"):
        load("runs/violin.safetensors")
