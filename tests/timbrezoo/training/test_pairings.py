"""Every model on every corpus: a training step where the shapes allow one, and else a refusal that says why."""

import pytest

import timbrezoo
from checkpoints.runs import read_run
from datamodules.corpora.names import BACH, CORPORA
from tests.zoo.test_contract import ONE_STEP, TRAINED
from timbrekit.errors import UserError
from timbrekit.instruments import INSTRUMENTS

ONE_INSTRUMENT = {"vocalset": "voice", "vocalsketch": "voice", "musescore": "piano+violin"}
CANNOT = {
    "domains": ({"vocalset", "vocalsketch"}, "two sets of instruments, but the data has only voice"),
    "aligned": ({"vocalset", "vocalsketch", "lakh", "folder"}, "mixtures with their notes"),
}


@pytest.mark.parametrize("corpus", [BACH, *CORPORA])
@pytest.mark.parametrize(("model", "shape"), [(card.name, card.batch_shape) for card in TRAINED])
def test_a_pairing_trains_or_is_refused(model, shape, corpus, twin, tmp_path):
    config = f"{model}/small"
    options = {**ONE_STEP, "trainer.default_root_dir": tmp_path, "data.prepare_up_to": 0}
    options["data.corpus"] = corpus if corpus == BACH else f"{corpus}:{twin(corpus)}"
    if shape != "aligned":
        options["data.instruments"] = ONE_INSTRUMENT.get(corpus, "violin")
    elif corpus == "phenicx":  # an orchestra has more than the paper's nine
        options["model.instruments"] = [row.name for row in INSTRUMENTS[:13]]
    unable, reason = CANNOT.get(shape, ((), ""))
    if corpus in unable:
        with pytest.raises(UserError, match=reason):
            timbrezoo.fit(config, options)
    else:
        run = read_run(timbrezoo.fit(config, options))
        assert (run["global_step"], run["TimbreData"]["corpus"]) == (1, corpus)
        assert all(tensor.isfinite().all() for tensor in run["state_dict"].values())


def test_one_flag_trains_on_a_musicians_own_file(twin, tmp_path, caplog):
    take = twin("folder") / "my oud" / "monday" / "take 1.wav"
    options = {
        "data.corpus": take,
        "trainer.max_steps": 1,
        "trainer.default_root_dir": tmp_path,
        "trainer.accelerator": "cpu",
    }
    timbrezoo.export(timbrezoo.fit("ddsp/small", options), tmp_path / "w.safetensors")
    assert "not validated" in caplog.text
    assert timbrezoo.transfer("ddsp", take, checkpoint=tmp_path / "w.safetensors").samples.any()
