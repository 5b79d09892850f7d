import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import find_peaks

from ecglib import _networks, io, phantom
from ecglib.beats import _model_card
from ecglib.beats._network import network_detect
from ecglib.recording import POINTS
from ecglib.waves._network import network_delineate, network_delineate_leads
from ecglib.waves._scoring import point_errors

FS = 500


@pytest.fixture(scope="module")
def heart():
    return phantom.simulate(heart_rate=66, duration=15, fs=FS, individual=3, muscle_snr_db=35)


@pytest.fixture
def lead(heart):
    return heart.recording.select(["II"]).signal.copy()


def assert_in_order(table, length):
    for row in table.to_numpy():
        present = row[np.isfinite(row)]
        assert (np.diff(present) >= 0).all()
        assert present[0] >= 0 and present[-1] < length


def test_global_boundaries_match_the_phantoms_truth(heart):
    found = network_delineate(heart.recording.signal, FS)
    assert list(found) == list(POINTS)
    errors_ms = (found - heart.truth[list(POINTS)]).iloc[1:-1] * 1000 / FS
    assert errors_ms.notna().all(axis=None)
    assert errors_ms.drop(columns=["r_peak", "t_on"]).abs().max(axis=None) < 20


def test_the_rows_are_the_detectors_beats(heart, lead):
    np.testing.assert_array_equal(network_delineate(lead, FS).r_peak, network_detect(lead, FS))


def test_gain_and_polarity_do_not_matter(lead):
    pd.testing.assert_frame_equal(
        network_delineate(-300 * lead, FS), network_delineate(lead, FS), atol=0.1
    )


@pytest.mark.parametrize(("fs", "limit_ms"), [(100, 10), (256.4, 3), (2000, 3)])
def test_two_rates_give_the_same_boundaries(fs, limit_ms):
    def times_ms(rate):
        recording = phantom.simulate(heart_rate=70, fs=rate, individual=4).recording
        return network_delineate(recording.select(["II"]).signal, rate) * 1000 / rate

    assert (times_ms(fs) - times_ms(FS)).abs().mean().max() < limit_ms


@pytest.mark.parametrize("rate", [30, 60, 120, 160])
def test_every_wave_is_found_from_slow_to_fast(rate):
    heart = phantom.simulate(heart_rate=rate, duration=12, individual=6)
    found = network_delineate(heart.recording.select(["II"]).signal, FS)
    errors_ms = (found - heart.truth[list(POINTS)]).iloc[1:-1] * 1000 / FS
    assert (errors_ms[["p_peak", "qrs_on", "qrs_off", "t_peak"]].abs() < 25).all(axis=None)


@pytest.mark.parametrize("rhythm", ["atrial_fibrillation", "ventricular_tachycardia"])
def test_an_absent_p_wave_is_not_invented(rhythm):
    recording = phantom.simulate(rhythm, duration=20, individual=8).recording
    found = network_delineate(recording.select(["II"]).signal, FS)
    assert found.p_peak.notna().mean() < 0.05
    assert found.qrs_on.notna().mean() > 0.95


@given(st.sampled_from(phantom.RHYTHMS), st.integers(0, 99), st.floats(-5, 30), st.integers(1, 3))
def test_points_are_in_order_whatever_the_signal(rhythm, seed, snr_db, count):
    heart = phantom.simulate(rhythm, duration=5, fs=250, seed=seed, motion_snr_db=snr_db)
    signal = heart.recording.signal[seed:, :count]
    assert_in_order(network_delineate(signal, 250), len(signal))


@pytest.mark.parametrize("length", [0, 3, 5000])
@pytest.mark.parametrize("value", [0.0, np.nan])
def test_no_beats_give_an_empty_table(length, value):
    found = network_delineate(np.full((length, 2), value), FS)
    assert list(found) == list(POINTS)
    assert found.empty


def test_a_wave_cut_by_a_gap_or_an_end_is_missing(heart, lead):
    truth = heart.truth
    lead[int(truth.t_peak[5]) : int(truth.p_peak[6])] = np.nan
    found = network_delineate(lead[: int(truth.t_peak[10])], FS)
    assert found.loc[[5, 10], ["t_on", "t_peak", "t_off"]].isna().all(axis=None)
    assert found.loc[6, ["p_on", "p_peak", "p_off"]].isna().all()
    assert found.loc[[4, 7]].notna().all(axis=None)


def test_dead_leads_keep_their_rows_and_leave_the_global_boundaries(heart):
    signal = heart.recording.signal.copy()
    intact = network_delineate(signal, FS)
    signal[:, 0], signal[:, 7] = 0, np.nan
    signal[:, 3] = np.random.default_rng(0).normal(0, 0.2, len(signal))
    tables = network_delineate_leads(signal, FS)
    assert {len(table) for table in tables} == {len(intact)}
    assert tables[0].drop(columns="r_peak").isna().all(axis=None)
    shift_ms = (network_delineate(signal, FS) - intact).drop(columns="r_peak").abs() * 1000 / FS
    assert shift_ms.mean().max() < 8


@pytest.mark.parametrize("threads", ["1", "3"])
def test_chunks_tiles_and_threads_leave_no_seams(monkeypatch, threads):
    heart = phantom.simulate(duration=150, fs=250, pvc_fraction=0.1, muscle_snr_db=20)
    lead = heart.recording.select(["II"]).signal
    whole = network_delineate(lead, 250)
    monkeypatch.setattr(_networks, "CHUNK_BLOCKS", 61)
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    pd.testing.assert_frame_equal(network_delineate(lead, 250), whole, atol=0.02, rtol=0)


def test_unseen_ludb_records_agree_with_their_labels(data_dir):
    limits_ms = {"p_on": 17, "p_off": 15, "qrs_on": 10, "qrs_off": 12, "t_on": 25, "t_off": 23}
    outcomes = {point: [] for point in limits_ms}
    for record in io.database_records(
        "ludb", data_dir, records=_model_card.records("ludb", "test")
    ):
        recording, labels = record.read(), record.waves()
        for name in ("II", "V5"):
            found = network_delineate(recording.select([name]).signal, recording.fs)
            for point, rows in outcomes.items():
                rows.append(point_errors(labels[labels.lead == name], found, recording.fs, point))
    for point, rows in outcomes.items():
        errors_ms = np.concatenate([row[0] for row in rows])
        wrong = sum(fp + fn for _, fp, fn in rows)
        assert 2 * len(errors_ms) / (2 * len(errors_ms) + wrong) > 0.96, point
        assert abs(errors_ms.mean()) < 5, point
        assert errors_ms.std() < limits_ms[point], point


@pytest.mark.parametrize(("rate", "fs"), [(160, 500), (170, 250), (180, 1000)])
def test_the_end_of_a_t_wave_is_no_p_wave_in_svt(rate, fs):
    recording = phantom.simulate("svt", rate, duration=8, fs=fs, individual=rate % 160).recording
    for leads in (["II"], ["V2"], ["I", "aVF", "V5"]):
        assert network_delineate(recording.select(leads).signal, fs).p_peak.isna().all()


@pytest.mark.parametrize(("rate", "fs", "sign"), [(140, 1000, 1), (130, 250, -1), (150, 500, 1)])
def test_regression_guard_plain_p_waves_of_a_simulated_fast_heart(rate, fs, sign):
    import neurokit2

    lead = neurokit2.ecg_simulate(heart_rate=rate, noise=0, sampling_rate=fs, random_state=2)
    found = network_delineate(sign * lead[:, None], fs)
    assert found.p_peak.notna().mean() >= 0.9
    assert_in_order(found, len(lead))
    # The simulator's P wave is the last hump before each complex.
    humps = find_peaks(lead, prominence=0.03)[0]
    found = found.dropna(subset="p_peak")
    true = humps[np.searchsorted(humps, found.r_peak - 0.03 * fs) - 1]
    assert np.abs(found.p_peak - true).median() < 0.012 * fs
