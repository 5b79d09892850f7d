"""Two detectors that NeuroKit2 runs sample by sample, here on whole arrays.

They give the detections of NeuroKit2 0.3, its departures from the papers included, and the tests
hold them to that.
"""

import numpy as np
from scipy import fft, ndimage, signal

from ecglib.beats._detectors import long_enough

_CURVE_S = 0.13
_MEMORY_S = 10.0
_BLIND_S = 0.35

_SPECTRUM_POINTS = 2**14
_PIECES_AT_ONCE = 64


def curve_length(lead: np.ndarray, fs: float) -> np.ndarray:
    """Find where the curve's length over 130 ms passes its mean over 10 s (Zong et al. 2003)."""
    smooth = signal.lfilter(*signal.butter(2, 16 / (fs / 2)), long_enough(lead, fs))
    width, memory = int(np.ceil(_CURVE_S * fs)), int(_MEMORY_S * fs)
    steps = np.sqrt((1 / fs) ** 2 + np.diff(smooth) ** 2)
    length = np.r_[0, 0, _trailing_sum(steps[:-1], width - 1)]
    length[: width + 1] = steps[: width - 1].sum()
    total = _trailing_sum(length, memory)
    # The length starts out equal to its mean, so the order of this sum decides the first detection.
    start = np.r_[np.zeros(memory - 1), length[: width + 1]]
    total[: width + 1] = np.convolve(start, np.ones(memory), "valid")
    above = np.flatnonzero(length > total / np.arange(1, len(length) + 1).clip(max=memory))
    beats, place = [], 0
    while place < len(above):
        beats.append(above[place])
        place = int(above.searchsorted(int(above[place] + _BLIND_S * fs), side="right"))
    return np.array(beats, dtype=np.int64)


def _trailing_sum(values: np.ndarray, size: int) -> np.ndarray:
    total = np.cumsum(values)
    return np.r_[total[:size], total[size:] - total[:-size]]


def slope_envelope(lead: np.ndarray, fs: float) -> np.ndarray:
    """Find the peaks of slope times height, smoothed to suit the heart rate (Khamis et al. 2016).

    Long intervals are searched again at half the threshold, and short ones at twice it.
    """
    lead = signal.detrend(long_enough(lead, fs))
    lead = lead - ndimage.median_filter(lead, round(fs / 2), mode="nearest")
    lead = signal.sosfiltfilt(signal.butter(7, 0.7 / (fs / 2), "high", output="sos"), lead)
    lead = signal.filtfilt(*signal.butter(7, 20 / (fs / 2)), lead)
    highest, lowest = ndimage.maximum_filter1d, ndimage.minimum_filter1d
    height = highest(lead, round(0.1 * fs)) - lowest(lead, round(0.1 * fs))
    feature = np.abs(signal.lfilter([fs / 2, 0, -fs / 2], 1, lead) * height)

    heart_hz = _strongest_hz(_smoothed_root(feature, fs, 6), fs)
    envelope = _smoothed_root(feature, fs, 2 * np.clip(heart_hz, 1.5, 4))
    span = round(2 * fs / np.clip(heart_hz, 1, 4))
    swing = lowest(highest(envelope, span), span) - highest(lowest(envelope, span), span)
    strict, beats, lenient = (_crests(envelope, k * np.median(swing)) for k in (0.4, 0.2, 0.1))
    if not len(beats):
        return beats

    # NeuroKit2 shields each beat one sample late, and the rest of an interval but its last sample.
    edges = np.r_[-1, beats + 1, len(lead) + 2]
    after = edges.searchsorted(lenient, side="right")
    long = ~(np.diff(edges)[after - 1] - 2 < 1.5 * _mean_interval(beats, fs))
    free = (long | (lenient == edges[after] - 1)) & (lenient != edges[after - 1])
    beats = np.union1d(beats, lenient[free])

    short = np.r_[False, np.diff(beats) < 0.5 * _mean_interval(beats, fs), False]
    return np.union1d(beats[~short[1:]], strict[short[beats.searchsorted(strict, side="right")]])


def _smoothed_root(feature: np.ndarray, fs: float, cutoff_hz: float) -> np.ndarray:
    """Return the root of the feature after a Hamming window has run over it in both directions."""
    window = signal.windows.hamming(round(fs / 2 * 0.0037 / cutoff_hz * fs))
    kernel = np.convolve(window, window) / window.sum() ** 2
    padded = np.pad(feature, len(window) - 1, mode="reflect", reflect_type="odd")
    return np.sqrt(np.abs(signal.oaconvolve(padded, kernel, mode="valid")))


def _strongest_hz(envelope: np.ndarray, fs: float) -> float:
    """Return the peak from 0.1 to 4 Hz of the mean spectrum of 2 s pieces, each of unit area."""
    size = 2 * int(fs)
    pieces = np.pad(envelope, (0, -len(envelope) % size)).reshape(-1, size)
    hz = np.arange(_SPECTRUM_POINTS // 2 + 1) * fs / _SPECTRUM_POINTS
    band = (hz >= 0.1) & (hz < 4)
    total = np.zeros(band.sum())
    for some in np.array_split(pieces, len(pieces) // _PIECES_AT_ONCE + 1):
        spectra = np.abs(fft.rfft(some - some.mean(axis=1, keepdims=True), _SPECTRUM_POINTS))
        area = 2 * spectra.sum(axis=1) - spectra[:, 0] - spectra[:, -1]
        total += 1 / area[area > 0] @ spectra[:, band][area > 0]
    return float(hz[band][total.argmax()])


def _crests(values: np.ndarray, threshold: float) -> np.ndarray:
    """Return the maxima that the values climb to, and then fall from, by more than `threshold`."""
    rising = np.sign(np.diff(np.r_[values, values[-1] + np.finfo(float).eps, values[-1]]))
    turns = np.flatnonzero(np.diff(rising)) + 1
    heights, kinds = values[turns.clip(max=len(values) - 1)], -np.sign(np.diff(rising))[turns - 1]
    crests, seeking, best, extreme = [], 0.0, 0, float(values[0])
    for place, height, kind in zip(turns.tolist(), heights.tolist(), kinds.tolist(), strict=True):
        if not seeking:
            if abs(height - extreme) > threshold:
                seeking, best, extreme = kind, place, height
        elif seeking * (height - extreme) > 0:
            best, extreme = place, height
        elif seeking * (extreme - height) > threshold:
            crests += [best] * (seeking > 0)
            seeking, best, extreme = -seeking, place, height
    return np.array(crests, dtype=np.int64)


def _mean_interval(beats: np.ndarray, fs: float) -> float:
    intervals = np.diff(beats)[np.diff(beats) < 5 * fs]
    return float(intervals.mean()) if len(intervals) else np.nan
