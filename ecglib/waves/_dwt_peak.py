"""Daniel's (2023) DWT-Peak: NeuroKit2's Peak rules find P and T, and its DWT rules bound them.

The thesis edits NeuroKit2's private functions to join the two. The rules are restated here so
that they depend on no private name; tests hold them to NeuroKit2's own output. The search
for the QRS onset starts at the R peak, which reproduces the thesis's tables; NeuroKit2 0.3 starts
it at the Q peak.
"""

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from ecglib.recording import POINTS
from ecglib.waves._points import COLUMN, as_frame

_WAVELET_FS = 2000.0
SHARE_BEFORE_R = 0.35  # of the mean RR interval; the rest of it follows the R peak
_LEAST_PROMINENCE = 0.05  # of the range of the searched segment


def dwt_peak(filtered: np.ndarray, r_peaks: np.ndarray, fs: float) -> pd.DataFrame:
    """Delineate the given beats of a lead that is already filtered: a row per R peak."""
    points = np.full((len(r_peaks), len(POINTS)), np.nan)
    points[:, COLUMN["r_peak"]] = r_peaks
    if len(r_peaks) > 1:
        peaks = np.asarray(r_peaks, dtype=np.int64)
        p_peak, t_peak = wave_peaks(filtered, peaks)
        points[:, COLUMN["p_peak"]], points[:, COLUMN["t_peak"]] = p_peak, t_peak
        for point, values in wave_bounds(filtered, fs, p_peak, peaks, t_peak).items():
            points[:, COLUMN[point]] = values
    return as_frame(points)


def wave_peaks(lead: np.ndarray, r_peaks: np.ndarray) -> np.ndarray:
    """Return the P and T peaks: the most prominent maxima beyond the minima next to R."""
    period = 1 / np.mean(1 / np.diff(r_peaks))
    before, after = round(SHARE_BEFORE_R * period), round((1 - SHARE_BEFORE_R) * period)
    found = np.full((2, len(r_peaks)), np.nan)
    for beat, r in enumerate(r_peaks):
        start = max(0, r - before)
        dips, _ = _prominent(-lead[start : r + 1])
        if len(dips):
            found[0, beat] = start + _most_prominent(lead[start : start + dips[-1]])
        dips, _ = _prominent(-lead[r : r + after])
        if len(dips):
            found[1, beat] = r + dips[0] + _most_prominent(lead[r + dips[0] : r + after])
    return found


def wave_bounds(
    lead: np.ndarray,
    fs: float,
    p_peak: np.ndarray,
    r_peak: np.ndarray,
    t_peak: np.ndarray,
) -> dict[str, np.ndarray]:
    """Return each onset and offset: where the smoothed slope has died down beside a peak."""
    step = fs / _WAVELET_FS
    period = float(np.median(np.diff(r_peak))) / step
    level = max(0, 2 + int(np.log2(period / 250)))  # the scale shrinks as the rate rises
    fine = np.interp(np.arange(0, len(lead) - 1, step), np.arange(len(lead)), lead)
    rise = _wavelet(fine, level)
    fall = -rise
    p, r, t = (np.rint(peaks / step) for peaks in (p_peak, r_peak, t_peak))
    # Signed slope, where to start, where to give up, and the share of the slope's crest to reach.
    searches = {
        "p_on": (rise, p, p - 0.3 * period, 0.4),
        "p_off": (fall, p, p + 0.3 * period, 0.4),
        "qrs_on": (fall, r, p, 0.5),
        "qrs_off": (rise, r, t, 0.5),
        "t_on": (rise, t, t - 0.6 * period, 0.6),
        "t_off": (fall, t, t + 0.3 * period, 0.4),
    }
    bounds = {}
    for point, (slope, starts, limits, share) in searches.items():
        feet = [_foot(slope, *span, share) for span in zip(starts, limits, strict=True)]
        bounds[point] = np.floor(np.array(feet) * step)
    return bounds


def _prominent(segment: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(segment) < 3:
        return np.empty(0, dtype=int), np.empty(0)
    peaks, shape = find_peaks(segment, prominence=_LEAST_PROMINENCE * np.ptp(segment))
    return peaks, shape["prominences"]


def _most_prominent(segment: np.ndarray) -> float:
    peaks, prominences = _prominent(segment)
    return peaks[prominences.argmax()] if len(peaks) else np.nan


def _wavelet(signal: np.ndarray, level: int) -> np.ndarray:
    """Return one level of the undecimated quadratic-spline transform (Martínez 2004)."""
    for hole in 2 ** np.arange(level):
        x = np.pad(signal, (2 * hole, hole), mode="edge")
        outer, inner = x[3 * hole :] + x[: -3 * hole], x[2 * hole : -hole] + x[hole : -2 * hole]
        signal = (outer + 3 * inner) / 8
    return 2 * (np.pad(signal, (0, 2**level), mode="edge")[2**level :] - signal)


def _foot(slope: np.ndarray, start: float, limit: float, share: float) -> float:
    """Walk from `start` over the first crest of `slope`, until it falls below `share` of it."""
    if np.isnan(start + limit):
        return np.nan
    first, last = (min(max(int(end), 0), len(slope) - 1) for end in (start, limit))
    direction = 1 if last > first else -1
    path = slope[first:last:direction]
    crests = np.flatnonzero((path[1:-1] > path[:-2]) & (path[1:-1] >= path[2:])) + 1
    if len(crests) == 0:
        return np.nan
    below = np.flatnonzero(path[crests[0] :] < share * path[crests[0]])
    return first + direction * (crests[0] + below[0]) if len(below) else np.nan
