import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import linregress

from ecglib import EcgError, Recording, fit_beat_model
from ecglib.io import database_records
from ecglib.leads import INDEPENDENT, STANDARD
from ecglib.phantom import PhantomRecord, simulate
from ecglib.phantom.model import (
    beat_train,
    load_beat_model,
    score_beat_model,
    with_anterior_infarction,
    with_st_t,
)
from ecglib.phantom.model._solver import minimise
from ecglib.stages.beat_model import (
    MEASURES,
    assess_record,
    errors_along_beat,
    errors_by_lead,
    five_gaussians,
    measure_played,
    reconstruction_error,
    regress_on_rate,
    score_unseen,
)
from ecglib.stages.beat_model._per_record import PREDICTORS

STEADY = {"variability": 0, "breathing": 0}


@pytest.fixture(scope="module")
def recording():
    return simulate(heart_rate=70, **STEADY).recording


@pytest.fixture(scope="module")
def model(recording):
    return fit_beat_model(recording)


def distance_mv(model, clean, r_peak):
    """The RMS difference from one true beat, at the best shift and without each lead's offset."""
    starts = round(r_peak) - model.anchor + np.arange(-30, 31)
    windows = clean.signal[starts[:, None] + np.arange(len(model.fitted))]
    return (windows - model.fitted).std(axis=1).mean(axis=1).min()


def test_regression_guard_ptb_records_converge_and_beat_the_gaussians(ptb_records):
    results = {r.name: assess_record(r) for r in ptb_records[::3]}
    table = pd.DataFrame([result.row for result in results.values()])
    assert table["converged"].all()
    assert table["error_mv"].max() < 0.02
    assert (table["error_mv"] < table["gaussians_error_mv"]).all()
    assert (table["unseen_floor_mv"] < table["unseen_waves_mv"]).all()
    assert (table["unseen_waves_mv"] < table["unseen_gaussians_mv"]).all()
    assert table["reconstruction_raw_uv"].median() == pytest.approx(0.196, abs=0.03)  # table 5.1
    assert table["reconstruction_filtered_uv"].median() == pytest.approx(0.080, abs=0.01)
    assert errors_by_lead(results)["waves_mv"].mean() == pytest.approx(table["error_mv"].mean())
    assert (table["reconstruction_filtered_uv"] < table["reconstruction_raw_uv"]).all()


def test_regression_guard_ludb_blocks_fibrillation_and_pacing_are_fitted(data_dir):
    diagnoses = {
        "bundle branch block": [10, 13],
        "fibrillation": [38, 51],
        "pacing": [34, 45],
        "extrasystole": [7, 22],
    }
    for word, names in diagnoses.items():
        records = database_records("ludb", data_dir, records=names)
        assert all(word in " ".join(r.info().values()).lower() for r in records), word
        models = [fit_beat_model(record.read()) for record in records]
        assert all(each.converged and each.rms_error_mv < 0.02 for each in models), word


@pytest.mark.parametrize(
    "settings",
    [
        {"heart_rate": 42},
        {"heart_rate": 140},
        {"rhythm": "left_bundle_branch_block"},
        {"infarction": "anterior", "t_scale": -1},
        {"wander_snr_db": 0, "muscle_snr_db": 12, "mains_mv": 0.2, "duration": 30},
    ],
)
def test_the_model_is_the_true_beat(settings):
    made = simulate(**STEADY | settings)
    model = fit_beat_model(made.recording)
    assert model.converged
    assert distance_mv(model, made.clean, made.truth["r_peak"].iloc[3]) < 0.015


def test_bigeminy_gives_the_sinus_beat_and_the_mean_rate():
    made = simulate("bigeminy", duration=20, **STEADY)
    model = fit_beat_model(made.recording)
    normal = made.truth.query("symbol == 'N'")
    assert model.beats_used <= len(normal)
    assert model.rr_s == pytest.approx(normal["r_peak"].diff().median() / 1000, rel=0.02)
    assert distance_mv(model, made.clean, normal["r_peak"].iloc[3]) < 0.03


def test_fibrillation_has_no_p_wave():
    model = fit_beat_model(simulate("atrial_fibrillation", duration=30).recording)
    assert np.isnan(model.points["p_on"])


@pytest.mark.parametrize("fs", [128, 360.5, 2000])
def test_the_rate_of_sampling_hardly_matters(model, fs):
    other = fit_beat_model(simulate(heart_rate=70, fs=fs, **STEADY).recording)
    shifts = np.arange(-0.04, 0.04, 0.001)
    assert len(other.template) == pytest.approx(fs * 60 / 70, abs=3)
    assert min((other.evaluate(model.time_s + s) - model.fitted).std() for s in shifts) < 0.015


def test_gaps_eight_leads_and_a_dead_lead_are_borne(recording, model):
    signal = recording.select(INDEPENDENT).signal.copy()
    signal[:300] = signal[2000:2600] = np.nan
    signal[:, -1] *= 0
    other = fit_beat_model(Recording(signal, 500, INDEPENDENT))
    assert not other.fitted[:, -1].any()
    assert np.ptp(other.fitted, axis=0)[:-1] == pytest.approx(
        np.ptp(model.fitted, axis=0)[:-1], abs=0.05
    )


def test_alike_beats_are_all_kept(model):
    assert model.beats_used >= model.beats_found - 1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda r: r.signal, "not a ndarray"),
        (lambda r: r.select(STANDARD[:7]), "lacks lead V2"),
        (lambda r: replace(r, calibrated=False), "needs mV"),
        (lambda r: replace(r, signal=0 * r.signal), "0 detectable beats"),
        (
            lambda r: replace(r, signal=r.signal * np.r_[np.ones(11), np.nan]),
            "no samples in lead V6",
        ),
    ],
)
def test_refusals(recording, change, words):
    with pytest.raises(EcgError, match=words):
        fit_beat_model(change(recording))


@given(heart_rate=st.floats(20, 220))
def test_at_any_rate_the_leads_agree_qt_follows_and_the_beat_ends(model, heart_rate):
    rr_s, time_s = 60 / heart_rate, np.arange(-1, 2, 0.002)
    beat, points = model.evaluate(time_s, rr_s), model.boundaries(rr_s)
    start, stop = model.support(rr_s)
    assert beat[:, 0] + beat[:, 2] == pytest.approx(beat[:, 1], abs=1e-12)
    assert not beat[(time_s < start) | (time_s > stop)].any()
    assert np.abs(np.diff(beat[time_s > points["qrs_off"] + 0.03], axis=0)).max() < 0.06

    qtc = (model.points_s["t_off"] - model.points_s["qrs_on"]) / model.rr_s ** (1 / 3)
    assert points["t_off"] - points["qrs_on"] == pytest.approx(qtc * rr_s ** (1 / 3))
    after = time_s > points["qrs_off"] + 0.04
    assert time_s[after][beat[after, 1].argmax()] == pytest.approx(points["t_peak"], abs=0.03)


def test_played_at_another_rate_it_is_the_heart_at_that_rate(model):
    made = simulate(heart_rate=45, **STEADY)
    time_s = (np.arange(5000) - made.truth["r_peak"].iloc[0]) / 500
    inside = slice(1000, 4000)
    errors = [
        (beat_train(model, time_s[inside] + shift, 45) - made.clean.signal[inside]).std()
        for shift in np.arange(-0.04, 0.04, 0.002)
    ]
    assert min(errors) < 0.025


def test_the_infarction_shifts_st_by_the_thesiss_table(model):
    at = model.points_s["qrs_off"] + 0.06
    shift = (with_anterior_infarction(model).evaluate(at) - model.evaluate(at))[0]
    assert shift == pytest.approx([0.1, 0, -0.1, -0.05, 0.1, -0.05, 0.2, 0.4, 0.6, 0.4, 0.1, 0])


@pytest.mark.parametrize("heart_rate", [40, 110])
def test_the_phantom_holds_a_models_pr_as_the_model_does(model, heart_rate):
    points = model.boundaries(60 / heart_rate)
    played = simulate(source=model, heart_rate=heart_rate, fs=1000, duration=4, **STEADY)
    beat = played.truth.iloc[1]
    for point in ("p_on", "p_off", "t_off"):
        expected_ms = 1000 * (points[point] - points["qrs_on"])
        assert beat[point] - beat["qrs_on"] == pytest.approx(expected_ms, abs=1.01)
    measured = measure_played(model, [heart_rate]).iloc[0]
    assert measured["pr_measured_ms"] == pytest.approx(158, abs=12)  # the source's, at 70 bpm


def test_st_and_t_change_in_the_named_leads_alone_and_the_phantom_plays_them(model):
    changed = with_st_t(model, st_mv={"v2": 0.3, "III": -0.1, "I": 0.0}, t_scale={"V5": -2})
    before, after = (simulate(source=m, heart_rate=70, **STEADY) for m in (model, changed))
    beat, change = before.truth.iloc[2], after.clean.signal - before.clean.signal
    shift = dict(zip(STANDARD, change[int(beat["qrs_off"]) + 30], strict=True))
    assert [shift[lead] for lead in ("V2", "III", "II")] == pytest.approx(
        [0.3, -0.1, -0.1], abs=0.01
    )
    assert np.abs(change[:, [0, 6, 8, 9, 11]]).max() < 1e-9
    peak, j_point = int(beat["t_peak"]), int(beat["qrs_off"])
    assert after.clean.lead("V5")[peak] == pytest.approx(
        -2 * before.clean.lead("V5")[peak], rel=0.1
    )
    assert abs(change[j_point, 10]) < 0.01


def test_t_can_be_inverted_in_a_derived_lead_or_in_all(model):
    at = model.points_s["t_peak"]
    assert with_st_t(model, t_scale={"aVF": -1}).evaluate(at)[0, 5] == pytest.approx(
        -model.evaluate(at)[0, 5]
    )
    doubled = with_st_t(model, t_scale=dict.fromkeys(STANDARD, 2))
    assert doubled.evaluate(at) == pytest.approx(2 * model.evaluate(at))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"st_mv": {"I": 0.1, "II": 0.1, "III": 0.1}}, "I, II and III together"),
        ({"t_scale": {"II": -1, "III": -1, "I": 1}}, "Name only two"),
        ({"st_mv": {"V7": 0.1}}, "V7"),
        ({"st_mv": {"V1": 0.1, "v1": 0.2}}, "twice"),
        ({"t_mv": {"V1": float("nan")}}, "t_mv"),
    ],
)
def test_impossible_changes_are_refused(model, changes, words):
    with pytest.raises(EcgError, match=words):
        with_st_t(model, **changes)


def test_the_score_finds_the_noise_and_the_change_that_were_planted(model):
    same = simulate(heart_rate=70, seed=1, **STEADY).recording
    noisy = simulate(heart_rate=70, muscle_snr_db=14, **STEADY)
    noise_mv = (noisy.recording.signal - noisy.clean.signal).std(axis=0).mean()
    assert score_beat_model(model, same.crop(1.3)).floor_mv < 0.004
    assert score_beat_model(model, noisy.recording).beat_floor_mv == pytest.approx(
        noise_mv, rel=0.15
    )
    larger = simulate(heart_rate=70, amplitude=1.5, fs=1000, **STEADY).recording
    half_mv = 0.5 * np.sqrt(np.mean(model.template**2, axis=0)).mean()
    assert score_beat_model(model, larger).error_mv == pytest.approx(half_mv, rel=0.1)


def test_the_second_half_is_not_seen_by_the_fit_that_it_tests():
    steps = [{"at_s": 7.8, "t_scale": -1}]
    row = assess_record(PhantomRecord("turns", {"duration": 16, "protocol": steps, **STEADY})).row
    upright, inverted = (simulate(t_scale=k, **STEADY).clean.signal[1000:2000] for k in (1, -1))
    true_mv = np.sqrt(np.mean((upright - inverted) ** 2, axis=0)).mean()
    assert [row["unseen_waves_mv"], row["unseen_floor_mv"]] == pytest.approx(
        [true_mv] * 2, rel=0.15
    )


def test_a_record_too_short_to_halve_is_fitted_but_not_scored():
    result = assess_record(PhantomRecord("short", {"duration": 3.2}))
    assert result.unseen is None and np.isnan(result.row["unseen_waves_mv"])


def test_the_interval_of_the_score_counts_subjects_and_not_records():
    errors = {
        f"{how}_{name}_mv": np.arange(1, 8) / 1000
        for how in ("unseen", "single")
        for name in PREDICTORS
    }
    table = pd.DataFrame({"subject": list("abcdefg"), **errors})
    once, often = (score_unseen(pd.concat([table] * n, ignore_index=True), seed=0) for n in (1, 9))
    columns = ["unseen_uv", "unseen_low", "unseen_high"]
    assert once.loc["waves", columns].tolist() == pytest.approx([4, 2, 6])
    assert often[columns].equals(once[columns])
    assert score_unseen(table.assign(subject="a"), seed=0)["unseen_low"].isna().all()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_baseline_recovers_a_beat_made_of_five_gaussians(model, sign):
    p, time_s = model.points_s, model.time_s
    third = (p["qrs_off"] - p["qrs_on"]) / 3
    waves = [
        (0.15, (p["p_on"] + p["p_off"]) / 2, 0.06),
        *((a, p["qrs_on"] + k * third, 0.025) for a, k in ((-0.2, 0.6), (1.2, 1.5), (-0.4, 2.4))),
        (0.3, (p["t_on"] + p["t_off"]) / 2, 0.09),
    ]
    lead = sign * sum(a * np.exp(-((time_s - c) ** 2) / (0.07767 * w**2)) for a, c, w in waves)
    fitted, converged = five_gaussians(replace(model, template=np.tile(lead[:, None], 12)))
    assert converged
    assert np.abs(fitted[:, 0] - lead).max() < 0.02


def test_the_solver_keeps_its_bounds_and_admits_failure():
    def rosenbrock(x):
        residual = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
        jacobian = np.array([[-20 * x[0], 10], [-1, 0]])
        return residual @ residual, residual @ jacobian, jacobian.T @ jacobian

    found, converged = minimise(
        rosenbrock, np.array([-1.2, 1]), np.full(2, -2), np.array([0.5, 2]), 1e-9
    )
    assert converged
    assert found == pytest.approx([0.5, 0.25], abs=1e-5)

    def endless(x):
        return 1 / x[0], -np.ones(1), np.full((1, 1), 1 / x[0])

    assert not minimise(endless, np.ones(1), np.ones(1), np.full(1, np.inf), 1e-9)[1]


def test_reconstruction_error_is_what_breaks_einthovens_law(recording):
    assert reconstruction_error(recording) < 1e-9
    limbs = recording.select(["I", "II", "III"])
    off = replace(limbs, signal=limbs.signal + np.array([0.3, 0, 0]))
    assert reconstruction_error(off) == pytest.approx(0.1)
    six = recording.select(STANDARD[:6])
    off = replace(six, signal=six.signal + np.eye(6)[3])
    # Leverage of aVR: its lead vector has 3/4 of the power of lead I, of 21/4 in all, over 2 axes.
    assert reconstruction_error(off) == pytest.approx(np.sqrt((1 - 2 * 3 / 21) / 6))
    assert np.isnan(reconstruction_error(recording.select(INDEPENDENT)))


def test_errors_along_the_beat_place_a_planted_fault():
    result = assess_record(PhantomRecord("heart", {"duration": 10}))
    result.gaussians[result.model.anchor + 100, 7] += 5
    along = errors_along_beat({"heart": result}).query("model == 'gaussians'")
    assert along.loc[along["V2"].idxmax(), "time_ms"] == 200


def test_regression_counts_each_subject_once():
    rate = np.array([50.0, 60, 75, 90, 110])
    qt = 520 - 1.8 * rate + np.array([5, -8, 3, 6, -4])
    table = pd.DataFrame(
        {"subject": list("abcde"), "heart_rate": rate, **dict.fromkeys(MEASURES, qt)}
    )
    row, expected = regress_on_rate(pd.concat([table] * 3)).iloc[0], linregress(rate, qt)
    assert [row["slope"], row["p"]] == pytest.approx([expected.slope, expected.pvalue])
    assert row["slope_high"] - row["slope"] == pytest.approx(3.1824 * expected.stderr, rel=1e-4)
    assert regress_on_rate(table[:2])["slope"].isna().all()


def test_a_saved_model_comes_back_and_the_phantom_plays_it(model, tmp_path):
    without_p = replace(model, points_s=model.points_s | {"p_on": np.nan})
    without_p.save(tmp_path / "no_p.json")
    assert np.isnan(load_beat_model(tmp_path / "no_p.json").points_s["p_on"])

    model.save(tmp_path / "model.json")
    loaded = load_beat_model(tmp_path / "model.json")
    assert np.array_equal(loaded.fitted, model.fitted)
    assert loaded.template == pytest.approx(model.template, abs=1e-6)
    assert loaded.simulated
    played = simulate(source=tmp_path / "model.json", heart_rate=70, **STEADY)
    assert distance_mv(model, played.clean, played.truth["r_peak"].iloc[3]) < 0.015


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda d: d.update(version=3), "Upgrade"),
        (lambda d: d.update(rr_s=0), "rr_s"),
        (lambda d: d.update(waves=[]), "at least one wave"),
        (lambda d: d["waves"][0].update(peak_s=9.0), "onset_s < peak_s"),
        (lambda d: d["waves"][0]["amplitudes_mv"].pop(), "one amplitude"),
        (lambda d: d["template"][3].pop(), "12 values"),
        (lambda d: d["points_s"].update(qrs_on=None), "qrs_on before"),
    ],
)
def test_a_damaged_file_is_refused(model, tmp_path, damage, words):
    path = tmp_path / "model.json"
    model.save(path)
    document = json.loads(path.read_text())
    damage(document)
    path.write_text(json.dumps(document))
    with pytest.raises(EcgError, match=words):
        load_beat_model(path)
