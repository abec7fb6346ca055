"""The two runs that make graft's weights: the note tracker's, and then the spectral network's."""

import torch

import timbrezoo
from checkpoints.runs import read_run
from tests.signals import tune
from tests.zoo.test_contract import ONE_STEP
from timbrekit.batches import Aligned
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.notes import KEYS, LOWEST_KEY
from zoo.graft import tracker
from zoo.graft.module import Graft


def test_the_tracker_learns_the_keys_and_the_onset_of_one_clip():
    torch.manual_seed(0)
    audio, roll = as_tensor(tune([60, 67], each=0.2) + tune([52, 52], each=0.2))[None], torch.zeros(1, 1, KEYS, 41)
    for key, frames in ((60, slice(0, 20)), (67, slice(20, 41)), (52, slice(0, 41))):
        roll[0, 0, key - LOWEST_KEY, frames] = 1
    model = Graft(learns="notes", tracker_width=12)
    optimizer = torch.optim.Adam(model.tracker.parameters(), 2e-2)
    for _ in range(80):
        optimizer.zero_grad()
        sum(model.losses(Aligned(audio, roll)).values()).backward()
        optimizer.step()
    sounding, starting = model.tracker(audio)[:, 0]
    assert [[tracker.KEYS[key] for key in (sounding[frame] > 0).nonzero()] for frame in (9, 30)] == [[52, 60], [52, 67]]
    assert abs(starting[:, tracker.KEYS.index(67)].argmax() - 20) <= 1 and model.tracker.trained


def test_each_run_trains_its_own_network_and_keeps_the_other(tmp_path, caplog):
    options = {**ONE_STEP, "data.instruments": "violin", "data.prepare_up_to": 0}
    first = timbrezoo.fit("graft/tracker", {**options, "run": tmp_path / "notes"})
    second = timbrezoo.fit("graft/small", {**options, "run": tmp_path / "spectra", "start_from": first})
    before, after = (read_run(one)["state_dict"] for one in (first, second))
    changed = {name.partition(".")[0] for name in before if not torch.equal(before[name], after[name])}
    assert changed == {"filler"} and after["tracker.trained"] and not before["filler.trust"].any()
    assert "one voice" not in caplog.text


def test_a_run_with_no_trained_tracker_says_that_it_loses_chords(caplog):
    Graft().on_fit_start()
    assert "follows one voice" in caplog.text
