"""FAD and KAD beside SciPy and scikit-learn, and the classes on several processes."""

import json
import sys

import numpy as np
import pytest
import torch
from scipy.linalg import sqrtm
from sklearn.metrics.pairwise import euclidean_distances, rbf_kernel

from benchmarks.metrics import modules
from benchmarks.metrics.functional import Clip, Embedded, fad, kad, load_embedding, set_distances, undefined_reason
from benchmarks.runner.distributed import one_thread, pause_before_exit
from tests.processes import finish, torchrun
from tests.signals import RATE, tone, tune
from timbrekit.errors import UserError


def draw(rng, clips, shift=0.0, size=6):
    """Clips of two to four samples that lie close to their own centre."""
    return [shift + rng.normal(size=size) + 0.2 * rng.normal(size=(rng.integers(2, 5), size)) for _ in range(clips)]


def gamma_of(real):
    return 1 / (2 * np.median(euclidean_distances(real)[np.triu_indices(len(real), 1)]) ** 2)


def named(clips, names):
    return [Embedded(clip, frozenset({str(name)})) for clip, name in zip(clips, names, strict=True)]


@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("size", [6, 100], ids=["full rank", "fewer samples than dimensions"])
def test_fad_matches_scipy(size):
    rng = np.random.default_rng(0)
    outputs, real = draw(rng, 12, 0.5, size), [2 * clip for clip in draw(rng, 9, 0, size)]
    x, y = np.concatenate(outputs), np.concatenate(real)
    a, b = np.cov(x.T), np.cov(y.T)
    expected = np.sum((x.mean(0) - y.mean(0)) ** 2) + np.trace(a + b - 2 * sqrtm(a @ b).real)
    assert fad(outputs, real) == pytest.approx(expected, rel=1e-5)
    assert fad(real, real) == pytest.approx(0, abs=1e-9)


def test_kad_of_single_samples_matches_scikit_learn():
    rng = np.random.default_rng(0)
    x, y = rng.normal(0.5, 2, (20, 6)), rng.normal(size=(13, 6))
    xx, yy, xy = (rbf_kernel(*pair, gamma=gamma_of(y)) for pair in ((x, x), (y, y), (x, y)))
    expected = (xx.sum() - 20) / (20 * 19) + (yy.sum() - 13) / (13 * 12) - 2 * xy.mean()
    assert kad(x, y) == kad(torch.tensor(x), torch.tensor(y)) == pytest.approx(100 * expected)


def test_kad_leaves_out_pairs_that_share_a_clip_or_a_source():
    rng = np.random.default_rng(0)
    outputs, real = named(draw(rng, 5, 0.5), "aabcd"), named(draw(rng, 4), "defg")
    gamma = gamma_of(np.concatenate([clip.windows for clip in real]))

    def mean(first, second):
        pairs = [(one, other) for one in first for other in second if one.sources != other.sources]
        return np.mean([rbf_kernel(one.windows, other.windows, gamma=gamma).mean() for one, other in pairs])

    expected = mean(outputs, outputs) + mean(real, real) - 2 * mean(outputs, real)
    assert kad(outputs, real) == pytest.approx(100 * expected)


def test_kad_is_unbiased_although_the_seconds_of_a_clip_are_alike():
    rng = np.random.default_rng(0)
    sets = [(draw(rng, 8), draw(rng, 8)) for _ in range(150)]
    assert np.mean([kad(*pair) for pair in sets]) == pytest.approx(0, abs=1)
    assert np.mean([kad(*map(np.concatenate, pair)) for pair in sets[:30]]) > 4  # as if every second were independent


def test_the_order_of_clips_changes_no_digit():
    rng = np.random.default_rng(0)
    outputs, real = named(draw(rng, 12, 0.5), range(12)), named(draw(rng, 9), range(9))
    for metric in (fad, kad, set_distances):
        assert metric(outputs, real) == metric(outputs[::-1], real[4:] + real[:4])


def test_too_few_clips_give_none_and_a_reason():
    clips = draw(np.random.default_rng(0), 6)
    for outputs, real, reason in [
        (clips[:1], clips, "too few outputs"),
        (named(clips, "aaaaaa"), clips, "too few outputs"),
        (clips, [clips[0], np.zeros((0, 0))], "too few real clips"),
        ([], [], "too few outputs"),
        (clips, np.ones((5, 6)), "identical"),
    ]:
        assert fad(outputs, real) is kad(outputs, real) is None and reason in undefined_reason(outputs, real)
    found = set_distances(named(clips, "uvwxyz"), named(clips[:3], "abc"))
    assert (found.fad, found.kad, found.output_clips, found.real_clips) == (None, None, 6, 3)
    assert found.reason == "too few real clips: 4 are needed, and the target has 3"
    assert "too few outputs" in set_distances(named(clips[:1], "a"), named(clips, "abcdef")).reason


def test_bad_embeddings_are_refused():
    with pytest.raises(UserError, match="different sizes"):
        fad(np.ones((3, 4)), np.ones((3, 5)))
    with pytest.raises(UserError, match="finite"):
        kad(np.full((3, 4), np.nan), np.ones((3, 4)))


def test_copies_of_the_given_clips_reach_the_floor_and_no_lower():
    rng = np.random.default_rng(0)
    real = named(draw(rng, 12), range(12))
    floor = set_distances(real, real)
    copies = set_distances([Embedded(clip.windows, clip.sources | {f"c{at}"}) for at, clip in enumerate(real)], real)
    others = set_distances(named(draw(rng, 12, 2), range(12)), real)
    assert copies == floor and 1 < floor.fad < others.fad / 2 and floor.kad < others.kad / 2
    assert floor.real_samples == sum(len(clip.windows) for clip in real)


def test_a_sample_is_a_second_that_sounds():
    embed, sound = load_embedding(), np.r_[tone(440, 1, rolloff=1), np.zeros(RATE), tone(220, 1.2, rolloff=2)]
    windows, frames = embed(sound), Clip(sound).embedding
    assert windows.shape == (2, frames.shape[1]) and windows[0] == pytest.approx(frames[:9].mean(axis=0))
    beep = np.pad(tone(440, 0.1), (RATE // 2, 2 * RATE))
    assert [len(embed(one)) for one in (np.zeros(RATE), tone(440)[:9], beep)] == [0, 1, 1]


def class_values(rank=0, size=1):
    """Each class on this rank's share of the clips. Of three ranks, the last has no real clip."""
    outputs = [tune([60 + step, 64, 67, 72], rolloff=3 - step / 2) for step in range(4)][rank::size]
    real = [tune([55 + step, 62, 59, 66, 57], rolloff=0.7) for step in range(2)][rank::size]
    found = {}
    for metric in (modules.FrechetAudioDistance(), modules.KernelAudioDistance()):
        metric.update(outputs, real)
        found[type(metric).__name__] = metric.compute().item()
    for metric in (modules.MultiResolutionStftDistance(), modules.OnsetF1(), modules.DynamicsError(), modules.LagMs()):
        metric.update(outputs, np.pad(tune([60, 64, 67, 72]), (400, 0)))
        found[type(metric).__name__] = metric.compute().item()
    return found


def test_a_class_embeds_audio_and_gives_its_functions_value():
    embed, clips = load_embedding(), [tune([60 + step, 64, 67], rate=8000, rolloff=step + 1) for step in range(5)]
    for kind, function in ((modules.FrechetAudioDistance, fad), (modules.KernelAudioDistance, kad)):
        metric = kind(embed, sample_rate=8000)
        metric.update(clips[0], torch.tensor(np.stack(clips[3:])))
        with pytest.warns(UserWarning, match="too few outputs"):
            assert metric.compute().isnan()
        metric.update([*clips[1:3], np.zeros(8000)])
        windows = [embed(clip, 8000) for clip in clips]
        assert metric.compute() == pytest.approx(function(windows[:3], windows[3:]))


@pytest.mark.slow
@pytest.mark.parametrize("processes", [2, 3])
def test_the_classes_give_the_same_on_any_number_of_processes(processes):
    out, _ = finish([*torchrun(processes), "tests.benchmarks.metrics.test_distributions"])
    with one_thread():
        alone = class_values()
    expected = {name: value if "Audio" in name else pytest.approx(value, rel=1e-5) for name, value in alone.items()}
    assert list(map(json.loads, out.splitlines())) == [expected] * processes


if __name__ == "__main__":
    torch.distributed.init_process_group("gloo")
    pause_before_exit()
    sys.stdout.write(json.dumps(class_values(torch.distributed.get_rank(), torch.distributed.get_world_size())) + "\n")
    torch.distributed.destroy_process_group()
