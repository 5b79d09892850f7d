"""The QRS detectors of the three theses, each with one set of settings for every record."""

from typing import Any

import numpy as np

from ecglib._checks import check_number, checked
from ecglib.beats._detect import check_ecg, live_stretches, on_signal
from ecglib.errors import EcgError, unknown
from ecglib.filters import apply_filter, resample

_POLARITIES = ("auto", "positive", "negative")
_BLOCK_S = 2.0  # holds a beat at any rate above 30 bpm
_HEIGHT_SHARE = 0.3
_PROMINENCE_SHARE = 0.4
_DISTANCE_MS = 250.0
# These two were chosen by gross F1 on all 48 records of MIT-BIH.
_RR_SHARE = 0.9
_LONGEST_DISTANCE_S = 0.34

_WAVELET_FS = 360.0
_ENERGY_SHARE = 0.1
_REFRACTORY_S = 0.25

_SHANNON_BAND = [
    {"type": "butterworth", "lowpass_hz": 15, "order": 1},
    {"type": "butterworth", "highpass_hz": 5, "order": 1},
]
_SHANNON_BLOCK_S = 5.0
_SHANNON_SMOOTH_S = 0.125
_ROUNDING_NOISE = 1e-12


@checked
def find_r_peaks(
    signal: Any,
    fs: float,
    *,
    min_height: float | None = None,
    min_prominence: float | None = None,
    min_distance_ms: float = _DISTANCE_MS,
    min_distance_rr: float | None = None,
    max_width_ms: float = 100.0,
    polarity: str = "auto",
    clean: bool = True,
) -> np.ndarray:
    """Find R peaks as local maxima, as Kujala (2023, section 4.2.1) does.

    Kujala tuned these settings for each record and does not print them. The defaults, which
    make the detector ``kujala2023``, are one rule for all records: they follow the typical peak,
    the median of the maxima of 2 s blocks.

    Parameters
    ----------
    signal
        One lead, in mV, with NaN in gaps.
    fs
        Sampling rate in Hz.
    min_height, min_prominence
        In mV. None means 0.3 and 0.4 of the typical peak.
    min_distance_ms
        Of two peaks that are nearer than this, the lower is dropped.
    min_distance_rr
        The lower is also dropped if they are nearer than this share (0 to 1) of the intervals on
        both sides of them, and nearer than 340 ms. That removes a T wave at a slow rate, and keeps
        every beat of a fast run. None means 0.9, unless `min_distance_ms` is changed from 250:
        that distance then holds alone, as it does with 0.
    max_width_ms
        The largest width at half height. It tells R waves from P and T waves.
    polarity
        ``positive``, as Kujala has it; ``negative``; or ``auto``, which is negative if the typical
        trough is more than twice as deep as the typical peak is high.
    clean
        Whether to apply the filter preset ``kujala2023`` first.

    Returns
    -------
    numpy.ndarray
        Sorted sample positions.

    Examples
    --------
    >>> find_r_peaks(np.tile(np.bartlett(501) ** 40, 3), 500, clean=False).tolist()
    [250, 751, 1252]

    References
    ----------
    Kujala (2023). Extracting heart rate dependent electrocardiogram templates for a body emulator
    environment. Master's thesis, University of Oulu, section 4.2.1.
    """
    from scipy.signal import find_peaks, peak_widths

    leads, fs = check_ecg(signal, fs)
    if leads.shape[1] != 1:
        raise EcgError(f"find_r_peaks takes one lead, not {leads.shape[1]}. Pick one.")
    if polarity not in _POLARITIES:
        raise unknown("polarity", polarity, _POLARITIES)
    _check_settings(min_distance_ms=min_distance_ms, max_width_ms=max_width_ms)
    _check_settings(min_height=min_height or 0, min_prominence=min_prominence or 0)
    if min_distance_rr is None:
        min_distance_rr = _RR_SHARE if min_distance_ms == _DISTANCE_MS else 0
    check_number("min_distance_rr", min_distance_rr, 0, 1)
    found = [np.empty(0, dtype=np.int64)]
    for start, stretch in live_stretches(leads[:, 0], fs):
        lead = apply_filter(stretch, fs, "kujala2023") if clean else stretch
        upright, inverted = _typical_peak(lead, fs), _typical_peak(-lead, fs)
        flip = inverted > 2 * upright if polarity == "auto" else polarity == "negative"
        lead, typical = (-lead, inverted) if flip else (lead, upright)
        peaks, shape = find_peaks(
            lead,
            height=max(
                _HEIGHT_SHARE * typical if min_height is None else min_height, _ROUNDING_NOISE
            ),
            prominence=_PROMINENCE_SHARE * typical if min_prominence is None else min_prominence,
            wlen=round(_BLOCK_S * fs),
        )
        from_zero = (shape["peak_heights"], shape["left_bases"], shape["right_bases"])
        widths = peak_widths(lead, peaks, prominence_data=from_zero)[0]
        # As in MATLAB's findpeaks, and unlike SciPy's, the distance rule comes last.
        narrow = peaks[widths <= max_width_ms * fs / 1000]
        candidates = np.zeros_like(lead)
        candidates[narrow] = lead[narrow]
        peaks = find_peaks(candidates, distance=max(1, min_distance_ms * fs / 1000))[0]
        found.append(start + _without_crowded(peaks, lead, fs, min_distance_rr))
    beats = np.concatenate(found)
    return beats[on_signal(beats, leads[:, 0], fs)]


def _without_crowded(peaks: np.ndarray, lead: np.ndarray, fs: float, share: float) -> np.ndarray:
    """Drop the lower of two peaks whose distance is short beside the intervals around them."""
    if len(peaks) < 3:
        return peaks
    rr = np.diff(peaks)
    beside = np.minimum(np.r_[np.inf, rr[:-1]], np.r_[rr[1:], np.inf])
    first = np.flatnonzero(rr < np.minimum(share * beside, _LONGEST_DISTANCE_S * fs))
    return np.delete(peaks, first + (lead[peaks[first + 1]] <= lead[peaks[first]]))


def wavelet_db6(lead: np.ndarray, fs: float) -> np.ndarray:
    """Find the peaks of (d3 + d4 + d5)² of a db6 decomposition (Pyysing 2018, 3.1.1.3).

    The levels match the QRS band at the thesis's 360 Hz only, so other rates are resampled. The
    thesis gives no thresholds: a peak must reach a tenth of the typical one, and be the highest
    within 250 ms.
    """
    import pywt
    from scipy.signal import find_peaks

    signal = lead if fs == _WAVELET_FS else resample(lead, fs, _WAVELET_FS)
    # The thesis goes on to level 8, which leaves d3 to d5 as they are.
    a5, d5, d4, d3, d2, d1 = pywt.wavedec(signal, "db6", level=5)
    energy = pywt.waverec([0 * a5, d5, d4, d3, 0 * d2, 0 * d1], "db6")[: len(signal)] ** 2
    height = _ENERGY_SHARE * _typical_peak(energy, _WAVELET_FS)
    peaks, _ = find_peaks(energy, height=height, distance=_REFRACTORY_S * _WAVELET_FS)
    return np.rint(peaks * fs / _WAVELET_FS)


def shannon_energy(lead: np.ndarray, fs: float) -> np.ndarray:
    """Find the peaks of the Shannon energy of the slope (Mellestrand 2017, 2.6; Kathirvel 2011).

    The band (5 to 15 Hz) and the 5 s blocks that set the threshold are those of the thesis. Each
    peak of the envelope is then moved to the largest filtered deflection near it.
    """
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks, oaconvolve, windows
    from scipy.special import entr

    band = apply_filter(lead, fs, _SHANNON_BAND)
    power = np.gradient(band) ** 2
    threshold = np.median(_blocks(power, _SHANNON_BLOCK_S * fs).std(axis=1)) / 2
    typical = _typical_peak(power, fs, _SHANNON_BLOCK_S)
    scaled = np.where(power > threshold, np.minimum(power / typical, 1), 0)
    width = round(_SHANNON_SMOOTH_S * fs)
    envelope = uniform_filter1d(entr(scaled**2), width, mode="constant")
    # The Gaussian differentiator crosses zero where the Gaussian-smoothed envelope peaks.
    bell = windows.gaussian(8 * width + 1, width)
    smooth = oaconvolve(envelope, bell / bell.sum(), mode="same")
    crests, _ = find_peaks(np.pad(smooth, 1), height=_ROUNDING_NOISE)
    crests -= 1
    near = np.clip(crests[:, None] + np.arange(-(width // 2), width // 2 + 1), 0, len(lead) - 1)
    return near[np.arange(len(near)), np.abs(band[near]).argmax(axis=1)]


def _blocks(values: np.ndarray, size: float) -> np.ndarray:
    length = min(round(size), len(values))
    return values[: len(values) // length * length].reshape(-1, length)


def _typical_peak(values: np.ndarray, fs: float, block_s: float = _BLOCK_S) -> float:
    return float(np.median(_blocks(values, block_s * fs).max(axis=1)))


def _check_settings(**settings: Any) -> None:
    for name, value in settings.items():
        check_number(name, value, 0)
