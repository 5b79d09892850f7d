import numpy as np
import pytest

from ecglib.filters import frequency_response, impulse_test


@pytest.mark.parametrize("fs", [250, 1000])
def test_kijonkas_chain_meets_the_papers_specification(fs):
    hz, gain_db = frequency_response("kijonka2024", fs)
    from_mains = np.abs(hz - 50)
    assert gain_db[hz <= 0.5].max() < -54
    assert np.ptp(gain_db[(hz >= 1) & (from_mains >= 0.5)]) < 0.017
    assert gain_db[from_mains <= 0.05].max() < -29


def test_kujalas_high_pass_has_the_thesiss_corner():
    hz, gain_db = frequency_response("kujala2023", 500)
    assert np.interp(0.67, hz, gain_db) == pytest.approx(-6.02, abs=0.05)
    assert np.interp(0.5, hz, gain_db) == pytest.approx(
        -20 * np.log10(1 + (0.67 / 0.5) ** 24), abs=0.5
    )


def test_a_first_order_filter_at_0_05_hz_gives_the_known_figures():
    spec = {"type": "butterworth", "highpass_hz": 0.05, "order": 1, "phase": "causal"}
    test = impulse_test(spec, 1000)
    assert (test.offset_mv, test.slope_mv_s) == pytest.approx((0.093, 0.029), abs=0.001)
    assert test.passed
    assert not impulse_test(spec | {"highpass_hz": 0.06}, 1000).passed


def test_ringing_fails_on_slope_alone():
    test = impulse_test({"type": "butterworth", "lowpass_hz": 40, "order": 4}, 500)
    assert test.offset_mv < 0.1
    assert not test.passed


def test_neurokits_biosppy_band_starts_at_0_67_hz_and_not_at_daniels_3_hz():
    import neurokit2 as nk

    hz, gain_db = frequency_response(lambda lead, fs: nk.ecg_clean(lead, fs, "biosppy"), 250)
    # A window design halves the amplitude at its edges, and the filter makes two passes.
    assert np.interp([0.67, 2, 45], hz, gain_db) == pytest.approx([-12, 0, -12], abs=1)
