import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv
from matplotlib.image import imread

import timbrezoo
from tests.signals import RATE, tone
from timbrekit.audio import Audio
from timbrezoo.cli import main


@pytest.mark.parametrize("hz", [440, 445])
def test_a_steady_tone_is_one_bright_line_whose_hue_is_its_turns_in_a_frame(hz):
    hues, _, brightness = rgb_to_hsv(timbrezoo.rainbowgram(Audio(tone(hz), RATE))[:, 15:-15]).T
    assert hues[:, 180] == pytest.approx(hz / 62.5 % 1, abs=0.005)
    assert brightness[:, 180].min() > 0.9 and brightness[:, 240].max() < 0.1


def test_silence_is_black_and_a_long_piece_is_refused():
    assert not timbrezoo.rainbowgram(Audio(np.zeros(100, np.float32), RATE)).any()
    with pytest.raises(timbrezoo.UserError, match="limit of 120 seconds"):
        timbrezoo.rainbowgram(Audio(np.zeros(121 * 1000, np.float32), 1000))


def test_the_command_draws_a_picture_and_never_over_its_input(clips, capsys):
    assert main(["rainbowgram", "content.wav", "--output", "picture.PNG"]) == 0
    assert np.ptp(imread("picture.PNG")[..., :3], axis=-1).max() > 0.7
    (clips / "content.wav").rename("sound.png")
    assert main(["rainbowgram", "sound.png", "--output", "sound.png"]) == 2 and "overwrite" in capsys.readouterr().err
