"""Butterworth filtering that stays accurate at high orders."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ecglib._arrays import mirror

_LONGEST_PAD_S = 300.0
_LONGEST_REMEMBERED = 30_000  # samples; the kept kernels then take under 50 MB


def butterworth(
    signal: np.ndarray,
    fs: float,
    highpass: float | None,
    lowpass: float | None,
    order: int,
    causal: bool,
) -> np.ndarray:
    """Filter samples x leads, once if `causal` and otherwise forwards and backwards."""
    from scipy.signal import sosfilt

    settling_s = min((2 + order) / (highpass or lowpass or 1.0), _LONGEST_PAD_S)
    pad = math.ceil(settling_s * fs)
    if not causal and 1 < len(signal) <= 2 * pad:
        return _by_convolution(signal, highpass, lowpass, order, fs)
    sections = _sections(highpass, lowpass, order, fs)

    def one_pass(samples: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """Filter as if the input had stood at `rest` for ever."""
        return sosfilt(sections, samples - rest, axis=0) + (0 if highpass else rest)

    if causal:
        return one_pass(signal, signal[0])
    padded = mirror(signal, pad)
    forward = one_pass(padded, padded[:pad].mean(axis=0))[::-1]
    return one_pass(forward, forward[:pad].mean(axis=0))[::-1][pad:-pad]


def _by_convolution(
    signal: np.ndarray, highpass: float | None, lowpass: float | None, order: int, fs: float
) -> np.ndarray:
    """Run forwards and backwards over the endlessly mirrored signal, in one step.

    That signal is periodic, so one period of the response to a pulse in each is the whole kernel.
    It gives what the recursion gives, and spares a short signal a padding many times its length.
    """
    from scipy.fft import irfft, next_fast_len, rfft

    length = len(signal)
    size = next_fast_len(3 * length - 2, real=True)
    design = _kernel_spectrum if length <= _LONGEST_REMEMBERED else _kernel_spectrum.__wrapped__
    spectrum = design(highpass, lowpass, order, fs, length, size)[:, None]
    product = rfft(mirror(signal, length - 1), size, axis=0) * spectrum
    return irfft(product, size, axis=0)[2 * length - 2 : 3 * length - 2].copy()


@lru_cache(maxsize=64)
def _kernel_spectrum(
    highpass: float | None, lowpass: float | None, order: int, fs: float, length: int, size: int
) -> np.ndarray:
    """The period is often twice a prime (9,998 for 10 s at 500 Hz), where an FFT is slow."""
    from scipy.fft import irfft, rfft

    warped = np.tan(np.linspace(0, np.pi / 2, length))
    low, high = (math.tan(math.pi * (edge or 0) / fs) for edge in (highpass, lowpass))
    with np.errstate(divide="ignore", over="ignore"):
        if highpass and lowpass:
            distance = (warped - low * high / warped) / (high - low)
        else:
            distance = low / warped if highpass else warped / high
        squared_gain = 1 / (1 + distance ** (2 * order))
    half = irfft(squared_gain)[:length]
    half[-1] /= 2  # the kernel's two ends are one sample of the period
    return rfft(np.r_[half[:0:-1], half], size)


@lru_cache(maxsize=256)
def _sections(highpass: float | None, lowpass: float | None, order: int, fs: float) -> np.ndarray:
    """Second-order sections, each of unit gain in the band, ordered to keep rounding small.

    SciPy puts the whole gain in the first section, where it underflows at high orders, and leaves
    the most resonant sections together at the end, where they magnify rounding errors.
    """
    from scipy.signal import butter, zpk2sos

    if highpass and lowpass:
        edges: Any = [highpass, lowpass]
        warped = math.sqrt(math.tan(math.pi * highpass / fs) * math.tan(math.pi * lowpass / fs))
        kind, centre = "bandpass", 2 * math.atan(warped)
    else:
        edges = highpass or lowpass
        kind, centre = ("highpass", math.pi) if highpass else ("lowpass", 0.0)
    with np.errstate(all="ignore"):  # only the discarded gain can overflow
        zeros, poles, _ = butter(order, edges, kind, fs=fs, output="zpk")
    sections = zpk2sos(zeros, poles, 1.0)
    delays = np.exp(-1j * centre * np.arange(3))
    sections[:, :3] /= np.abs(sections[:, :3] @ delays / (sections[:, 3:] @ delays))[:, None]

    # Take next whichever section leaves the running product flattest at the band's edges.
    probes = np.exp(-2j * np.pi * np.outer(np.arange(3), np.atleast_1d(edges)) / fs)
    lift = np.log(np.abs(sections[:, :3] @ probes / (sections[:, 3:] @ probes)))
    waiting, ordered, total = list(range(len(sections))), [], np.zeros(lift.shape[1])
    while waiting:
        ordered.append(waiting.pop(int(np.abs(total + lift[waiting]).sum(axis=1).argmin())))
        total += lift[ordered[-1]]
    return sections[ordered]
