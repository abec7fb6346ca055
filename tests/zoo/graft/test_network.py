"""The trained part, from a note's profile to a trained network on real players."""

from collections import defaultdict
from itertools import permutations

import numpy as np
import pytest
import torch

import timbrezoo
from benchmarks.suites.lookup import find_suite
from tests.signals import tune
from timbrekit.audio import Audio
from timbrekit.level import at_working_level
from timbrekit.spectra import as_tensor
from zoo.graft.grafting import _moved
from zoo.graft.instrument import CANDIDATES, FACTS, NoteTable, candidates, ranked
from zoo.graft.module import Graft
from zoo.graft.network import Filler, lessons, measured_notes
from zoo.graft.notes import NUMBERS, SIZE, profile_of, spread
from zoo.graft.synthesis import RATE


def profile(rolloff, count=100):
    """That of harmonics whose amplitudes fall as a power of their number."""
    power = np.arange(1, count + 1.0) ** (-2 * rolloff)
    return profile_of(10 * np.log10(power / power.sum())[None][:, np.r_[0, :count]], np.zeros(1))


def table(keys, peaks_db=0.0):
    return NoteTable(*np.broadcast_arrays(np.array(keys, float), 30.0, peaks_db, 1.0, 1.0))


def inputs(keys, rolloffs, wanted):
    return as_tensor(candidates(table(keys), np.array([profile(one) for one in rolloffs]), False, wanted))


def trusting():
    torch.manual_seed(0)
    filler = Filler(16).requires_grad_(False)
    filler.trust.fill_(1)
    return filler


def test_a_profile_has_the_harmonics_levels_and_the_floor_past_the_last():
    found = profile(1)
    assert (found - found[0])[NUMBERS < 80] == pytest.approx(-20 * np.log10(NUMBERS[NUMBERS < 80]), abs=0.5)
    assert (found[NUMBERS > 125] == -80).all()


def test_a_change_reaches_the_harmonic_that_it_is_for():
    assert spread(np.eye(SIZE)[2] * 6, 40).tolist() == [0, 0, 6, *[0] * 37]


def test_donors_are_ranked_by_pitch_and_then_by_level():
    donors = table([60, 64, 64, 72], np.array([0, -6, 2, 0]))
    assert ranked(donors, table([65, 65, 71], np.array([3, -6, 0])), False)[:, 0].tolist() == [2, 1, 3]


def test_mixed_precision_changes_no_level():
    filler, given = trusting(), inputs([60, 67], [1, 2], table([64]))
    with torch.autocast("cpu", torch.bfloat16):
        mixed = filler(given)
    torch.testing.assert_close(mixed, filler(given), rtol=0, atol=0)


@pytest.mark.parametrize("semitones", [-7, 5])
def test_the_network_starts_from_what_the_rule_plays(semitones):
    numbers = np.arange(1, 101)
    frame = (-0.4 * numbers + 15 * np.exp(-(((numbers - 6) / 3) ** 2)) - 12 * (numbers % 2 == 0))[None]
    played = _moved(frame, numbers[None] * 2 ** (semitones / 12), np.zeros(100))
    before, after = (profile_of(np.c_[-90, one], np.zeros(1)) for one in (frame, played))
    by_rule, change = Filler(8)(as_tensor(candidates(table([60]), before[None], False, table([60 + semitones]))))
    assert by_rule[0, :6].numpy() == pytest.approx(after[:6], abs=1) and not change.any()


def test_a_note_that_the_reference_has_is_not_changed():
    same, lacking = trusting()(inputs([60, 67], [1, 2], table([60, 75])))[1]
    assert same.abs().max() < 1e-4 and lacking.abs().max() > 1


def test_the_rows_that_pad_a_short_reference_count_for_nothing():
    padded = inputs([60, 67], [1, 2], table([75]))
    assert padded.shape == (1, CANDIDATES, FACTS + SIZE)
    torch.testing.assert_close(trusting()(padded)[1], trusting()(padded[:, :2])[1], atol=1e-4, rtol=0)


def scale(rolloff_at):
    """The `measured_notes` of two octaves, in no order."""
    keys = np.random.default_rng(0).permutation(np.arange(48, 73))
    return np.array([[key, 30, 0, 1, 1, 0, *profile(rolloff_at(key))] for key in keys], np.float32)


def test_a_lesson_asks_only_for_notes_that_its_reference_lacks():
    notes = scale(lambda key: key / 50)
    rows, answers = lessons(notes, np.random.default_rng(1), recolour=False)
    assert len(rows) == 24 and (rows[..., 1][rows[..., 3] > 0] != 0).all()
    np.testing.assert_allclose(answers, [profile(key / 50) for key in rows[:, 0, 0]], atol=1e-4)


def test_it_learns_that_an_instrument_grows_duller_with_pitch():
    torch.manual_seed(0)
    filler, notes, rng = Filler(32), scale(lambda key: 0.5 + (key - 48) / 12), np.random.default_rng(0)
    optimizer = torch.optim.Adam(filler.parameters(), 1e-2)
    for _ in range(100):
        rows, answers = map(as_tensor, lessons(notes, rng, recolour=False))
        optimizer.zero_grad()
        filler.error_db(sum(filler(rows)), answers, rows[:, 0, 0]).backward()
        optimizer.step()
    by_rule, change = filler(inputs([54, 55, 56], [1, 1.08, 1.17], table([62])))
    before, after = (
        filler.error_db(one, as_tensor(profile(1.67))[None], torch.tensor([62.0]))
        for one in (by_rule, by_rule + change)
    )
    assert after < before / 2


def test_the_output_has_the_networks_change():
    model, content, like = Graft(), Audio(tune([69], each=1), 16_000), Audio(tune([57], each=1), 16_000)
    spectra = []
    for change_db in (0, -12):
        model._fill = lambda rows, change_db=change_db: np.tile(change_db * np.eye(SIZE)[1], (len(rows), 1))
        samples = timbrezoo.transfer(model, content, like=like, octave=0).samples
        power = np.abs(np.fft.rfft(samples * np.hanning(len(samples)))) ** 2
        spectra.append(10 * np.log10([power[hz - 20 : hz + 20].sum() for hz in (440, 880, 1320)]))
    change = spectra[1] - spectra[0]
    assert change - change[0] == pytest.approx([0, -12, 0], abs=0.5)


def real_players_notes(tracker):
    """The network's inputs and the answers: each clip of `real-any-val` asked for the notes of its player's others."""
    clips = defaultdict(dict)
    for case in find_suite("real-any-val").cases:
        for instrument, sound in ((case.source, case.content), (case.target, case.reference)):
            if "philharmonia" in str(sound.path) and sound.identity not in clips[instrument]:
                clips[instrument][sound.identity] = measured_notes(
                    at_working_level(sound.load().at(RATE), RATE), tracker
                )
    for heard, other in (pair for player in clips.values() for pair in permutations(player.values(), 2)):
        typical_db = NoteTable(*other[:, :5].T).typical_db
        asked = other[(other[:, 1] >= 8) & (other[:, 2] > typical_db - 15)]
        wanted = NoteTable(asked[:, 0], asked[:, 1], asked[:, 2] - typical_db, asked[:, 3], asked[:, 4])
        yield candidates(NoteTable(*heard[:, :5].T), heard[:, -SIZE:], heard[0, 5], wanted), asked[:, -SIZE:]


@pytest.mark.slow
def test_the_shipped_network_comes_nearer_real_players_notes_than_the_rule(fetched):
    fetched("real")
    model = timbrezoo.load("graft").requires_grad_(False)
    rows, answers = (as_tensor(np.concatenate(part)) for part in zip(*real_players_notes(model.tracker), strict=True))
    by_rule, change = model.filler(rows)
    before, after = (model.filler.error_db(one, answers, rows[:, 0, 0]) for one in (by_rule, by_rule + change))
    assert after < before - 0.3
