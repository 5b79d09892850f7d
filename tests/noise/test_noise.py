import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from ecglib import EcgError, Recording
from ecglib.io import database_records
from ecglib.noise import (
    KINDS,
    NoiseStream,
    add_noise,
    noise_gain,
    nst_schedule,
    recorded_noise,
    synthetic_noise,
)


@pytest.mark.parametrize("name", ["118", "119"])
def test_the_nst_rule_reproduces_physionets_records(data_dir, name):
    (record,) = database_records("mitdb", data_dir, records=[name])
    nstdb = {each.name: each for each in database_records("nstdb", data_dir)}
    clean, beats = record.read().signal, record.beats()
    theirs = nstdb[f"{name}e06"].read().signal - clean
    em = recorded_noise(data_dir / "nstdb" / "em", len(clean), 360, channel=[0, 1])

    first_burst = slice(301 * 360, 419 * 360)
    their_gain = [np.polyfit(em[first_burst, k], theirs[first_burst, k], 1)[0] for k in (0, 1)]
    gain = noise_gain(clean, em, 360, 6, definition="nst", beats=beats)
    assert gain == pytest.approx(their_gain, rel=0.05)

    ours = add_noise(clean, em, 360, 6, definition="nst", beats=beats, schedule="nst") - clean
    minutes = np.stack([ours - theirs, theirs])[:, : 30 * 21600].reshape(2, 30, 21600, 2)
    mismatch, size = minutes.std(axis=2)
    assert (mismatch < 0.05 * size + 0.005).all()  # the files are rounded to 5 µV


@given(snr_db=st.floats(-12, 40), offset=st.floats(-100, 100))
def test_the_rms_rule_holds_in_every_lead_whatever_the_offset(snr_db, offset):
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(2000, 2)) * [1, 7] + offset
    added = add_noise(clean, rng.normal(size=2000), 500, snr_db) - clean
    assert 20 * np.log10(clean.std(axis=0) / added.std(axis=0)) == pytest.approx(
        [snr_db] * 2, abs=1e-6
    )


def test_the_nst_rule_measures_normal_beats_only():
    signal, positions = np.zeros(10000), np.arange(100, 9900, 200)
    ventricular = np.arange(len(positions)) % 2 == 0
    signal[positions] = np.where(ventricular, 9, 2)
    beats = pd.DataFrame({"sample": positions, "symbol": np.where(ventricular, "V", "N")})
    square = np.resize([1.0, -1.0], 10000)
    gain = noise_gain(signal, square, 200, 0, definition="nst", beats=beats)
    assert gain == pytest.approx([2 / np.sqrt(8)])


def test_the_schedule_leaves_the_start_clean_and_adds_no_step():
    flags = nst_schedule(8000, 10)
    assert np.flatnonzero(np.diff(flags)).tolist() == [2999, 4199, 5399, 6599, 7799]
    clean, ramp = np.sin(np.arange(8000.0)), np.arange(8000.0)
    steps = np.diff(add_noise(clean, ramp, 10, 0, schedule="nst") - clean)
    assert np.abs(steps[~flags[1:]]).max() < 1e-12
    assert steps.max() == pytest.approx(noise_gain(clean, ramp, 10, 0)[0])


def test_gaps_and_dead_leads_get_no_noise():
    clean = np.column_stack([np.sin(np.arange(1000.0)), np.zeros(1000), np.full(1000, np.nan)])
    clean[100:200, 0] = np.nan
    noisy = add_noise(clean, np.cos(np.arange(1000.0)), 500, 6)
    assert np.array_equal(np.isnan(noisy), np.isnan(clean))
    assert not noisy[:, 1].any()


@pytest.mark.parametrize(
    ("noise", "options", "words"),
    [
        (np.zeros(100), {}, "flat"),
        (np.arange(50.0), {}, "cover all 100"),
        (np.eye(100, 3), {}, "3 columns"),
        (np.arange(100.0), {"definition": "nst"}, "beats="),
        (np.arange(100.0), {"definition": "RMS"}, "did you mean 'rms'"),
        (np.arange(100.0), {"schedule": "nst"}, "five clean minutes"),
    ],
)
def test_refusals(noise, options, words):
    with pytest.raises(EcgError, match=words):
        add_noise(np.sin(np.arange(100.0)), noise, 100, 6, **options)


@pytest.mark.parametrize(
    ("kind", "band_hz"),
    {"bw": (0, 0.7), "ma": (10, 200), "em": (0.2, 20), "mains": (59, 61)}.items(),
)
def test_simulated_noise_has_unit_power_in_its_band(kind, band_hz):
    noise = synthetic_noise(kind, 200_000, 500, channels=2, mains_hz=60)
    hz, power = welch(noise[:, 0], 500, nperseg=8192)
    assert noise.std(axis=0) == pytest.approx([1, 1], abs=0.15)
    assert power[(hz >= band_hz[0]) & (hz <= band_hz[1])].sum() > 0.9 * power.sum()


@given(kind=st.sampled_from(KINDS), blocks=st.lists(st.integers(0, 200), min_size=1, max_size=5))
def test_blocks_equal_one_shot(kind, blocks):
    stream = NoiseStream(kind, 128.5, channels=2, seed=3)
    whole = synthetic_noise(kind, sum(blocks), 128.5, channels=2, seed=3)
    assert np.vstack([stream.read(size) for size in blocks]) == pytest.approx(whole, abs=1e-12)


def test_seeds_and_channels_are_independent():
    noise = np.hstack([synthetic_noise("ma", 20000, 500, channels=2, seed=seed) for seed in (0, 1)])
    assert np.abs(np.corrcoef(noise.T) - np.eye(4)).max() < 0.05


def test_a_short_record_keeps_its_pitch_and_only_the_first_channel_is_used():
    time_s = np.arange(3600) / 360
    tones = np.column_stack([np.cos(2 * np.pi * 7 * time_s), np.cos(2 * np.pi * 30 * time_s)])
    noise = recorded_noise(Recording(tones, 360, ["a", "b"]), 15000, 499.5, channels=3)
    hz, power = welch(noise, 499.5, nperseg=2048, axis=0)
    assert noise.shape == (15000, 3)
    assert hz[power.argmax(axis=0)] == pytest.approx([7] * 3, abs=0.2)
    assert np.abs(np.diff(noise, axis=0)).max() < 1.1 * 2 * np.pi * 7 / 499.5  # no seam
    assert not np.allclose(noise[:, 0], noise[:, 1], atol=0.1)


def test_a_missing_or_flat_channel_is_refused():
    record = Recording(np.zeros(100), 100, ["a"], name="mine")
    with pytest.raises(EcgError, match="mine has no channel 1"):
        recorded_noise(record, 100, 100, channel=1)
    with pytest.raises(EcgError, match="mine is flat"):
        recorded_noise(record, 100, 100)


def test_pyysings_rule_counts_the_offset_of_signal_and_noise():
    square = np.resize([1.0, -1.0], 1000)
    # RMS values of 5 and 13, by the triangles (3, 4, 5) and (5, 12, 13).
    gain = noise_gain(3 * square + 4, 5 * square - 12, 500, 20, definition="pyysing")
    assert gain == pytest.approx([5 / 13 / 10])
    assert noise_gain(np.full(1000, 4.0), square, 500, 20, definition="pyysing") == [0]


def test_on_all_of_mitdb_pyysings_noise_is_a_median_of_1_6_db_stronger(data_dir):
    em = recorded_noise(data_dir / "nstdb" / "em", 650_000, 360)
    records = database_records("mitdb", data_dir)
    gains = np.array(
        [
            [noise_gain(lead, em, 360, 5, definition=rule)[0] for rule in ("pyysing", "rms")]
            for lead in (record.read().signal[:, 0] for record in records)
        ]
    )
    assert len(gains) == 48
    assert np.median(20 * np.log10(gains[:, 0] / gains[:, 1])) == pytest.approx(1.6, abs=0.05)
