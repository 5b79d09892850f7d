"""Put a sensor on the ECG's clock."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import correlate, find_peaks

from ecglib._arrays import parabolic_peak
from ecglib._brief import brief
from ecglib._checks import check_number, checked
from ecglib.errors import EcgError, EcgWarning, unknown
from ecglib.motion._beat_residual import beat_residual
from ecglib.motion._corrupt_samples import clipped, mend, mend_and_warn, usual_range
from ecglib.motion._sensors import (
    Sensors,
    check_sensors,
    high_pass,
    inertial,
    of_kind,
    on_grid,
    unit_power,
)
from ecglib.recording import Channel, Recording

SyncMethod = Literal["auto", "heel_drop", "cross_correlation"]
METHODS = ("auto", "heel_drop", "cross_correlation")

_LONGEST_S = 600.0  # of signal compared
_FS_RANGE = (50.0, 200.0)
_MOST_COMPONENTS = 4
_SMOOTHING_HZ = 0.5
_WHITENING_FLOOR = 0.01
_SAME_PEAK_S = 0.1  # what the canceller allows for; half a step of a run is 0.17 s
_FEW_STEPS_S = 2.0
_CLEAR = 1 / 3  # confidence: the peak is 1.5 times its highest rival
_FITS = 1 / 3  # of the peak
_IMPACT_HZ = 5.0
_QUIET_S = (0.3, 1.5)  # either side of a heel drop
_CLEAR_IMPACT = 10.0  # times the RMS of its surroundings
_SAME_DELAY_S = 0.2


@checked
@brief
@dataclass(frozen=True)
class SensorDelay:
    """How late a sensor is: an event at ECG time ``t`` shows at sensor time ``t + delay_s``.

    Attributes
    ----------
    delay_s
        The delay to use. It is 0 when none was found.
    method
        What gave it: ``heel_drop``, ``cross_correlation``, ``same_clock``, ``given`` or
        ``not_found``. ``uncertain`` is the best of several delays that fit about as well.
    heel_drop_s, cross_correlation_s
        The delay by each method; NaN if it was not tried or had no clear answer.
    confidence
        From 0 to 1: the share by which the match at this delay exceeds the best at any other. Under
        1/3 it is not clear. NaN for a delay that was given.

    Examples
    --------
    >>> late = {"acc_x": Channel(np.arange(1000.0), 100)}
    >>> len(SensorDelay(0.65, "given").align(late)["acc_x"].signal)
    935
    """

    delay_s: float
    method: str
    heel_drop_s: float = math.nan
    cross_correlation_s: float = math.nan
    confidence: float = math.nan

    def align(self, sensors: Sensors) -> dict[str, Channel]:
        """Return the channels on the ECG's clock, with NaN where the sensor had not started."""
        aligned = {}
        for name, channel in mend_and_warn(sensors).items():
            count = max(round(len(channel.signal) - self.delay_s * channel.fs), 0)
            moved = on_grid({name: channel}, channel.fs, count, self.delay_s)[:, 0]
            aligned[name] = Channel(moved, channel.fs, channel.unit)
        return aligned


class _Impact(NamedTuple):
    """The first of a `number` of impacts. `beside` and `other` are peaks, as shares of its own."""

    sample: int
    power: np.ndarray
    number: int
    beside: float
    other: float


class _Match(NamedTuple):
    """A delay, and its confidence against every rival and against those over a few steps away."""

    delay_s: float = math.nan
    confidence: float = 0.0
    rough_confidence: float = 0.0
    zero_fits: bool = True  # whether no delay at all is among the rivals


@checked
def find_sensor_delay(
    recording: Recording,
    sensors: Sensors,
    *,
    method: SyncMethod = "auto",
    max_delay_s: float = 60.0,
    heel_drop_s: float | None = None,
) -> SensorDelay:
    """Find how late a sensor's clock is against the ECG's.

    Parameters
    ----------
    recording
        The ECG, with the recorder's own accelerometer among its channels if it has one.
    sensors
        Channels that share one clock, at any rates and in any units.
    method
        ``heel_drop`` aligns the first sharp, isolated impact in the two accelerometers (Pyysing
        2018). ``cross_correlation`` aligns the whole movement with the recorder's inertial
        channels, or failing those with the ECG's artefact. ``auto`` takes the heel drop unless
        the cross-correlation clearly contradicts it, and gives ``not_found`` if neither is clear.
        Channels from the recording's own file need no method: they give ``same_clock``.
    max_delay_s
        The largest delay to consider, either way.
    heel_drop_s
        When the heel drop happened on the ECG's clock, for a recorder without an accelerometer.

    Returns
    -------
    SensorDelay
        The delay in seconds, how it was found and how sure it is. Its `align` moves the channels.

    Warns
    -----
    EcgWarning
        If corrupt samples were set aside, or the delay is ``uncertain``.

    Notes
    -----
    A delay measured against the artefact is shortened by the time that the skin takes to respond,
    typically tens of milliseconds. Clock drift is not estimated.

    References
    ----------
    Pyysing (2018). Movement artifacts in electrocardiography. Master's thesis, Aalto
    University.

    Examples
    --------
    >>> from ecglib.phantom import MovementRecord
    >>> protocol = [{"at_s": 3, "movement": "heel_drop"}]
    >>> wearer = MovementRecord("wearer", {"duration": 10, "fs": 250, "protocol": protocol})
    >>> round(find_sensor_delay(wearer.read(), wearer.sensors(), method="heel_drop").delay_s, 2)
    0.65
    """
    check_sensors(sensors)
    if method not in METHODS:
        raise unknown("synchronisation method", method, METHODS)
    check_number("max_delay_s", max_delay_s, 0, exclusive=True)
    if heel_drop_s is not None and not 0 <= heel_drop_s < recording.duration_s:
        raise EcgError(
            f"heel_drop_s is {heel_drop_s:g}, outside the ECG's {recording.duration_s:g} s."
        )
    if _share_a_channel(recording, sensors):
        return SensorDelay(0.0, "same_clock", confidence=1.0)
    sensors = mend_and_warn(sensors)
    fs = float(np.clip(max(channel.fs for channel in sensors.values()), *_FS_RANGE))
    ecg = recording.crop(0, _LONGEST_S + max_delay_s)
    ecg = replace(ecg, channels=mend(inertial(ecg.channels))[0])
    drop = match = _Match()
    if method != "cross_correlation":
        drop = _heel_drop(ecg, sensors, fs, heel_drop_s, max_delay_s)
    if method != "heel_drop":
        match = _cross_correlation(ecg, sensors, fs, max_delay_s)
    clear, rough = match.confidence >= _CLEAR, match.rough_confidence >= _CLEAR
    each = drop.delay_s, match.delay_s if clear else math.nan
    allowed_s = _SAME_DELAY_S if clear else _FEW_STEPS_S if rough else math.inf
    if not math.isnan(drop.delay_s) and not abs(drop.delay_s - match.delay_s) > allowed_s:
        if rough or method == "heel_drop" or drop.confidence >= _CLEAR:
            confidence = max(drop.confidence, match.confidence)
            return SensorDelay(drop.delay_s, "heel_drop", *each, confidence)
        return _uncertain(drop, each, "the sensor shows other impacts than the heel drop")
    if clear:
        return SensorDelay(match.delay_s, "cross_correlation", *each, match.confidence)
    if rough and (abs(match.delay_s) > _FEW_STEPS_S or not match.zero_fits):
        return _uncertain(match, each, "the movement repeats itself, and other steps fit too")
    if method == "auto":
        return SensorDelay(0.0, "not_found", confidence=0.0)
    needs = {
        "heel_drop": "one sharp impact in both the sensor's and the recorder's accelerometer "
        "(or its time as heel_drop_s)",
        "cross_correlation": "a movement that the sensor and the ECG both show, and that does "
        "not just repeat itself",
    }
    raise EcgError(
        f"No sensor delay within {max_delay_s:g} s was found by {method}, which needs "
        f"{needs[method]}. Try the other method or a larger max_delay_s, or give the delay."
    )


def _uncertain(match: _Match, each: tuple[float, float], cause: str) -> SensorDelay:
    warnings.warn(
        f"The sensor's delay of {match.delay_s:.2f} s is uncertain: {cause}. Give the delay if you "
        "know it.",
        EcgWarning,
        stacklevel=4,
    )
    return SensorDelay(match.delay_s, "uncertain", *each, match.confidence)


def _share_a_channel(recording: Recording, sensors: Sensors) -> bool:
    """Whether a sensor is, sample for sample, one of the recording's own changing channels."""
    return any(
        np.array_equal(own.signal, channel.signal, equal_nan=True)
        and len(np.unique(own.signal)) > 2
        for own in recording.channels.values()
        for channel in sensors.values()
        if math.isclose(own.fs, channel.fs, rel_tol=1e-3)
    )


def _grid(sensors: Sensors, fs: float, max_delay_s: float) -> np.ndarray:
    duration_s = max(len(channel.signal) / channel.fs for channel in sensors.values())
    return on_grid(sensors, fs, round(min(duration_s, _LONGEST_S + max_delay_s) * fs))


def _heel_drop(
    ecg: Recording, sensors: Sensors, fs: float, at_s: float | None, max_delay_s: float
) -> _Match:
    theirs = _impact(of_kind(sensors, "acc") or of_kind(sensors, "other"), fs, max_delay_s)
    ours = _impact(of_kind(ecg.channels, "acc") if at_s is None else {}, fs, max_delay_s)
    if theirs is not None and at_s is not None:
        delay_s = theirs.sample / fs - at_s
    elif theirs is not None and ours is not None:
        match = correlate(theirs.power, ours.power, mode="same")
        delay_s = (theirs.sample - ours.sample + _peak(match) - len(match) // 2) / fs
    else:
        return _Match()
    # Impacts that both devices felt are no rivals, since the first of each is the same one.
    alike = ours is not None and ours.number == theirs.number
    rival = max(
        impact.beside if alike else max(impact.beside, impact.other)
        for impact in (ours, theirs)
        if impact is not None
    )
    confidence = max(1 - rival, 0.0)
    return _Match(delay_s, confidence, confidence) if abs(delay_s) <= max_delay_s else _Match()


def _impact(sensors: Sensors, fs: float, max_delay_s: float) -> _Impact | None:
    """Return the first isolated impact."""
    if not sensors:
        return None
    power = (high_pass(_grid(sensors, fs, max_delay_s), fs, _IMPACT_HZ) ** 2).sum(axis=1)
    near, far = (round(time_s * fs) for time_s in _QUIET_S)
    peaks = find_peaks(power, distance=far)[0]
    peaks = peaks[(peaks >= near) & (peaks < len(power) - near)]
    if not len(peaks):
        return None
    wide, narrow = (uniform_filter1d(power, 2 * n + 1)[peaks] * (2 * n + 1) for n in (far, near))
    around = np.maximum(wide - narrow, 0) / (2 * (far - near)) + 1e-6 * power.max()
    clear = peaks[power[peaks] > _CLEAR_IMPACT**2 * around]
    if not len(clear):
        return None
    first, *others = clear[power[clear] >= 0.1 * power[clear].max()].tolist()
    beside = np.r_[power[max(first - far, 0) : first - near], power[first + near : first + far]]
    shares = (float(part.max(initial=0) / power[first]) for part in (beside, power[others]))
    return _Impact(first, power[first - near : first + near + 1], 1 + len(others), *shares)


def _cross_correlation(ecg: Recording, sensors: Sensors, fs: float, max_delay_s: float) -> _Match:
    theirs, by_sensor = high_pass(_grid(clipped(sensors), fs, max_delay_s), fs), _Match()
    if ecg.channels:
        ours = high_pass(_grid(clipped(ecg.channels), fs, max_delay_s), fs)
        if (by_sensor := _best_lag(ours, theirs, fs, max_delay_s)).confidence >= _CLEAR:
            return by_sensor
    residual = beat_residual(ecg.signal, ecg.fs, fs)
    artefact = high_pass(np.where(residual.trusted[:, None], residual.signal, np.nan), fs)
    artefact = np.column_stack([np.clip(lead, *usual_range(lead)) for lead in artefact.T])
    by_artefact = _best_lag(artefact, theirs, fs, max_delay_s)
    sharper = by_artefact.confidence >= _CLEAR or by_sensor.rough_confidence < _CLEAR
    return by_artefact if sharper else by_sensor


def _best_lag(ours: np.ndarray, theirs: np.ndarray, fs: float, max_delay_s: float) -> _Match:
    """Return the lag with the largest squared correlation, summed over pairs of channels.

    Squaring makes the orientation of a sensor irrelevant.
    """
    size = fft.next_fast_len(len(ours) + len(theirs), real=True)
    ours = unit_power(ours)
    strongest = np.linalg.eigh(ours.T @ ours)[1][:, -_MOST_COMPONENTS:]
    reference, test = _whitened(ours @ strongest, fs, size), _whitened(unit_power(theirs), fs, size)
    score = sum((fft.irfft(one.conj() * test, size) ** 2).sum(axis=0) for one in reference)
    lags = np.arange(1 - len(ours), len(theirs))
    score = np.asarray(score)[lags]
    allowed = np.abs(lags) <= max_delay_s * fs
    position = _peak(score[allowed])
    lag = lags[allowed][0] + position
    # Rivals outside the allowed range count too: they show what chance, or a longer delay, gives.
    away_s, best = np.abs(lags - lag) / fs, score[allowed].max()
    if not best > 0:
        return _Match()
    peaks = find_peaks(score)[0]
    far = score[away_s > _FEW_STEPS_S].max(initial=0.0)
    near = score[peaks[away_s[peaks] > _SAME_PEAK_S]].max(initial=far)
    exact, rough = (max(float(1 - rival / best), 0.0) for rival in (near, far))
    at_zero = score[np.abs(lags) <= _SAME_DELAY_S * fs].max()
    return _Match(float(lag / fs), exact, rough, bool(at_zero > _FITS * best))


def _whitened(signal: np.ndarray, fs: float, size: int) -> np.ndarray:
    """Return channels x spectrum, flattened so that a steady gait does not match at every step."""
    spectrum = fft.rfft(signal.T, size)
    power = uniform_filter1d(np.abs(spectrum) ** 2, max(round(_SMOOTHING_HZ * size / fs), 1))
    floor = _WHITENING_FLOOR * power.max(axis=1, keepdims=True) + 1e-6 * power.max() + 1e-30
    return spectrum / np.sqrt(power + floor)


def _peak(values: np.ndarray) -> float:
    """Return the position of the maximum, between samples by a parabola."""
    i = int(values.argmax())
    if not 0 < i < len(values) - 1:
        return float(i)
    return float(i + parabolic_peak(*values[i - 1 : i + 2])[0])
