"""A fitted model keeps the record's own ectopic beats, and the phantom plays them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ecglib import EcgError, fit_beat_model
from ecglib.io import database_records
from ecglib.phantom import simulate
from ecglib.phantom.model import load_beat_model

STEADY = {"variability": 0, "breathing": 0}


def beat_of(simulation, symbol, start=-20, stop=190, number=1):
    """The clean leads around the QRS onset of one beat of a type."""
    onset = int(simulation.truth.loc[simulation.truth["symbol"] == symbol, "qrs_on"].iloc[number])
    return simulation.clean.signal[onset + start : onset + stop]


def likeness(beat, signal):
    """The best correlation of a beat with any stretch of a signal, over all leads."""
    windows = np.lib.stride_tricks.sliding_window_view(signal, len(beat), axis=0)
    windows, beat = windows - windows.mean(axis=2, keepdims=True), (beat - beat.mean(axis=0)).T
    norms = np.linalg.norm(windows, axis=(1, 2)) * np.linalg.norm(beat)
    return (np.einsum("wls,ls->w", windows, beat) / norms).max()


@pytest.fixture(scope="module")
def two_foci():
    """Two ectopic beats of one focus for each of another."""
    first, second = (simulate("pvc", duration=24, individual=k, **STEADY) for k in (8, 0))
    signal = first.recording.signal.copy()
    for onset in first.truth.query("symbol == 'V'")["qrs_on"].astype(int)[::3]:
        signal[onset : onset + 220] = beat_of(second, "V", 0, 220)
    return first, second, fit_beat_model(replace(first.recording, signal=signal))


def test_each_focus_is_stored_and_played_as_often_as_it_fired(two_foci, tmp_path):
    first, second, model = two_foci
    assert [(e.kind, e.beat.beats_found) for e in model.ectopics] == [
        ("ventricular", 4),
        ("ventricular", 2),
    ]
    model.save(tmp_path / "model.json")
    played = simulate("bigeminy", duration=12, source=tmp_path / "model.json", **STEADY)
    beats = [beat_of(played, "V", -40, 220, number) for number in range(6)]
    for focus, count in ((first, 4), (second, 2)):
        assert sum(likeness(beat_of(focus, "V"), beat) > 0.97 for beat in beats) == count
    borrowed = simulate("bigeminy", source=replace(model, ectopics=()), **STEADY)
    assert likeness(beat_of(first, "V"), beat_of(borrowed, "V", -40, 220)) < 0.9


def test_an_atrial_ectopic_p_wave_is_freed_from_the_t_wave_before_it():
    made = simulate("pac", duration=20, individual=7, amplitude=2, **STEADY)
    model = fit_beat_model(made.recording)
    assert [each.kind for each in model.ectopics] == ["atrial"]
    # In a slow atrial rhythm, the same P wave stands alone.
    true, own, borrowed = (
        simulate("atrial_tachycardia", 60, **STEADY, **source)
        for source in (
            {"individual": 7, "amplitude": 2},
            {"source": model},
            {"source": replace(model, ectopics=())},
        )
    )

    def area(simulation):
        beat = simulation.truth.iloc[2]
        return simulation.clean.signal[int(beat["p_on"]) : int(beat["p_off"])].sum(axis=0)

    size = np.linalg.norm(area(true))
    assert np.linalg.norm(area(own) - area(true)) < 0.25 * size
    assert np.linalg.norm(area(borrowed) - area(true)) > 0.4 * size


@pytest.mark.parametrize("name", [105, 106, 110])
def test_the_ventricular_extrasystoles_of_ludb_are_played_as_recorded(data_dir, name):
    (record,) = database_records("ludb", data_dir, records=[name])
    assert "ventricular extrasystole" in " ".join(record.info().values()).lower()
    recording = record.read()
    model = fit_beat_model(recording)
    assert [each.kind for each in model.ectopics] == ["ventricular"]
    played = simulate("bigeminy", model.heart_rate, source=model, **STEADY)
    assert likeness(beat_of(played, "V", 0), recording.signal) > 0.95


def test_a_record_without_ectopics_gets_none_and_they_can_be_left_out():
    assert fit_beat_model(simulate("sinus_arrhythmia", muscle_snr_db=15).recording).ectopics == ()
    assert fit_beat_model(simulate("bigeminy").recording, ectopics=False).ectopics == ()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda shape: shape.update(kind="nodal"), "ventricular or atrial"),
        (lambda shape: shape["beat"].update(beats_found=0), "positive"),
        (lambda shape: shape["beat"].update(waves=[]), "at least one wave"),
    ],
)
def test_a_damaged_shape_is_refused(two_foci, tmp_path, damage, words):
    path = tmp_path / "model.json"
    two_foci[2].save(path)
    document = json.loads(path.read_text())
    damage(document["ectopics"][0])
    path.write_text(json.dumps(document))
    with pytest.raises(EcgError, match=words):
        load_beat_model(path)
