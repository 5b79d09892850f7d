"""Intervals and amplitudes of each beat, from its fiducial points."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ecglib._arrays import true_runs
from ecglib._checks import as_floats, as_leads, check_fs, checked
from ecglib.errors import EcgError, unknown
from ecglib.waves._points import COLUMN, anchors, as_array

# Column: label, start, end, and whether the start lies in the beat before.
_DEFINITIONS = {
    "p_ms": ("P wave", "p_on", "p_off", False),
    "t_ms": ("T wave", "t_on", "t_off", False),
    "qrs_ms": ("QRS complex", "qrs_on", "qrs_off", False),
    "pr_segment_ms": ("PR segment", "p_off", "qrs_on", False),
    "pr_ms": ("PR interval", "p_on", "qrs_on", False),
    "qt_ms": ("QT interval", "qrs_on", "t_off", False),
    "st_segment_ms": ("ST segment", "qrs_off", "t_on", False),
    "st_ms": ("ST interval", "qrs_off", "t_off", False),
    "rr_ms": ("RR interval", "r_peak", "r_peak", True),
    "tp_ms": ("TP interval", "t_off", "p_on", True),
    "pp_ms": ("PP interval", "p_peak", "p_peak", True),
    "tt_ms": ("TT interval", "t_peak", "t_peak", True),
}
INTERVALS = {column: definition[0] for column, definition in _DEFINITIONS.items()}
INTERVAL_ENDS = {column: definition[1:3] for column, definition in _DEFINITIONS.items()}

# QT in ms, RR in s.
_CORRECTIONS: dict[str, Callable[[Any, Any], Any]] = {
    "bazett": lambda qt, rr: qt / np.sqrt(rr),
    "fridericia": lambda qt, rr: qt / np.cbrt(rr),
    "framingham": lambda qt, rr: qt + 154 * (1 - rr),
    "hodges": lambda qt, rr: qt + 1.75 * (60 / rr - 60),
}
QTC_FORMULAS = tuple(_CORRECTIONS)

# Each level is a mean over one period of 50 Hz mains.
_LEVEL_S = 0.02


@checked
def correct_qt(qt_ms: Any, rr_ms: Any, formula: str = "fridericia") -> Any:
    """Correct QT intervals to a heart rate of 60 bpm.

    Parameters
    ----------
    qt_ms, rr_ms
        The QT interval and the RR interval before it, in ms: numbers or arrays.
    formula
        ``bazett``, ``fridericia``, ``framingham`` or ``hodges``. Framingham's is
        QT + 154 (1 - RR / 1 s) ms, which Daniel's (2023) equation 2.4 misprints.

    Returns
    -------
    float or numpy.ndarray
        QTc in ms; NaN where RR is missing or not positive.

    Examples
    --------
    >>> float(correct_qt(320, 640, "bazett"))
    400.0

    References
    ----------
    Bazett (1920). An analysis of the time-relations of electrocardiograms. Heart 7, 353-370.

    Fridericia (1920). Die Systolendauer im Elektrokardiogramm bei normalen Menschen und bei
    Herzkranken. Acta Medica Scandinavica 53, 469-486.

    Sagie et al. (1992). An improved method for adjusting the QT interval for heart rate (the
    Framingham Heart Study). American Journal of Cardiology 70, 797-801.

    Daniel (2023). Validation of LoggerOne system's 5-lead ECG. Master's thesis, Universidade da
    Beira Interior.
    """
    if formula not in _CORRECTIONS:
        raise unknown("QTc formula", formula, QTC_FORMULAS)
    rr_s = as_floats("rr_ms", rr_ms) / 1000
    return _CORRECTIONS[formula](as_floats("qt_ms", qt_ms), np.where(rr_s > 0, rr_s, np.nan))


@checked
def measure_intervals(
    points: Any, fs: float, *, signal: Any = None, st_offset_ms: float = 60.0
) -> pd.DataFrame:
    """Measure each beat: Daniel's (2023) twelve intervals, QTc, ST level and R amplitude.

    Parameters
    ----------
    points
        A row per beat in time order, as `delineate` gives.
    fs
        Sampling rate in Hz.
    signal
        The lead that was delineated, in mV. It adds the amplitudes, and no interval is then
        measured across one of its gaps.
    st_offset_ms
        How long after the QRS offset the ST level is read.

    Returns
    -------
    pandas.DataFrame
        A row per row of `points`, NaN where a point is missing. The columns are the keys of
        `INTERVALS`, ``qtc_<formula>_ms`` for each of `QTC_FORMULAS`, and with a signal
        `st_level_mv` and `r_amplitude_mv`. RR, TP, PP and TT start in the beat before.
        Amplitudes are relative to the 20 ms before the QRS onset. The R amplitude is the highest
        point of the QRS complex, and so is near zero for a QS complex.

    Examples
    --------
    >>> beats = {"qrs_on": [100, 600], "r_peak": [120, 620], "t_off": [300, 800]}
    >>> measure_intervals(beats, 500)[["rr_ms", "qt_ms"]].values.tolist()
    [[nan, 400.0], [1000.0, 400.0]]

    References
    ----------
    Daniel (2023). Validation of LoggerOne system's 5-lead ECG. Master's thesis, Universidade da
    Beira Interior.
    """
    fs = check_fs(fs)
    marks = as_array(points)
    centres = anchors(marks)
    beats = np.flatnonzero(np.isfinite(centres))
    if np.any(np.diff(centres[beats]) < 0):
        raise EcgError("The beats are not in time order. Pass one lead's rows, sorted by r_peak.")
    before = np.full_like(marks, np.nan)
    before[beats[1:]] = marks[beats[:-1]]
    lead = None if signal is None else _one_lead(signal, marks)
    gap_starts = np.empty(0) if lead is None else true_runs(~np.isfinite(lead))[:, 0]

    columns = {}
    for name, (_, first, last, looks_back) in _DEFINITIONS.items():
        start, end = (before if looks_back else marks)[:, COLUMN[first]], marks[:, COLUMN[last]]
        unbroken = np.searchsorted(gap_starts, start) == np.searchsorted(gap_starts, end)
        columns[name] = np.where(unbroken, (end - start) * 1000 / fs, np.nan)
    for formula in QTC_FORMULAS:
        columns[f"qtc_{formula}_ms"] = correct_qt(columns["qt_ms"], columns["rr_ms"], formula)
    if lead is not None:
        columns |= wave_amplitudes(lead, marks, fs, st_offset_ms)
    return pd.DataFrame(columns, index=points.index if isinstance(points, pd.DataFrame) else None)


def _one_lead(signal: Any, marks: np.ndarray) -> np.ndarray:
    leads = as_leads(signal)
    if leads.shape[1] != 1:
        raise EcgError(f"Amplitudes belong to one lead, but signal has {leads.shape[1]}. Pick one.")
    if np.any(anchors(marks) >= len(leads)):
        raise EcgError(
            f"Some beats lie beyond the signal's {len(leads)} samples. "
            "Pass the signal that was delineated."
        )
    return leads[:, 0]


def wave_amplitudes(
    lead: np.ndarray, marks: np.ndarray, fs: float, st_offset_ms: float
) -> dict[str, np.ndarray]:
    onsets, offsets = marks[:, COLUMN["qrs_on"]], marks[:, COLUMN["qrs_off"]]
    width = max(1, round(_LEVEL_S * fs))
    baseline = _levels(lead, onsets - width + 1, width)
    st_starts = offsets + st_offset_ms * fs / 1000 - (width - 1) / 2
    highest = np.full(len(marks), np.nan)
    for row in np.flatnonzero((onsets >= 0) & (offsets > onsets)):
        highest[row] = lead[round(onsets[row]) : round(offsets[row]) + 1].max()
    return {
        "st_level_mv": _levels(lead, st_starts, width) - baseline,
        "r_amplitude_mv": highest - baseline,
    }


def _levels(lead: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """Return the mean of `width` samples from each start; NaN where they leave the signal."""
    first = np.floor(starts + 0.5)
    inside = (first >= 0) & (first + width <= len(lead))
    levels = np.full(len(starts), np.nan)
    levels[inside] = lead[first[inside].astype(int)[:, None] + np.arange(width)].mean(axis=1)
    return levels
