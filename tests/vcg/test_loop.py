from dataclasses import replace

import numpy as np
import pytest

from ecglib import EcgError, Recording, phantom, representative_loop, to_vcg, vcg
from ecglib.beats._cutting import align_beats, cut_beats
from ecglib.io import database_records
from ecglib.leads import FRANK
from ecglib.stages.qrs_loop import RecordLoop
from ecglib.stages.qrs_loop._cohort import TUNED_ON
from ecglib.vcg._loop import delta_max, shifted_copies, synchronise_beats, within_fence
from ecglib.vcg._wave_bounds import isoelectric_window, spatial_velocity

STILL = {"breathing": 0, "duration": 24}


def bumps(time_ms):
    return np.stack([np.exp(-(((time_ms - at) / 12) ** 2)) for at in (-6, 0, 9)], axis=-1)


def test_delta_max_is_relative_to_each_axis_and_skips_a_dead_one():
    beats = np.zeros((4, 3, 3))
    beats[:, 1] = [[2, 0.5, 0]] * 3 + [[2, 0.9, 0]]
    assert delta_max(beats) == pytest.approx(100 * 0.3 / 0.6)


def test_the_fence_stands_three_interquartile_ranges_above_the_upper_quartile():
    squares = np.array([1, 1, 1, 1, 2, 2, 3, 3, 3, 8.9, 9.1]) / 100  # quartiles 1 and 3
    beats = np.zeros((22, 3, 3))
    beats[:, 1] = 1
    beats[:, 0, 2] = np.r_[np.sqrt(squares), -np.sqrt(squares)]
    assert list(np.flatnonzero(~within_fence(beats, np.ones(22, bool), 3))) == [10, 21]


@pytest.mark.parametrize("peak", [True, False])
def test_known_delays_are_found_between_samples_and_limited_to_8_ms(peak):
    delays = np.array([0, 0, 0, 0, 0, 1.25, -2.5, 7, 12])
    beats = bumps(np.arange(-80, 81, 4) - delays[:, None])
    shifted, lags_ms = shifted_copies(beats, 5, 250, 8, step_ms=0.25)
    choice = synchronise_beats(shifted, lags_ms, np.ones(9, bool), 3, peak=peak)
    assert lags_ms[choice] == pytest.approx(np.minimum(delays, 8))


def test_alignment_ignores_offsets_and_leaves_a_cut_off_beat_alone():
    true = np.arange(20, 6000, 600)
    signal = (
        sum(bumps(np.arange(6000) - at) for at in true) + (np.arange(6000) + 300)[:, None] // 600
    )
    guessed = true + np.array([4, 0, 0, 9, 0, -17, 0, 0, 3, 0])
    assert list(align_beats(signal, 1000, guessed) - true) == [4] + [0] * 9


def test_a_sloping_pq_segment_gives_no_isoelectric_window():
    time_ms = np.arange(-100, 100)
    assert isoelectric_window(bumps(time_ms), 60, 140, 1000).stop <= 61
    assert isoelectric_window(bumps(time_ms) + 0.01 * time_ms[:, None], 60, 140, 1000) is None


@pytest.mark.parametrize(
    ("fs", "rhythm"), [(128, "sinus"), (360, "left_bundle_branch_block"), (2000, "sinus")]
)
def test_the_loop_is_the_true_qrs_at_any_rate(fs, rhythm):
    simulation = phantom.simulate(rhythm, 75, fs=fs, wander_snr_db=10, mains_mv=0.1, **STILL)
    result, truth = representative_loop(simulation.recording), simulation.truth.iloc[12]
    assert result.mains_hz == pytest.approx(50, abs=0.1)
    assert result.delta_max < 8
    start = result.beats[12] + round(result.time_ms[0] * fs / 1000)
    slack = 0.008 * fs
    assert start <= truth["qrs_on"] + slack
    assert start + len(result.loop) >= truth["qrs_off"] - slack
    assert len(result.loop) <= truth["qrs_off"] - truth["qrs_on"] + 0.07 * fs
    if fs > 128:  # at 128 Hz no single beat is sampled at the loop's instants
        true = to_vcg(simulation.clean).signal[start:][: len(result.loop)]
        assert np.abs(result.loop - true).max() < 0.06 * np.ptp(true)


@pytest.mark.parametrize("rhythm", ["ventricular_ectopics", "bigeminy"])
def test_ectopics_are_rejected_however_many(rhythm):
    simulation = phantom.simulate(rhythm, duration=40, muscle_snr_db=30)
    result = representative_loop(simulation.recording)
    ectopic = (simulation.truth["symbol"] == "V").to_numpy()
    assert ectopic.any()
    assert not result.kept[ectopic].any()
    assert result.kept[~ectopic].mean() > 0.85
    assert result.delta_max < 15 < result.delta_max_all


def test_frank_leads_come_first_and_a_gap_or_dead_axis_does_no_harm():
    ecg = phantom.simulate(**STILL).recording
    xyz = to_vcg(ecg).signal * [-2, 1, 1]
    xyz[3000:3700] = np.nan
    both = Recording(np.hstack([ecg.signal, xyz]), ecg.fs, [*ecg.leads, *FRANK])
    loop = representative_loop(both).loop
    assert loop[:, 0].min() == pytest.approx(np.nanmin(xyz[:, 0]), rel=0.05)
    assert (representative_loop(Recording(xyz * [1, 1, 0], ecg.fs, FRANK)).loop[:, 2] == 0).all()


def test_refusals():
    ecg = phantom.simulate().recording
    for recording, options, message in [
        (ecg.crop(0, 1.8), {}, "too few"),
        (replace(ecg, signal=0 * ecg.signal), {}, "0 whole beats"),
        (replace(ecg, calibrated=False), {}, "not calibrated"),
        (ecg.select(["I", "II"]), {}, "lacks lead V1"),
        (ecg, {"passes": 1.5}, "passes must be a whole number"),
        (ecg, {"method": "kijonka"}, "did you mean 'kijonka2024'"),
    ]:
        with pytest.raises(EcgError, match=message):
            representative_loop(recording, **options)


def test_reduction_factors_reproduce_the_papers_table():
    row = {"diagnosis": "Healthy control", "method": "default", "subject": "a"}
    row |= {"delta_max_all": 20, "delta_max_unsynchronised": 15, "delta_max": 10}
    table = vcg.summarise_loops([RecordLoop(row | {"rejected_percent": 1}, None)])
    assert list(table["reduction_unsynchronised"].round(2)) == [0.25, 0.24, 0.29, 0.31]
    assert list(table["reduction"].round(2)) == [0.5, 0.36, 0.38, 0.41]


def test_regression_guard_default_loops_of_the_ptb_records_it_was_tuned_on(ptb_records):
    assert {record.subject for record in ptb_records} == set(TUNED_ON)
    healthy, rejected = [], []
    for record in ptb_records:
        recording = record.read().select(FRANK)
        result = representative_loop(recording)
        rejected.append(1 - result.kept.mean())
        healthy += [result.delta_max] * (record.info()["diagnosis"] == "Healthy control")
        # Judged on the plain mean of the raw beats: outside the bounds, the vector is at rest.
        mean = np.nanmean(cut_beats(recording.signal, result.beats[result.kept], 200, 200), axis=0)
        speed, (first, last) = (
            spatial_velocity(mean, 1000),
            200 + result.time_ms[[0, -1]].astype(int),
        )
        assert speed[np.r_[first - 10 : first, last : last + 25]].max() < 0.12 * speed.max()
    assert np.mean(rejected) < 0.05
    assert np.median(healthy) <= 12.2


def test_kijonkas_method_is_near_the_published_figure_on_subjects_that_we_never_tuned_on(data_dir):
    names = ["121/s0311lre", "172/s0304lre", "182/s0308lre", "214/s0436_re", "237/s0465_re"]
    records = database_records("ptbdb", data_dir, records=[f"patient{name}" for name in names])
    found = [representative_loop(r.read(), method="kijonka2024").delta_max for r in records]
    assert np.median(found) == pytest.approx(12.2, abs=3)
