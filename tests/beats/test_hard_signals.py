"""Artefacts, odd shapes and heavy noise. The hearts are of records that training never saw."""

from functools import cache

import numpy as np
import pytest
from scipy import signal as sps

from ecglib import beats, detect_beats, io, noise, phantom
from ecglib.beats._network import first_pass
from ecglib.filters import resample


@cache
def _read(data_dir, database, name):
    (record,) = io.database_records(database, data_dir, records=[name])
    return record.read().signal[:, 0], record.beats() if database == "mitdb" else None


def holter(data_dir, name, duration_s, fs=360):
    lead, labels = _read(data_dir, "mitdb", name)
    truth = labels["sample"].to_numpy()
    stop = truth[np.searchsorted(truth, duration_s * 360)] - 70
    return resample(lead[:stop], 360, fs).copy(), np.rint(truth[truth < stop] * fs / 360).astype(
        int
    )


def mistakes(truth, found, fs, **options):
    score = beats.score_beats(truth, found, fs, **options)
    return score.fp, score.fn


@pytest.mark.parametrize(
    ("name", "fs", "noise_uv", "step_uv", "then_fs"),
    [
        ("103", 360, 1, 5, 360),
        ("100", 1000, 0.8, 5, 1000),
        ("213", 128, 2, 10, 128),
        ("123", 250, 3, 1, 250),
        ("103", 360, 1, 5, 500),
    ],
)
def test_an_idle_input_after_an_ecg_has_no_beats(data_dir, name, fs, noise_uv, step_uv, then_fs):
    lead, truth = holter(data_dir, name, 60, fs)
    idle = np.random.default_rng(0).normal(0, noise_uv, 300 * fs)
    lead = np.r_[lead, lead[-1] + np.round(idle / step_uv) * step_uv / 1000]
    found = detect_beats(resample(lead, fs, then_fs), then_fs)
    assert mistakes(truth * then_fs / fs, found, then_fs) == (0, 0)


@pytest.mark.parametrize("noise_steps", [0.16, 0.2, 0.4])
def test_an_idle_input_alone_has_no_beats(noise_steps):
    counts = np.round(np.random.default_rng(1).normal(0, noise_steps, 120 * 250))
    assert len(detect_beats(counts, 250)) == 0


def test_an_ecg_whose_gain_falls_a_hundredfold_keeps_its_beats(data_dir):
    lead, truth = holter(data_dir, "221", 120)  # fibrillation, with ventricular beats
    lead -= np.median(lead)
    lead[60 * 360 :] /= 100
    assert sum(mistakes(truth, detect_beats(lead, 360), 360, unscored=[(58 * 360, 62 * 360)])) <= 1


@pytest.mark.parametrize("width", [1, 10])
def test_a_pulse_generators_pulses_are_beats(width):
    lead = (np.arange(5000) % 400 >= 200) & (np.arange(5000) % 400 < 200 + width)
    assert len(detect_beats(lead * 1.0, 500)) == 12


@pytest.mark.parametrize(
    ("name", "fs", "height_mv", "duration_s", "shape"),
    [
        ("103", 360, 300, 10, "sine"),
        ("100", 1000, 300, 10, "square"),
        ("213", 128, 5000, 40, "random"),
        ("123", 250, 40, 4, "square"),
        ("234", 500, 20, 20, "random"),
    ],
)
def test_beats_return_within_2_s_of_huge_swings(data_dir, name, fs, height_mv, duration_s, shape):
    lead, truth = holter(data_dir, name, 120, fs)
    phase = 2 * np.pi * 1.3 * np.arange(duration_s * fs) / fs
    knots = np.random.default_rng(0).uniform(-1, 1, 2000)
    random = np.interp(phase, np.arange(2000), knots)
    swings = {"sine": np.sin(phase), "square": sps.square(phase), "random": random}[shape]
    lead[40 * fs : (40 + duration_s) * fs] += height_mv * swings
    blind = [(38 * fs, (42 + duration_s) * fs)]
    assert mistakes(truth, detect_beats(lead, fs), fs, unscored=blind) == (0, 0)


@pytest.mark.parametrize(
    ("name", "fs", "spike_mv", "before_ms"),
    [
        ("103", 1000, [20, 20], 200),
        ("103", 1000, [100, 100], 200),
        ("100", 2000, [-300, -300, 60, 60], 160),
        ("123", 500, [8], 200),
        ("213", 360, [50], 50),
        ("234", 250, [-30], 250),
        ("100", 1000, [4, 4], 200),
    ],
)
def test_pacing_spikes_are_not_beats(data_dir, name, fs, spike_mv, before_ms):
    lead, truth = holter(data_dir, name, 40, fs)
    for at in truth[1:] - round(before_ms * fs / 1000):
        lead[at : at + len(spike_mv)] += spike_mv
    assert mistakes(truth, detect_beats(lead, fs), fs, window_ms=25) == (0, 0)


def with_tall_t_waves(lead, truth, fs, times, width_s, delay_s):
    height = np.median(np.abs(lead[truth] - np.median(lead)))
    lags = (np.arange(len(lead))[:, None] - truth) / fs - delay_s
    return lead + times * height * np.exp(-0.5 * (lags / width_s) ** 2).sum(axis=1)


@pytest.mark.parametrize(
    ("name", "fs", "times", "width_s", "delay_s"),
    [
        ("103", 360, 3, 0.04, 0.25),
        ("100", 250, 3, 0.03, 0.3),
        ("111", 500, 3, 0.04, 0.28),
        ("212", 128, -3, 0.035, 0.24),
        ("121", 360, 4, 0.05, 0.3),
    ],
)
def test_t_waves_three_times_r(data_dir, name, fs, times, width_s, delay_s):
    lead, truth = holter(data_dir, name, 90, fs)
    found = detect_beats(with_tall_t_waves(lead, truth, fs, times, width_s, delay_s), fs)
    assert sum(mistakes(truth, found, fs)) < 0.01 * len(truth)


def in_noise(data_dir, lead, truth, fs, snr_db, kind="em"):
    """Add noise that training never used, after one clean minute."""
    if kind == "em":
        added = resample(_read(data_dir, "nstdb", "em")[0][: 360 * 400], 360, fs)
    else:
        added = noise.synthetic_noise("em", len(lead), fs)
    schedule = np.arange(len(lead)) > 60 * fs
    return noise.add_noise(
        lead, added, fs, snr_db, definition="nst", beats=truth, schedule=schedule
    )


def test_regression_guard_noise_stress_records_118_and_119(data_dir):
    motion, counts = _read(data_dir, "nstdb", "em")[0], []
    for name in ("118", "119"):
        lead, labels = _read(data_dir, "mitdb", name)
        for snr_db in (24, 18, 12, 6, 0, -6):
            options = {"definition": "nst", "beats": labels, "schedule": "nst"}
            found = detect_beats(noise.add_noise(lead, motion, 360, snr_db, **options), 360)
            score = beats.score_beats(labels, found, 360)
            counts.append((score.tp, score.fp + score.fn))
    right, wrong = np.sum(counts, axis=0)
    assert 200 * right / (2 * right + wrong) >= 95


@pytest.mark.parametrize(
    ("name", "fs", "kind"), [("221", 128, "em"), ("233", 1000, "em"), ("210", 250, "simulated")]
)
def test_the_second_pass_helps_in_irregular_rhythms(data_dir, name, fs, kind):
    lead, truth = holter(data_dir, name, 200, fs)
    noisy = in_noise(data_dir, lead, truth, fs, 0, kind)
    before = sum(mistakes(truth, first_pass(noisy[:, None], fs).beats, fs))
    assert sum(mistakes(truth, detect_beats(noisy, fs), fs)) < 0.7 * before


@pytest.mark.parametrize("lost", [1, 6])
def test_rhythm_does_not_fill_pauses_in_noise(data_dir, lost):
    lead, truth = holter(data_dir, "103", 300)
    gone = np.concatenate([truth[at : at + lost] for at in range(80, len(truth) - 10, 14)])
    for at in gone:  # the P waves stay, as in a block
        lead[at - 25 : at + 170] = np.linspace(lead[at - 25], lead[at + 170], 195)
    kept = np.setdiff1d(truth, gone)
    noisy = in_noise(data_dir, lead, kept, 360, 0)
    filled = [
        len(beats.match_beats(gone, found, 360)[0])
        for found in (first_pass(noisy[:, None], 360).beats, detect_beats(noisy, 360))
    ]
    assert filled[1] <= filled[0] + 1  # a jolt may fall where a beat was due


def test_confidence_is_high_when_clean_and_low_for_false_beats(data_dir):
    lead, truth = holter(data_dir, "212", 380)
    noisy = in_noise(data_dir, lead, truth, 360, -6)
    found = detect_beats(noisy, 360)
    confidence = beats.beat_confidence(noisy, 360, found)
    false = np.isin(found, beats.score_beats(truth, found, 360).false)
    assert confidence[found < 50 * 360].min() > 0.9
    assert false[confidence < 0.9].mean() > 3 * false[confidence >= 0.9].mean()


@pytest.mark.parametrize(("rate", "fs"), [(290, 500), (240, 128), (200, 1000)])
def test_a_clean_tachycardia_is_of_good_quality(rate, fs):
    recording = phantom.simulate("svt", rate, duration=20, fs=fs).recording.select(["II", "V5"])
    assert beats.signal_quality(recording).quality.min() > 0.5


@pytest.mark.parametrize("noise", [{}, {"motion_snr_db": 6}])
@pytest.mark.parametrize("individual", [2, 4, 6])
def test_an_ectopic_beat_that_some_of_many_leads_hide_is_kept(individual, noise):
    heart = phantom.simulate("pvc", duration=30, fs=250, individual=individual, **noise)
    found = detect_beats(heart.recording.signal, 250)
    score = beats.score_beats(heart.truth["r_peak"], found, 250)
    assert (score.fn, score.fp) == (0, 0)
