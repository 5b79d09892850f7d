import warnings

import numpy as np
import pytest
import wfdb

import ecglib
from ecglib import EcgError, EcgWarning, beats, delineate, detect_beats, phantom, waves
from ecglib.filters import resample

ANIMALS = {"dog": "Dog_01", "rabbit": "Rabbit_02_part_2", "mouse": "Mouse_24"}


def animal(data_dir, species, duration_s=60):
    path = str(data_dir / "physiozoo" / ANIMALS[species])
    fs = wfdb.rdheader(path).fs
    lead = wfdb.rdrecord(path, sampto=duration_s * fs).p_signal[:, 0]
    return lead, fs, wfdb.rdann(path, "qrs", sampto=duration_s * fs).sample


def holter(data_dir, name):
    return ecglib.read(data_dir / "mitdb" / f"{name}.hea", stop_s=40).signal[:, 0]


def qrs_ms(points, fs):
    return waves.measure_intervals(points, fs).qrs_ms.median()


@pytest.mark.parametrize("fs", [500, 2000])
@pytest.mark.parametrize("species", ANIMALS)
def test_regression_guard_animals_that_set_the_scales(data_dir, species, fs):
    lead, own_fs, truth = animal(data_dir, species)
    found = detect_beats(resample(lead, own_fs, fs), fs, species=species)
    assert beats.score_beats(truth * fs / own_fs, found, fs, window_ms=25).f1 >= 99


@pytest.mark.parametrize("hz", [50, 60])
def test_hum_does_not_pass_for_a_mouses_beats(data_dir, hz):
    lead, fs, truth = animal(data_dir, "mouse", 20)
    lead += np.ptp(lead) * np.sin(2 * np.pi * hz * np.arange(len(lead)) / fs)
    found = detect_beats(lead, fs, species="mouse")
    assert beats.score_beats(truth, found, fs, window_ms=25).f1 >= 99


@pytest.mark.parametrize("species", ["rabbit", "mouse"])
def test_an_animal_without_its_species_warns(data_dir, species):
    lead, fs, _ = animal(data_dir, species, 20)
    with pytest.warns(EcgWarning, match="Set species to .*rabbit.*mouse") as caught:
        detect_beats(lead, fs)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", ["212", "213"])
def test_a_heart_too_fast_to_be_found_at_all_warns(data_dir, name):
    with pytest.warns(EcgWarning, match="species"):
        detect_beats(holter(data_dir, name), 1800)


@pytest.mark.parametrize(("name", "fs"), [("103", 900), ("101", 720), ("115", 1500)])
def test_a_small_hearts_qrs_is_right_with_species_and_else_missing(data_dir, name, fs):
    lead = holter(data_dir, name)
    expected_ms = qrs_ms(delineate(lead, 360), 360) * 360 / fs
    found = delineate(lead, fs, species=70 * fs / 360)
    assert qrs_ms(found, fs) == pytest.approx(expected_ms, rel=0.1)
    with pytest.warns(EcgWarning, match="species"):
        unscaled = delineate(lead, fs)
    with pytest.warns(EcgWarning, match="species"):
        each = waves.delineate_leads(ecglib.Recording(lead, fs, ["II"])).drop(columns="lead")
    for table in (unscaled, each):
        assert table.dropna(axis=1, how="all").columns.tolist() == ["r_peak"]


@pytest.mark.parametrize("source", ["adult", "paediatric"])
def test_a_humans_tachycardia_does_not_warn(source):
    recording = phantom.simulate("svt", 280, source=source, duration=5).recording
    with warnings.catch_warnings(action="error"):
        assert delineate(recording.lead("II"), recording.fs).qrs_on.notna().mean() > 0.9


def test_a_peer_is_scaled_and_a_users_function_is_told_the_true_rate(data_dir):
    lead, fs, truth = animal(data_dir, "mouse", 20)
    found = detect_beats(lead, fs, "xqrs", species="mouse")
    assert beats.score_beats(truth, found, fs, window_ms=25).f1 > 95
    assert detect_beats(lead, fs, lambda _, rate: [rate], species="mouse").tolist() == [fs]


def test_a_clean_mouse_is_of_good_quality(data_dir):
    lead, fs, _ = animal(data_dir, "mouse", 30)
    table = beats.signal_quality(ecglib.Recording(lead, fs, ["II"]), species="mouse")
    assert table.quality.min() > 0.5


def test_a_dogs_sinus_arrhythmia_is_not_ectopy(data_dir):
    _, fs, truth = animal(data_dir, "dog", 260)
    ectopic = [
        (beats.classify_rr(truth, fs, species=s) == "ectopic").sum() for s in ("human", "dog")
    ]
    assert ectopic[1] <= 0.01 * len(truth) < ectopic[0]


@pytest.mark.parametrize(
    ("species", "fs", "words"),
    [("mous", 1000, "did you mean 'mouse'"), (3, 1000, "heart rate"), ("mouse", 250, "325 Hz")],
)
def test_a_wrong_species_or_too_low_a_rate_is_refused(species, fs, words):
    with pytest.raises(EcgError, match=words):
        detect_beats(np.sin(np.arange(5000)), fs, species=species)
