import numpy as np
import pytest

from ecglib import EcgError, Recording
from ecglib.recording import Channel


def test_crop_keeps_channels_in_step():
    time = np.arange(1000) / 100
    recording = Recording(time, 100, ["ii"], channels={"acc": Channel(time[::4], 25, "g")})
    part = recording.crop(2, 5)
    assert (part.duration_s, part.lead("II")[0], part.channels["acc"].signal[0]) == (3, 2, 2)
    with pytest.raises(EcgError, match="lasts 10 s"):
        recording.crop(11)


def test_the_summary_shows_gaps_and_keeps_text_as_text():
    signal = np.zeros(1000)
    signal[100:150] = np.nan
    recording = Recording(signal, 100, ["<b>"])
    assert recording.gaps.tolist() == [[100, 150]]
    assert "  gaps    1 (0.5 s)" in repr(recording).splitlines()
    assert "&lt;b&gt;" in recording._repr_html_()


@pytest.mark.parametrize(
    ("signal", "fs", "leads", "cause"),
    [
        (np.zeros((99, 2)), 100, ["I"], "one name per column"),
        (np.zeros((99, 2)), 100, ["I", "lead i"], "repeats"),
        (np.zeros((2, 99)), 100, ["I", "II"], "transpose"),
        (np.zeros(99), 0, ["I"], "fs"),
    ],
)
def test_bad_arguments(signal, fs, leads, cause):
    with pytest.raises(EcgError, match=cause):
        Recording(signal, fs, leads)
