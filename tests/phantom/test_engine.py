import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate

import ecglib
from ecglib import EcgError, Recording
from ecglib.phantom import RHYTHMS, Engine, replay, simulate

CHANGES = st.sampled_from(
    [
        *({"rhythm": rhythm} for rhythm in (*RHYTHMS, "sine", "square")),
        {"heart_rate": 300},
        {"heart_rate": 170, "ramp_s": 2},
        {"amplitude": 2, "st_shift_mv": 0.2},
        {"muscle_snr_db": 10, "mains_mv": 0.1},
        {"muscle_snr_db": None, "wander_snr_db": 0},
        {"motion_snr_db": 3, "swap": "RA-LA"},
        {"lead_off": "LL"},
        {"movement": "running"},
        {"movement": None},
        {"source": "paediatric", "pvc_fraction": 0.4},
    ]
)


@given(
    st.lists(st.tuples(st.integers(0, 300), CHANGES), min_size=4, max_size=14), st.integers(0, 9)
)
def test_live_commands_in_any_blocks_replay_to_the_same_samples(commands, seed):
    engine = Engine(fs=250, seed=seed, heart_rate=150)
    blocks = [engine.read(1)]
    for count, changes in commands:
        engine.update(**changes)
        blocks += [engine.read(count), engine.read(3)]
    again = replay(engine.log)
    assert np.array_equal(np.vstack([b.leads for b in blocks]), again.recording.signal)
    assert np.array_equal(np.vstack([b.electrodes for b in blocks]), again.electrodes)
    assert np.array_equal(np.vstack([b.dipoles for b in blocks]), again.dipoles)
    assert engine.truth.equals(again.truth)


def test_blocks_equal_simulate():
    settings = {"rhythm": "bigeminy", "fs": 360, "seed": 4, "duration": 6, "motion_snr_db": 6}
    engine = Engine(**settings)
    blocks = np.vstack([engine.read(8).leads for _ in range(270)])
    assert np.array_equal(blocks, simulate(**settings).recording.signal)


@pytest.mark.parametrize("sample", [700, 770, 860, 1100])  # in P, QRS, T and the pause
def test_a_change_waits_for_the_next_beat_and_makes_no_jump(sample):
    steady = simulate(duration=6, breathing=0, variability=0)
    change = {"amplitude": 2, "st_shift_mv": 0.3, "wander_snr_db": -6, "heart_rate": 120}
    protocol = [{"at_s": sample / 500, **change}]
    changed = simulate(duration=6, breathing=0, variability=0, protocol=protocol)
    next_p = int(steady.truth["p_on"][steady.truth["p_on"] > sample].iloc[0])
    lead = changed.recording.lead("II")
    assert np.array_equal(changed.recording.signal[:next_p], steady.recording.signal[:next_p])
    assert np.abs(np.diff(lead[next_p - 5 : next_p + 50])).max() < 0.05
    assert changed.clean.lead("II")[next_p : next_p + 100].max() > 1.9
    assert set(np.diff(changed.truth["qrs_on"])[2:]) == {250}


def test_a_change_of_rhythm_does_not_crowd_the_next_qrs():
    protocol = [{"at_s": 2, "rhythm": "nodal_rhythm"}]
    truth = simulate("first_degree_block", 100, variability=0, protocol=protocol).truth
    assert np.diff(truth["qrs_on"]) == pytest.approx(300, abs=1)


def test_a_ramp_is_linear_and_ectopics_take_their_share():
    ramp = simulate(heart_rate=60, end_heart_rate=180, duration=120, variability=0).truth
    times = ramp["qrs_on"].to_numpy() / 500
    assert 60 / np.diff(times) == pytest.approx(60 + times[:-1], rel=0.015)
    mixed = simulate(heart_rate=120, duration=600, fs=50, pvc_fraction=0.2, pac_fraction=0.1)
    shares = mixed.truth["symbol"].value_counts(normalize=True)
    assert [shares["V"], shares["A"]] == pytest.approx([0.2, 0.1], abs=0.03)


def test_variability_and_breathing_have_their_stated_size():
    simulation = simulate(duration=200, fs=250, variability=0.05, breathing=0.2)
    intervals = np.diff(simulation.truth["qrs_on"])
    assert intervals.std() / intervals.mean() == pytest.approx(0.05, rel=0.15)
    heights = simulation.recording.lead("II")[simulation.truth["r_peak"]]
    assert [heights.min(), heights.max()] == pytest.approx([0.8, 1.2], abs=0.03)


def test_the_seed_decides_and_noise_leaves_the_beats_alone():
    one, noisy, other = simulate(), simulate(muscle_snr_db=5), simulate(seed=1)
    assert np.array_equal(one.recording.signal, noisy.clean.signal)
    assert not one.truth.equals(other.truth)


def test_leads_electrodes_and_dipoles_agree():
    simulation = simulate("bigeminy", motion_snr_db=6, mains_mv=0.1, movement="walking")
    right, left, foot, *chest = simulation.electrodes.T
    limbs = [left - right, foot - right, foot - left]
    augmented = [right - (left + foot) / 2, left - (right + foot) / 2, foot - (right + left) / 2]
    expected = np.array([*limbs, *augmented, *(chest - (right + left + foot) / 3)]).T
    assert np.allclose(simulation.recording.signal, expected)
    assert np.allclose(ecglib.to_vcg(simulation.clean, "inverse_dower").signal, simulation.dipoles)


@pytest.mark.parametrize(
    ("kind", "low", "high"), [("wander", 0, 0.8), ("motion", 0.4, 12), ("muscle", 10, 200)]
)
def test_noise_has_its_stated_snr_and_band(kind, low, high):
    simulation = simulate(heart_rate=80, duration=60, amplitude=2, **{f"{kind}_snr_db": 9})
    noise = simulation.recording.signal - simulation.clean.signal
    snr = 20 * np.log10(simulation.clean.signal.std(axis=0) / noise.std(axis=0))
    assert np.delete(snr, [2, 3, 4, 5]) == pytest.approx(9, abs=0.4)
    power, hz = np.abs(np.fft.rfft(noise[:, 1])) ** 2, np.fft.rfftfreq(len(noise), 1 / 500)
    assert power[(hz >= low) & (hz <= high)].sum() > 0.95 * power.sum()


def test_motion_can_come_from_nstdb(data_dir):
    simulation = simulate(
        duration=120, fs=180, motion_snr_db=6, motion_record=data_dir / "nstdb/em"
    )
    noise, clean = (simulation.recording.signal - simulation.clean.signal)[:, 1], simulation.clean
    assert 20 * np.log10(clean.lead("II").std() / noise.std()) == pytest.approx(6, abs=3)
    record = ecglib.read(data_dir / "nstdb/em", units="mV").signal[::2, 0]
    piece = noise[:2000] - noise[:2000].mean()
    loop = np.concatenate([record, record[::-1]])
    unit = np.sqrt(
        correlate(loop**2, np.ones(2000), "valid")
        - correlate(loop, np.ones(2000), "valid") ** 2 / 2000
    )
    assert (correlate(loop, piece, "valid") / unit).max() > 0.98 * np.linalg.norm(piece)


def test_mains_swapped_arms_and_a_lead_off():
    plain = simulate().recording
    hum = simulate(mains_mv=0.2, mains_hz=60).recording.lead("II") - plain.lead("II")
    assert np.abs(np.fft.rfft(hum))[600] / 2500 == pytest.approx(0.2)
    swapped = simulate(swap="RA-LA").recording
    assert np.allclose(swapped.lead("I"), -plain.lead("I"))
    assert np.allclose(
        swapped.select(["II", "aVR", "V2"]).signal, plain.select(["III", "aVL", "V2"]).signal
    )
    for electrode, alive in {"RA": {"III"}, "V2": set(plain.leads) - {"V2"}}.items():
        off = simulate(lead_off=electrode).recording
        assert {lead for lead in off.leads if off.lead(lead).any()} == alive


def test_a_recording_plays_back_at_another_rate_and_repeats_without_a_step():
    time = np.arange(720) / 360
    source = Recording(np.sin(2 * np.pi * 3 * time) + 0.5 * time, 360, ["MLII"])
    played = simulate(source=source, duration=5, amplitude=2)
    lead, time = played.recording.lead("II"), np.arange(950) / 500
    assert np.allclose(lead[:950], 2 * np.sin(2 * np.pi * 3 * time) + time, atol=5e-3)
    assert np.abs(np.diff(lead)).max() < 0.12 and played.truth.empty


def test_a_fitted_model_plays_its_own_beat_in_any_rhythm(tmp_path):
    original = simulate(duration=20, individual=5, infarction="inferior", breathing=0)
    ecglib.fit_beat_model(original.recording).save(tmp_path / "model.json")
    played = simulate(source=tmp_path / "model.json", breathing=0)

    def beat(simulation):
        peak = simulation.truth["r_peak"][2]
        return simulation.recording.signal[peak - 120 : peak + 200].ravel()

    assert np.corrcoef(beat(original), beat(played))[0, 1] > 0.98
    assert set(simulate("bigeminy", source=tmp_path / "model.json").truth["symbol"]) == {"N", "V"}


def library(leads=("X", "Y", "Z")):
    from ecglib.recording import POINTS
    from ecglib.vcg import Template, TemplateLibrary

    templates = []
    for rate, amplitude, qtc_ms in ((60, 1, 400), (120, 2, 360)):
        level = simulate(heart_rate=rate, amplitude=amplitude, qtc_ms=qtc_ms, breathing=0)
        points = level.truth.loc[2, list(POINTS)].astype(float)
        start, stop = int(points["p_on"]) - 5, int(points["t_off"]) + 5
        mean, waves = level.dipoles[start:stop, : len(leads)], dict(points - start)
        templates.append(
            Template(
                heart_rate_bpm=rate,
                mean=mean,
                sd=0 * mean,
                anchor=int(waves["r_peak"]),
                cut=(0, len(mean)),
                waves=waves,
                count=9,
                rejected=0,
                rate_range_bpm=(rate, rate),
            )
        )
    return TemplateLibrary(templates=tuple(templates), fs=500, leads=leads, source="made")


@pytest.mark.parametrize(
    ("rate", "height", "qtc_ms"), [(40, 1, 400), (60, 1, 400), (90, 1.5, 380), (150, 2, 360)]
)
def test_a_template_library_is_blended_between_its_levels(tmp_path, rate, height, qtc_ms):
    library().save(tmp_path / "library.json")
    played = simulate(heart_rate=rate, source=tmp_path / "library.json", breathing=0)
    beat = played.truth.iloc[2]
    assert played.recording.lead("II")[beat["r_peak"]] == pytest.approx(height, rel=0.02)
    assert 2 * (beat["t_off"] - beat["qrs_on"]) == pytest.approx(qtc_ms * np.cbrt(60 / rate), abs=4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rhythm": "bigemini"}, "did you mean 'bigeminy'"),
        ({"heart_rate": 301}, "from 20 to 300"),
        ({"heart_rate": float("nan")}, "from 20 to 300"),
        ({"heart_rate": "60"}, "must be a number"),
        ({"amplitud": 1}, "did you mean 'amplitude'"),
        ({"duration": 0}, "duration"),
        ({"duration": 1e6}, "block by block"),
        ({"fs": 0}, "fs"),
        ({"seed": -1}, "whole number"),
        ({"source": "adlut"}, "neither a built-in heart"),
        ({"source": 3}, "source must be"),
        ({"lead_off": "II"}, "Choices: RA"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(EcgError, match=message):
        simulate(**settings)


def test_a_refused_command_changes_nothing():
    engine = Engine(fs=500)
    with pytest.raises(EcgError, match=r"missing\.json"):
        engine.update(heart_rate=200, source="missing.json")
    assert np.array_equal(engine.read(2000).leads, Engine(fs=500).read(2000).leads)


def test_building_the_datasets_loads_nothing_heavy():
    code = (
        "import sys; from ecglib.phantom._datasets import DATASETS\n"
        "[make(0) for make in DATASETS.values()]\n"
        "print(sorted({'scipy.signal', 'matplotlib', 'wfdb', 'serial'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
