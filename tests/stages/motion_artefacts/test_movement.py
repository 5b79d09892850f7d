from dataclasses import replace

import numpy as np
import pytest

from ecglib import phantom, write
from ecglib.beats import signal_quality
from ecglib.motion import moving_stretches, predict_artefact, still_moments
from ecglib.plots.motion import cancelled_strip, correlation_map
from ecglib.stages.motion_artefacts import MovementStudy, analyse_movement, session_records


@pytest.fixture(scope="module")
def study(mover):
    result = analyse_movement(mover.record, leads=["I", "II"], detectors=["sleepecg"])
    return MovementStudy([result])


def test_regression_guard_real_sensors_gain_and_the_control_does_not(study):
    gains = study.gains()
    assert gains.movement.tolist() == ["arm_rotation"] * 2
    assert (gains.gain_db > 3).all()
    assert (gains.control_gain_db.abs() < 0.3).all()
    assert study.distortion().query("stretch == 'unrelated'").worst_percent.max() < 2


def test_the_estimate_that_needs_no_truth_is_close_to_the_truth(study):
    snr = study.snr()
    assert snr.estimated_gain_db.to_numpy() == pytest.approx(snr.gain_db, abs=0.7)


def test_cancelling_helps_detection(study):
    found = study.detection().set_index("canceller")
    assert found.f1["rls"] > found.f1["none"]
    assert found.quality["rls"] > found.quality["none"]


def test_errors_by_lead_and_movement_are_those_that_were_planted():
    steps = [(2, "walking"), (10, None), (12, "stairs"), (20, None)]
    protocol = [{"at_s": at_s, "movement": movement} for at_s, movement in steps]
    record = phantom.PhantomRecord("two", {"duration": 22, "fs": 250, "protocol": protocol})
    beats, first = record.beats()["sample"].to_numpy(), record.read().lead("I")
    walking, stairs = (beats[(beats > a * 250) & (beats < b * 250)] for a, b in ((2, 10), (12, 20)))

    def planted(signal, fs):
        if np.array_equal(signal, first):
            return np.setdiff1d(beats, walking[2:5])
        return np.sort(np.r_[beats, stairs[2:4] + 90])

    study = MovementStudy([analyse_movement(record, leads=["I", "II"], detectors=[planted])])
    errors = study.errors().query("canceller == 'none'").set_index(["movement", "lead"])
    assert errors[["beats", "fn", "fp"]].T.to_dict("list") == {
        ("walking", "I"): [len(walking), 3, 0],
        ("stairs", "I"): [len(stairs), 0, 0],
        ("walking", "II"): [len(walking), 0, 0],
        ("stairs", "II"): [len(stairs), 0, 2],
    }


def test_sensors_find_artefact_that_the_ecg_alone_passes_and_harm_nothing():
    """Simulated person 31 took no part in any tuning. The artefact is at 0.4 of its size."""
    protocol = [{"at_s": 10, "movement": "stairs"}, {"at_s": 50, "movement": None}]
    truth = phantom.simulate(duration=60, fs=250, protocol=protocol, individual=31, seed=31)
    ecg, clean = (each.select(["I", "II", "V1"]) for each in (truth.recording, truth.clean))
    artefact = 0.4 * (ecg.signal - clean.signal)
    sensors = {name: one for name, one in ecg.channels.items() if "_acc_" in name}
    unrelated = {name: replace(one, signal=one.signal[::-1]) for name, one in sensors.items()}

    def poor(signal, channels):
        recording = replace(ecg, signal=signal)
        table = signal_quality(recording, artefact=predict_artefact(recording, channels))
        return table.ecg_quality < 0.5, table.quality < 0.5

    heart, noise = (part.T.reshape(18, -1).var(axis=1) for part in (clean.signal, artefact))
    heavy = heart < 10**0.5 * noise
    alone, fed = poor(clean.signal + artefact, sensors)
    assert fed[heavy].sum() >= alone[heavy].sum() + 3
    assert fed[~heavy].equals(alone[~heavy])
    for signal, channels in ((clean.signal + artefact, unrelated), (clean.signal, sensors)):
        alone, fed = poor(signal, channels)
        assert fed.equals(alone)


def test_the_stage_counts_poor_windows_against_the_truth(study):
    rating = study.rating().set_index("kind")
    assert rating.windows["all"] == rating.windows[["heavy", "light"]].sum() == 2 * 50 / 5
    assert 2 * 25 / 5 <= rating.windows["heavy"] <= 14  # the arm, and at most the heel drop's ends
    assert rating.with_unrelated.equals(rating.alone)
    assert rating.with_sensors["clean"] == 0


def test_the_moving_arm_is_the_best_site(study):
    assert study.sites().site[0] == "RA"


@pytest.fixture(scope="module")
def never_still():
    protocol = [{"at_s": 0, "movement": "walking"}, {"at_s": 12, "movement": "running"}]
    recording = phantom.simulate(duration=32, fs=250, protocol=protocol, seed=3).recording
    chest = {k: v for k, v in recording.channels.items() if k.startswith("chest_acc")}
    return replace(recording.select(["II"]), channels=chest)


@pytest.mark.parametrize("movements", [{}, {"running": [12, 32]}], ids=["found", "listed"])
def test_the_quietest_part_of_a_run_is_no_rest(tmp_path, never_still, movements):
    session = {"ecg": str(write(never_still, tmp_path / "run.edf")), "movements": movements}
    result = analyse_movement(session_records([session])[0], detectors=["sleepecg"])
    distortion = MovementStudy([result]).distortion()
    assert not distortion.seconds.any()
    assert distortion.worst_percent.isna().all()


@pytest.mark.parametrize(
    ("unit", "gain", "offset"), [("g", 1, 0), ("m/s^2", 9.81, 0), ("", 4096, 0), ("", 300, 32768)]
)
def test_rest_is_told_from_movement_in_any_unit(mover, never_still, unit, gain, offset):
    def converted(channels):
        axes = {k: v for k, v in channels.items() if k.startswith("chest_acc")}
        return {k: replace(v, signal=offset + gain * v.signal, unit=unit) for k, v in axes.items()}

    assert not still_moments(converted(never_still.channels), 320, 10).any()
    still = still_moments(converted(mover.aligned), 500, 10)
    assert still[400:470].all() and not still[110:340].any()
    assert moving_stretches(converted(mover.aligned), 50)[-1] == pytest.approx([10, 35], abs=2)


def test_a_sensor_that_has_stopped_shows_no_rest(never_still):
    assert not still_moments(never_still.channels, 600, 10).any()


def test_the_table_and_the_figures_show_the_results(study):
    correlations = study.correlations()
    first, second = correlations[correlations.channel == "RA_acc_x"].r
    cell = study.correlation_table().set_index("Sensor channel").arm_rotation["RA_acc_x"]
    assert cell.replace("−", "-") == f"{first:+.2f} {second:+.2f}"
    drawn = correlation_map(correlations).axes[0].collections[0].get_array()
    assert np.asarray(drawn).T.ravel() == pytest.approx(correlations.r)
    strip = study.strip()
    assert 10 <= strip.time_s.mean() <= 35
    assert cancelled_strip(strip).axes[-1].lines[0].get_ydata() == pytest.approx(
        strip.traces["rls"]
    )
