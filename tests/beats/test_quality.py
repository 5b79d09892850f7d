import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecglib import EcgError, Recording, phantom
from ecglib.beats import _quality as module
from ecglib.beats import best_lead, poor_stretches, signal_quality
from ecglib.noise import synthetic_noise

FS = 250


@pytest.fixture(scope="module")
def lead():
    return phantom.simulate(duration=60, fs=FS, heart_rate=70).recording.lead("II")


def rate(signal, fs=FS, **options):
    return signal_quality(Recording(signal, fs, ["II"]), **options)


def test_a_burst_of_noise_is_the_only_poor_stretch(lead):
    noisy = lead.copy()
    noisy[20 * FS : 40 * FS] += 0.5 * synthetic_noise("em", 20 * FS, FS)[:, 0]
    assert poor_stretches(rate(noisy)).tolist() == [[20, 40]]


@pytest.mark.parametrize(
    "rhythm",
    ["atrial_fibrillation", "bigeminy", "left_bundle_branch_block", "paced", "third_degree_block"],
)
def test_a_clean_arrhythmia_is_not_taken_for_noise(rhythm):
    recording = phantom.simulate(rhythm, duration=20, fs=FS).recording.select(["II"])
    assert signal_quality(recording).quality.min() > 0.5


@pytest.mark.parametrize("kind", ["em", "ma", "bw", "mains"])
def test_noise_alone_is_poor(kind):
    assert rate(synthetic_noise(kind, 30 * FS, FS)).quality.max() < 0.5


@pytest.mark.parametrize("fill", [np.nan, 0.3])
def test_a_missing_or_flat_window_has_quality_zero(lead, fill):
    broken = lead.copy()
    broken[10 * FS : 20 * FS] = fill
    quality = rate(broken).quality
    assert quality[1] == 0
    assert quality.drop(1).min() > 0.5
    assert not rate(np.full(10 * FS, fill)).quality.any()


def test_the_best_lead_is_the_clean_one(lead):
    noise = synthetic_noise("em", len(lead), FS)[:, 0]
    recording = Recording(np.c_[lead + 0.2 * noise, 0 * lead, 0.2 * lead], FS, ["a", "b", "c"])
    assert best_lead(signal_quality(recording)) == "c"


def test_gain_offset_and_polarity_do_not_matter(lead):
    assert rate(2048 - 200 * lead).quality.to_numpy() == pytest.approx(rate(lead).quality, abs=0.01)


def test_kurtosis_and_spectral_ratio_agree_with_neurokit(lead):
    import neurokit2 as nk
    from scipy.stats import kurtosis

    window = nk.signal_filter(lead, FS, lowcut=0.67, highcut=40)[10 * FS : 20 * FS]
    power = nk.signal_power(window, [[5, 15], [5, 40]], FS, normalize=False).iloc[0]
    row = rate(lead).iloc[1]
    assert row["kurtosis"] == pytest.approx(kurtosis(window, fisher=False), rel=0.05)
    assert row["spectral_ratio"] == pytest.approx(power.iloc[0] / power.iloc[1], abs=0.06)


def test_chunks_leave_no_seams(lead, monkeypatch):
    whole = rate(lead)
    monkeypatch.setattr(module, "_CHUNK_S", 20)
    pd.testing.assert_frame_equal(rate(lead), whole, atol=0.02, rtol=0.02)


@pytest.mark.parametrize(("seconds", "stops"), [(3, [3]), (24, [10, 24]), (26, [10, 20, 26])])
def test_windows_cover_the_recording(lead, seconds, stops):
    assert rate(lead[: seconds * FS]).stop_s.tolist() == stops


@given(st.lists(st.booleans(), min_size=1, max_size=12))
def test_poor_stretches_cover_exactly_the_poor_windows(poor):
    start = np.arange(len(poor))
    table = pd.DataFrame({"lead": "I", "start_s": start, "stop_s": start + 1})
    spans = poor_stretches(table.assign(quality=np.where(poor, 0.1, 0.9)))
    assert [any(a <= t < b for a, b in spans) for t in start] == poor
    assert (spans[1:, 0] > spans[:-1, 1]).all()


def test_bad_input_is_refused(lead):
    with pytest.raises(EcgError, match="window_s"):
        rate(lead, window_s=0)
    with pytest.raises(EcgError, match="at least 2 s"):
        rate(lead[:FS])
    with pytest.raises(EcgError, match="must be a Recording"):
        signal_quality(lead)
    with pytest.raises(EcgError, match="Unknown lead 'V9'"):
        poor_stretches(rate(lead), lead="V9")
    with pytest.raises(EcgError, match="threshold"):
        poor_stretches(rate(lead), threshold=50)


def test_a_known_artefact_caps_the_quality_at_its_snr(lead):
    from scipy.signal import butter, sosfiltfilt

    size = sosfiltfilt(butter(2, 0.67, "highpass", fs=FS, output="sos"), lead).std()
    snrs_db = np.array([np.inf, 15, 7, 3, 0, np.inf])
    sway = np.sqrt(2) * np.sin(2 * np.pi * 2 * np.arange(len(lead)) / FS)
    artefact = sway * np.repeat(size * 10 ** (-snrs_db / 20), 10 * FS)
    alone, fed = rate(lead + artefact), rate(lead + artefact, artefact=artefact)
    assert fed.sensed_snr_db.to_numpy() == pytest.approx(snrs_db, abs=0.5)
    assert poor_stretches(fed).tolist() == [[30, 50]]
    assert fed.ecg_quality.tolist() == alone.quality.tolist()
    assert fed.quality[[0, 5]].tolist() == alone.quality[[0, 5]].tolist()
    assert list(alone) == ["lead", "start_s", "stop_s", *module.INDICES, "quality"]


def test_an_artefact_may_have_gaps_but_must_fit_the_recording(lead):
    broken = lead.copy()
    broken[10 * FS : 20 * FS] = np.nan
    assert rate(broken, artefact=0 * broken).quality.tolist() == rate(broken).quality.tolist()
    with pytest.raises(EcgError, match="the same recording"):
        rate(lead, artefact=lead[1:])


def test_passing_the_networks_results_changes_nothing(lead, monkeypatch):
    noisy = lead + 0.3 * synthetic_noise("em", len(lead), FS)[:, 0]
    beats, confidence = module.network_beats(noisy[:, None], FS)
    expected = module.lead_quality(noisy, FS)
    monkeypatch.delattr(module, "network_beats")
    pd.testing.assert_frame_equal(
        module.lead_quality(noisy, FS, beats=beats, confidence=confidence), expected
    )
