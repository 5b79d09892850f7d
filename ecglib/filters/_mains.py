"""Find mains hum, and subtract it."""

from typing import Any

import numpy as np

from ecglib._arrays import bridge_gaps
from ecglib._checks import as_leads, check_fs, checked

_NOMINAL_HZ = (50.0, 60.0)
_TOLERANCE_HZ = 0.5
_THRESHOLD = 0.2
_STOP_HZ = 0.05
_BLOCK_S = 120.0
_MOST_BLOCKS = 16
_SHORTEST_S = 0.5


@checked
def find_mains(signal: Any, fs: float) -> float | None:
    """Return the frequency of mains hum in Hz, or None if there is too little to remove.

    Hum counts when, in any lead, the highest spectral amplitude within 0.5 Hz of the mains exceeds
    a fifth of the highest between 5 and 15 Hz (Kijonka et al. 2024, equation 3). Here 60 Hz is
    tried too. Beyond two minutes, the power of up to 16 evenly spread blocks is averaged.

    Parameters
    ----------
    signal
        1-D or samples x leads, in any unit, with NaN in gaps.
    fs
        Sampling rate in Hz.

    Returns
    -------
    float or None
        The frequency in Hz, within 0.5 Hz of 50 or 60.

    References
    ----------
    Kijonka, Vavra, Penhaker and Kubicek (2024). Representative QRS loop of the VCG record
    evaluation. Frontiers in Physiology 14, 1260074. https://doi.org/10.3389/fphys.2023.1260074

    Examples
    --------
    >>> time = np.arange(5000) / 500
    >>> round(find_mains(np.sin(2 * np.pi * 10 * time) + np.sin(2 * np.pi * 60 * time), 500), 1)
    60.0
    """
    from scipy.fft import next_fast_len, rfft, rfftfreq

    leads, fs = as_leads(signal), check_fs(fs)
    if len(leads) < _SHORTEST_S * fs or fs / 2 < _NOMINAL_HZ[0] + 2 * _TOLERANCE_HZ:
        return None
    block = min(len(leads), round(_BLOCK_S * fs))
    size = next_fast_len(max(2 * block, round(fs / _STOP_HZ * 2)), real=True)
    power = np.zeros((size // 2 + 1, leads.shape[1]))
    for start in np.linspace(0, len(leads) - block, min(len(leads) // block, _MOST_BLOCKS)):
        part = bridge_gaps(leads[int(start) : int(start) + block])
        power += np.abs(rfft(part - part.mean(axis=0), size, axis=0)) ** 2

    frequency = rfftfreq(size, 1 / fs)
    ecg = power[(frequency >= 5) & (frequency <= 15)].max(axis=0)
    near = np.abs(frequency[:, None] - _NOMINAL_HZ).min(axis=1) <= _TOLERANCE_HZ
    hum = np.where(power[near] > _THRESHOLD**2 * ecg, power[near], 0).sum(axis=1)
    return float(frequency[near][hum.argmax()]) if hum.any() else None


def subtract_mains(signal: np.ndarray, fs: float, mains_hz: float) -> np.ndarray:
    """Subtract the sinusoid at `mains_hz` whose amplitude and phase fit each neighbourhood.

    Away from the ends this is a linear-phase FIR notch that stops +/-0.05 Hz and passes all beyond
    +/-0.5 Hz. At the ends the fit uses the samples that exist, so no hum is left ringing there.
    """
    from scipy.signal import firwin, kaiserord, oaconvolve
    from scipy.signal.windows import tukey

    if mains_hz > fs / 2 - _TOLERANCE_HZ or len(signal) < _SHORTEST_S * fs:
        return signal
    count, beta = kaiserord(62, (_TOLERANCE_HZ - _STOP_HZ) / (fs / 2))
    kernel = firwin(count | 1, (_TOLERANCE_HZ + _STOP_HZ) / 2, window=("kaiser", beta), fs=fs)
    weight = tukey(len(signal) + 2, 0.4 * fs / len(signal))[1:-1]
    coverage = oaconvolve(weight, kernel, mode="same")
    carrier = np.exp(2j * np.pi * mains_hz / fs * np.arange(len(signal)))
    cleaned = signal.copy()
    for lead in cleaned.T:
        shifted = weight * (lead - lead.mean()) * carrier.conj()
        lead -= 2 * (oaconvolve(shifted, kernel, mode="same") * carrier).real / coverage
    return cleaned
