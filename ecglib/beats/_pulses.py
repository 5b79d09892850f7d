"""Find the pulses of a photoplethysmogram (PPG)."""

import warnings

import numpy as np

from ecglib._arrays import bridge_gaps, parabolic_peak, touches, true_runs
from ecglib._checks import as_floats, check_fs, checked
from ecglib.errors import EcgError

_LOWEST_FS = 20.0
_SHORTEST_S = 5.0
_UPSTROKE_S = 0.3


@checked
def detect_pulses(signal: np.ndarray, fs: float) -> np.ndarray:
    """Find each pulse with NeuroKit2, and time its steepest rise between samples.

    The top of a pulse is broad and moves with the reflected wave, so the upstroke keeps better
    time. A wave that falls faster than it rises is raw light intensity, and is turned over.

    Parameters
    ----------
    signal
        One PPG channel in any unit, with NaN in gaps.
    fs
        Sampling rate in Hz, at least 20.

    Returns
    -------
    numpy.ndarray
        Rising positions, in fractional samples.

    References
    ----------
    Elgendi et al. (2013). Systolic peak detection in acceleration photoplethysmograms measured from
    emergency responders in tropical conditions. PLoS ONE 8(10), e76585.

    Makowski et al. (2021). NeuroKit2: a Python toolbox for neurophysiological signal processing.
    Behavior Research Methods 53, 1689-1696.

    Examples
    --------
    >>> phase = np.arange(1280) / 64 * 1.25 % 1
    >>> pulses = detect_pulses(phase**2 * np.exp(-9 * phase), 64)
    >>> round(float(60 * 64 / np.median(np.diff(pulses))))
    75
    """
    import neurokit2

    wave = as_floats("signal", signal)
    if wave.ndim != 1 or check_fs(fs) < _LOWEST_FS or len(wave) < _SHORTEST_S * fs:
        raise EcgError(
            f"Pulses need one channel of at least {_SHORTEST_S:g} s at {_LOWEST_FS:g} Hz or more, "
            f"not an array of shape {wave.shape} at {fs:g} Hz. Check the channel and its rate."
        )
    gaps, wave = true_runs(~np.isfinite(wave)), bridge_gaps(wave)
    if not np.ptp(wave):
        return np.empty(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wave = neurokit2.ppg_clean(wave - wave.mean(), sampling_rate=fs)
        falls, rises = np.percentile(np.diff(wave), (5, 95))
        wave = -wave if -falls > 1.15 * rises else wave
        try:
            peaks = neurokit2.ppg_findpeaks(wave, sampling_rate=fs)["PPG_Peaks"]
        except IndexError:  # its way of finding none
            return np.empty(0)
    reach = round(_UPSTROKE_S * fs)
    peaks = np.asarray(peaks, dtype=int)
    peaks = peaks[(peaks > reach) & (peaks < len(wave) - 1)]
    peaks = peaks[~touches(peaks - reach, peaks + reach, gaps)]
    slope = np.gradient(wave)
    before = peaks[:, None] - np.arange(reach)
    own = before > np.append(0, peaks[:-1])[: len(peaks), None]
    steepest = peaks - np.where(own, slope[before], -np.inf).argmax(axis=1)
    return steepest + parabolic_peak(*(slope[steepest + step] for step in (-1, 0, 1)))[0]
