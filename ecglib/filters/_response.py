"""What a filter does to test signals. It is run, not modelled, so any filter can be tested."""

from typing import Any, NamedTuple

import numpy as np

from ecglib._brief import brief
from ecglib._checks import check_fs, checked
from ecglib.filters._apply import apply_filter, settle_notch
from ecglib.filters._declaration import parse_filter

PULSE_MV, PULSE_S = 3.0, 0.1
OFFSET_LIMIT_MV, SLOPE_LIMIT_MV_S = 0.1, 0.3
_GUARD_S = 0.02
_HALF_LENGTH_S = 50.0
_SHOWN_S = 1.0
_FLOOR_DB = -200.0


@brief
class ImpulseTest(NamedTuple):
    """The outcome of `impulse_test`.

    Attributes
    ----------
    offset_mv, slope_mv_s
        The largest offset and slope of the baseline, in mV and mV/s.
    passed
        Whether both are within their limits.
    time_s, output_mv
        The filter's output, from a second before the pulse to a second after it.
    """

    offset_mv: float
    slope_mv_s: float
    passed: bool
    time_s: np.ndarray
    output_mv: np.ndarray


@checked
def frequency_response(
    spec: Any, fs: float, *, mains_hz: float = 50.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in Hz, 0.01 Hz apart, and the filter's gain at each in dB.

    For a non-linear filter of your own, this is only the spectrum of its response to one sample.

    Parameters
    ----------
    spec
        A filter, as `apply_filter` takes it.
    fs
        Sampling rate in Hz.
    mains_hz
        The frequency in Hz at which an automatic notch is switched on.

    Returns
    -------
    hz : numpy.ndarray
        Frequencies from 0 to ``fs / 2``.
    gain_db : numpy.ndarray
        The gain at each, no lower than -200 dB.

    Examples
    --------
    >>> hz, gain_db = frequency_response({"type": "butterworth", "lowpass_hz": 40}, 500)
    >>> float(np.interp(40, hz, gain_db).round(1))  # -3 dB on each of the two passes
    -6.0
    """
    half = round(_HALF_LENGTH_S * check_fs(fs))
    output = _run(np.eye(1, 2 * half, half)[0], fs, spec, mains_hz)
    gain = np.maximum(np.abs(np.fft.rfft(output)), 10 ** (_FLOOR_DB / 20))
    return np.fft.rfftfreq(len(output), 1 / fs), 20 * np.log10(gain)


@checked
def impulse_test(spec: Any, fs: float, *, mains_hz: float = 50.0) -> ImpulseTest:
    """Send 3 mV for 100 ms through a filter, and see how far the baseline is disturbed.

    The offset and the slope (over 20 ms) are the largest beyond 20 ms either side of the pulse.
    The limits are 0.1 mV and 0.3 mV/s. They follow secondary accounts of IEC 60601-2-25, so
    passing does not show conformance. The test is deterministic, so its result has no interval.

    Parameters
    ----------
    spec
        A filter, as `apply_filter` takes it.
    fs
        Sampling rate in Hz.
    mains_hz
        The frequency in Hz at which an automatic notch is switched on.

    Returns
    -------
    ImpulseTest
        With `offset_mv`, `slope_mv_s`, `passed`, and the trace as `time_s` and `output_mv`.

    References
    ----------
    International Electrotechnical Commission (2011). IEC 60601-2-25: Particular requirements for
    the basic safety and essential performance of electrocardiographs.

    Examples
    --------
    >>> impulse_test("diagnostic", 500).passed, impulse_test("monitoring", 500).passed
    (True, False)
    """
    half, width = round(_HALF_LENGTH_S * check_fs(fs)), max(1, round(PULSE_S * fs))
    pulse = np.zeros(2 * half)
    pulse[half : half + width] = PULSE_MV
    output, guard = _run(pulse, fs, spec, mains_hz), max(1, round(_GUARD_S * fs))
    sides = output[: half - guard], output[half + width + guard :]
    offset = max(float(np.abs(side).max()) for side in sides)
    slope = max(float(np.abs(side[guard:] - side[:-guard]).max()) for side in sides) * fs / guard
    time_s = (np.arange(len(pulse)) - half) / fs
    shown = (time_s >= -_SHOWN_S) & (time_s <= PULSE_S + _SHOWN_S)
    passed = offset <= OFFSET_LIMIT_MV and slope <= SLOPE_LIMIT_MV_S
    return ImpulseTest(offset, slope, passed, time_s[shown], output[shown])


def _run(signal: np.ndarray, fs: float, spec: Any, mains_hz: float) -> np.ndarray:
    return apply_filter(signal, fs, settle_notch(parse_filter(spec), mains_hz))
