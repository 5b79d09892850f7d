from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from ecglib import EcgError, read_rhythm, synchronise
from ecglib.beats import detect_pulses
from ecglib.io import Rhythm
from ecglib.phantom import VirtualWristband
from ecglib.sync import align


def heart(seed, count=900):
    swing = lfilter([1], [1, -0.7], np.random.default_rng(seed).normal(0, 0.025, count))
    return Rhythm("beats", np.cumsum(0.85 + swing), start_clock_s=36_000.0)


@pytest.mark.parametrize("faults", [{}, {"stamped": False}, {"scale_error": 0.024, "packet_s": 3}])
def test_pairs_are_right_through_missed_and_extra_beats_and_a_dropout(faults):
    reference = heart(1)
    band = VirtualWristband(missed=0.1, extra=0.05, dropout_s=150, offset_s=20, **faults)
    test, truth = band._with_truth(reference.times_s, 1)
    found = align(reference, replace(test, start_clock_s=36_020.0 - 7200))
    assert np.mean(truth[found.columns] == found.rows) >= 0.99
    assert len(found.rows) >= 0.98 * np.sum(truth >= 0)
    assert found.scale == approx(band.scale_error, abs=0.002)
    assert ("1/1024" in " ".join(found.notes)) == bool(band.scale_error)


@pytest.mark.parametrize("clock", [None, 36_000.0])
def test_another_person_is_refused(clock):
    other = VirtualWristband(missed=0.1, extra=0.05).record(heart(2).times_s)
    with pytest.raises(EcgError, match="same heart"):
        align(heart(1), replace(other, start_clock_s=clock))


def test_a_hopeless_device_and_a_late_heart_rate_go_by_their_stamps():
    reference = heart(3)
    noise = np.cumsum(np.random.default_rng(0).uniform(0.6, 1.1, 800))
    found = align(reference, Rhythm("beats", noise, start_clock_s=36_030.0))
    assert (found.method, found.clock.offset_s) == ("stamps", approx(30))
    seconds = np.arange(700.0)
    late = np.interp(seconds + 30 - 10, reference.times_s[1:], 60_000 / reference.intervals_ms)
    found = align(reference, Rhythm("rate", seconds, None, late, start_clock_s=36_030.0 + 3600))
    assert (found.method, found.clock.offset_s) == ("stamps", approx(30))


@pytest.mark.parametrize("task", ["00/jogging", "10/hand_bike", "12/sitting", "12/jogging"])
def test_a_smooth_rhythm_in_whole_samples_neither_slips_nor_jumps(data_dir, task):
    folder = data_dir / "wearables" / "gudb" / f"subject_{task}"
    found = align(*(read_rhythm(folder / f"annotation_{k}.tsv", fs=250) for k in ("cables", "cs")))
    assert (found.method, len(found.clock.jumps)) == ("rhythm", 0)
    assert found.clock.scatter_s < 0.007


@pytest.mark.parametrize("sign", [1, -1])
def test_pulses_are_timed_between_samples_either_way_up(sign):
    beats = heart(4, 60).times_s
    since = (np.arange(0, beats[-1] + 1, 1 / 32)[:, None] - beats).clip(min=0)
    wave = sign * np.sum(since**2 * np.exp(-14 * since), axis=1)
    pulses = detect_pulses(wave, 32) / 32
    assert np.diff(pulses)[2:-2] == approx(np.diff(beats)[2:-2], abs=0.008)  # a sample is 31 ms


def test_synchronise_takes_intervals_and_gives_them_as_the_device_wrote_them():
    reference = heart(5, 400)
    band = VirtualWristband(jitter_ms=0, missed=0.05, extra=0, scale_error=0.01, offset_s=20)
    paired = synchronise(reference, band.record(reference.times_s, 1)).intervals
    assert len(paired) > 300
    assert paired["test_ms"].to_numpy() == approx(1.01 * paired["reference_ms"], abs=0.51)
    with pytest.raises(EcgError, match="no beats to pair"):
        synchronise(reference, Rhythm("rate", np.arange(60.0), None, np.full(60, 70.0)))
