import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from ecglib import EcgError, beats, detect_beats, phantom
from ecglib.beats._detectors import check_detector
from ecglib.filters import resample
from ecglib.io import database_records

FS = 250
PEERS = [name for name in beats.DETECTORS if name != "default"]


@pytest.fixture(scope="module")
def simulation():
    return phantom.simulate(heart_rate=70, duration=30, fs=FS, muscle_snr_db=40)


@pytest.fixture
def lead(simulation):
    return simulation.recording.lead("II").copy()


@pytest.fixture
def truth(simulation):
    return simulation.truth["r_peak"].to_numpy()


@pytest.mark.parametrize("method", beats.DETECTORS)
def test_every_detector_finds_the_cardiologists_beats(data_dir, method):
    (record,) = database_records("mitdb", data_dir, records=["100"])
    found = detect_beats(record.read().signal[: 40 * 360, 0], 360, method)
    assert found.dtype == np.int64 and np.all(np.diff(found) > 0)
    score = beats.score_beats(record.beats(), found, 360, start_s=5, unscored=[(39 * 360, 10**6)])
    assert score.tp + score.fn == 42
    assert score.f1 > 97


@pytest.mark.parametrize("method", beats.DETECTORS)
def test_gaps_and_flat_lines_hold_no_beats(lead, truth, method):
    lead[8 * FS : 12 * FS] = np.nan
    lead[15 * FS] = np.inf
    lead[24 * FS :] = lead[24 * FS]
    found = detect_beats(lead, FS, method) / FS
    assert not np.any((found >= 8) & (found < 12) | (found > 24.3))
    spared = [(7.5 * FS, 14 * FS), (23 * FS, 30 * FS)]
    assert beats.score_beats(truth, found * FS, FS, start_s=2, unscored=spared).se > 85


@pytest.mark.parametrize("method", beats.DETECTORS)
@pytest.mark.parametrize("signal", [[], np.ones(2500), np.full((2500, 2), np.nan)], ids=len)
def test_nothing_to_see_gives_no_beats(signal, method):
    found = detect_beats(signal, FS, method)
    assert found.shape == (0,) and found.dtype == np.int64


@pytest.mark.parametrize("method", PEERS)
def test_peers_take_two_seconds_at_a_fractional_rate(lead, method):
    found = detect_beats(lead[:500], 250.4, method)
    assert 1 <= len(found) <= 5 and found.max() < 500


@pytest.mark.parametrize("fs", [50, 2000])
@pytest.mark.parametrize(
    "method", ["hamilton2002", "kalidas2017", "khamis2016", "xqrs", "gqrs", "sleepecg"]
)
def test_peers_find_the_cardiologists_beats_at_low_and_high_rates(data_dir, method, fs):
    (record,) = database_records("mitdb", data_dir, records=["103"])
    lead = resample(record.read().signal[: 20 * 360, 0], 360, fs)
    found = detect_beats(lead, fs, method) * 360 / fs
    score = beats.score_beats(record.beats(), found, 360, start_s=1, unscored=[(19 * 360, 10**6)])
    assert score.f1 > 90


def test_a_single_lead_method_skips_a_dead_lead(lead):
    leads = np.column_stack([np.zeros_like(lead), lead])
    alone = detect_beats(pd.Series(lead), FS, "sleepecg")
    assert len(alone) > 30
    assert np.array_equal(detect_beats(leads, FS, "sleepecg"), alone)


def test_own_function_gets_unbroken_copies_and_its_positions_are_shifted_back(lead):
    lead[1000:2000] = lead[3000] = np.nan
    before, given = lead.copy(), []

    def mine(signal, fs):
        given.append((len(signal), bool(np.isfinite(signal).all()), type(fs)))
        signal[:] = 0
        return [300.4, 10, 10, np.nan]

    assert detect_beats(lead, 250.0, mine).tolist() == [10, 300, 2010, 2300]
    assert given == [(1000, True, int), (5500, True, int)]
    assert np.array_equal(lead, before, equal_nan=True)


def test_own_function_may_ask_for_all_leads(simulation):
    def mine(signal, fs):
        return [signal.shape[1]]

    mine.all_leads = True
    assert detect_beats(simulation.recording.signal, FS, mine).tolist() == [12]


def test_own_function_by_name(lead):
    by_name = detect_beats(lead, FS, "sleepecg:detect_heartbeats")
    assert len(by_name) > 30
    assert np.array_equal(by_name, detect_beats(lead, FS, "sleepecg"))


@pytest.mark.parametrize(
    ("returned", "words"),
    [
        (None, "NoneType"),
        ({"ECG_R_Peaks": [1]}, "dict"),
        ((np.arange(3), {"peak_heights": []}), "tuple"),
        (np.ones((3, 2)), "shape"),
        (7, "shape"),
        (np.arange(7500) % 200 == 0, "mask"),
        ((np.arange(7500) % 200 == 0).astype(int), "mask"),
        ([-5, 100], "7500 samples"),
        ([100, 7500], "7500 samples"),
        ([100, np.inf], "7500 samples"),
        ([0.85, 1.7, 2.56], "seconds"),
    ],
)
def test_a_wrong_result_is_explained(lead, returned, words):
    with pytest.raises(EcgError, match=words):
        detect_beats(lead, FS, lambda signal, fs: returned)


def test_a_crash_names_the_function_and_keeps_its_cause(lead):
    def broken(signal, fs):
        return 1 / 0

    with pytest.raises(EcgError, match=r"'broken' failed .*ZeroDivisionError") as caught:
        detect_beats(lead, FS, broken)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_bad_input_is_refused(simulation, lead):
    with pytest.raises(EcgError, match="too low"):
        detect_beats(lead, 1 / FS)
    with pytest.raises(EcgError, match="transpose"):
        detect_beats(simulation.recording.signal.T, FS)
    with pytest.raises(EcgError, match=r"recording\.signal"):
        detect_beats(simulation.recording, FS)
    with pytest.raises(EcgError, match="did you mean 'pantompkins1985'"):
        check_detector("pantompkins")
    with pytest.raises(EcgError, match="Unknown detector None"):
        detect_beats(lead, FS, None)


def test_checking_a_name_loads_no_heavy_library():
    code = (
        "import sys, ecglib.beats, ecglib.waves;"
        "print({'scipy.signal', 'neurokit2', 'wfdb', 'onnxruntime'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("method", ["kujala2023", "pyysing2018", "mellestrand2017"])
@pytest.mark.parametrize(("fs", "gain"), [(128, 1), (360, -1), (1000, 1000)])
def test_thesis_detectors_ignore_rate_sign_and_scale(method, fs, gain):
    simulation = phantom.simulate(heart_rate=70, duration=15, fs=fs)
    found = detect_beats(gain * simulation.recording.lead("II"), fs, method)
    assert beats.score_beats(simulation.truth["r_peak"], found, fs, window_ms=30).f1 == 100


def test_each_setting_of_the_peak_finder_acts():
    t = np.arange(2500)
    shapes = [(300, 1.0, 4), (700, 0.5, 4), (1100, 1.0, 30), (1500, 1.0, 4), (1540, 0.8, 4)]
    signal = sum(h * np.exp(-0.5 * ((t - at) / sd) ** 2) for at, h, sd in shapes)

    def peaks(**settings):
        return beats.find_r_peaks(signal, FS, clean=False, **settings).tolist()

    assert peaks() == [300, 700, 1500]
    assert peaks(min_height=0.6) == peaks(min_prominence=0.6) == [300, 1500]
    assert peaks(max_width_ms=400) == [300, 700, 1100, 1500]
    assert peaks(min_distance_ms=100) == [300, 700, 1500, 1540]
    assert peaks(polarity="negative") == []
    with pytest.raises(EcgError, match="max_width_ms"):
        peaks(max_width_ms=-1)


def spikes(times_s, heights, fs=FS):
    t = np.arange(round((max(times_s) + 1) * fs)) / fs
    return sum(
        h * np.exp(-(((t - at) / 0.015) ** 2)) for at, h in zip(times_s, heights, strict=True)
    )


def test_the_peak_finders_distance_drops_t_waves_and_keeps_a_fast_run():
    slow = np.r_[1:9, 12:20].astype(float)
    run = 9 + 0.28 * np.arange(8)  # 214 bpm, so nearer to each other than the T waves are
    r_peaks, t_waves = np.r_[slow, run], slow + 0.32
    signal = spikes([*r_peaks, *t_waves], [1] * len(r_peaks) + [0.6] * len(t_waves))

    def found(**settings):
        return (beats.find_r_peaks(signal, FS, clean=False, **settings) / FS).tolist()

    assert (
        found() == found(min_distance_ms=200, min_distance_rr=0.7) == pytest.approx(sorted(r_peaks))
    )
    every = pytest.approx(sorted([*r_peaks, *t_waves]))
    assert found(min_distance_rr=0) == every and found(min_distance_ms=200) == every
    with pytest.raises(EcgError, match="min_distance_rr"):
        found(min_distance_rr=360)


@pytest.mark.parametrize(("bpm", "species", "fs"), [(200, "human", 250), (140, "mouse", 3250)])
def test_the_peak_finder_follows_fast_hearts(bpm, species, fs):
    simulation = phantom.simulate(heart_rate=bpm, duration=10, fs=fs / beats.time_scale(species))
    found = detect_beats(simulation.recording.lead("II"), fs, "kujala2023", species=species)
    assert beats.score_beats(simulation.truth["r_peak"], found, fs, window_ms=20).f1 == 100
