"""NeuroKit2's delineators, without the work that they throw away."""

from collections.abc import Callable
from functools import cache
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np
import pandas as pd

from ecglib.beats import neurokit_detect
from ecglib.filters import apply_filter
from ecglib.waves._dwt_peak import SHARE_BEFORE_R

_NAMES = {
    "p_on": "ECG_P_Onsets",
    "p_peak": "ECG_P_Peaks",
    "p_off": "ECG_P_Offsets",
    "qrs_on": "ECG_R_Onsets",
    "qrs_off": "ECG_R_Offsets",
    "t_on": "ECG_T_Onsets",
    "t_peak": "ECG_T_Peaks",
    "t_off": "ECG_T_Offsets",
}
_TESTED_VERSION = "0.3.0"


def neurokit_peaks(cleaned: np.ndarray, fs: float) -> np.ndarray:
    """Return NeuroKit2's R peaks in a lead that is already filtered."""
    peaks = neurokit_detect(cleaned, fs, "neurokit", clean=False).astype(np.int64)
    return peaks[peaks < len(cleaned)]


def neurokit_delineate(lead: np.ndarray, fs: float, method: str) -> dict[str, np.ndarray]:
    """Clean a lead, find its R peaks and delineate it with `method`."""
    cleaned = apply_filter(lead, fs, "neurokit")
    return delineate_at(cleaned, neurokit_peaks(cleaned, fs), fs, method)


def delineate_at(
    filtered: np.ndarray, r_peaks: np.ndarray, fs: float, method: str
) -> dict[str, np.ndarray]:
    """Delineate the given beats of a filtered lead."""
    points = {"r_peak": np.asarray(r_peaks, dtype=float)}
    if len(r_peaks) == 0:
        return points
    _, found = _ecg_delineate()(filtered, r_peaks, sampling_rate=fs, method=method)
    for point, name in _NAMES.items():
        if name in found:
            # Positions before the first sample are dropped from the list, not marked missing.
            values = np.asarray(found[name], dtype=float)
            points[point] = np.r_[np.full(len(r_peaks) - len(values), np.nan), values]
    return points


@cache
def _ecg_delineate() -> Callable[..., Any]:
    """Return NeuroKit2's `ecg_delineate`, with the same points in about a third of the time.

    Most of its time goes to pandas, for things that it never reads: both feet of every peak, the
    extra columns of each beat's table, and a table of marks that we discard. A second copy of its
    module gets helpers that leave those out, so the NeuroKit2 that a user imports is untouched.
    Tests hold the copy to the original. Any other version runs as it is.
    """
    import neurokit2 as nk

    spec = find_spec("neurokit2.ecg.ecg_delineate") if nk.__version__ == _TESTED_VERSION else None
    if spec is None or spec.loader is None:
        return nk.ecg_delineate
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    vars(module).update(
        signal_findpeaks=_peaks_and_heights,
        ecg_segment=_cut_beats,
        signal_formatpeaks=lambda *_, **__: None,
    )
    return module.ecg_delineate


def _peaks_and_heights(signal: Any, height_min: float) -> dict[str, np.ndarray]:
    from scipy.signal import find_peaks, peak_prominences

    samples = np.asarray(signal)
    peaks = find_peaks(samples)[0]
    heights = peak_prominences(samples, peaks)[0]
    kept = ~(heights < height_min)
    return {"Peaks": peaks[kept], "Height": heights[kept]}


def _cut_beats(lead: np.ndarray, r_peaks: np.ndarray, sampling_rate: float) -> dict[str, Any]:
    import neurokit2 as nk

    if len(lead) < 4 * sampling_rate:
        raise ValueError("NeuroKit2 needs at least 4 s of signal")
    rate_bpm = nk.signal_rate(r_peaks, sampling_rate=sampling_rate, desired_length=len(lead))
    span_s = np.array([-SHARE_BEFORE_R, 1 - SHARE_BEFORE_R]) * (60 / np.mean(rate_bpm))
    margin = int(np.ptp(span_s) * sampling_rate)
    padded, beats = np.pad(lead, margin, constant_values=np.nan), {}
    for number, peak in enumerate(r_peaks, start=1):
        beat = padded[slice(*(peak + margin + span_s * sampling_rate).astype(int))]
        times_s = np.linspace(span_s[0], span_s[1], len(beat))
        beats[str(number)] = pd.DataFrame({"Signal": beat}, times_s)
    return beats
