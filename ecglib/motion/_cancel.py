"""Cancel motion artefacts with inertial sensors as references.

Both return, for each block of samples, the prediction of the weights held before that block. A
filter that may use its latest weights follows any smooth target, related to the references or
not, and would cancel the ECG itself. They learn only from the samples flagged as `trusted`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import uniform_filter1d

from ecglib._arrays import ratio
from ecglib._checks import check_number, checked
from ecglib.beats import check_ecg
from ecglib.errors import EcgError, unknown
from ecglib.filters import resample
from ecglib.motion._beat_residual import Residual, beat_residual
from ecglib.motion._correlation import coherent_share
from ecglib.motion._corrupt_samples import mend_and_warn
from ecglib.motion._sensors import Sensors, check_sensors, high_pass, inertial, on_grid, unit_power
from ecglib.recording import Recording

Canceller = Literal["nlms", "rls"]
CANCELLERS = ("nlms", "rls")
WORK_FS = 50.0

_Filter = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

_CHUNK_S, _MARGIN_S = 300.0, 10.0
_SHORTEST_S = 10.0
_LOOK_AHEAD_S = 0.1
_BLOCK_S = 0.5
_MOST_CHANNELS = 16
_MOST_COMPONENTS = 200
_WHITENING = 0.25  # 0.5 would give every component equal power, sensor noise included
_RIDGE = 20.0  # in samples of references of unit power
_NLMS_FLOOR = 20.0  # a tenth of the mean power of a full row of references
_COMPARE_S = 6.0
# The estimate fades in as the share of the residual that it explains rises through these ranges.
_GATES = ((2.0, 0.0, 0.2), (20.0, 0.2, 0.3))  # window in s, closed up to, open from
# A residual under this share of the ECG's power is mostly the heart's own variation, which a
# sensor that swings in step with the pulse or the breath could predict.
_NEGLIGIBLE = 0.1


@checked
def cancel_artefacts(
    recording: Recording,
    sensors: Sensors | None = None,
    *,
    method: Canceller = "rls",
    max_lag_ms: float = 300.0,
    memory_s: float = 30.0,
    step: float = 0.3,
) -> Recording:
    """Subtract the part of each lead that inertial sensors predict.

    The median heartbeat is taken out, and an adaptive filter learns what is left from delayed
    copies of the sensor channels, from 0.5 to 20 Hz. It runs forwards and backwards in time. Each
    half second is predicted with weights learnt elsewhere, and the prediction is subtracted only
    where it has proved right. So a still or unrelated sensor leaves the ECG alone.

    Parameters
    ----------
    recording
        The ECG. Gaps stay gaps.
    sensors
        Any number of channels on the ECG's clock (see `find_sensor_delay`), at any rates and in
        any units. The default is the recording's own inertial channels.
    method
        Recursive least squares or normalised least mean squares.
    max_lag_ms
        The longest time by which the artefact follows the movement.
    memory_s
        For ``rls``: the time constant with which it forgets.
    step
        For ``nlms``: the step size, between 0 and 2.

    Returns
    -------
    Recording
        The same recording, less the estimated artefact. It is not otherwise filtered.

    References
    ----------
    Widrow et al. (1975). Adaptive noise cancelling: principles and applications. Proceedings of
    the IEEE 63, 1692-1716. doi:10.1109/PROC.1975.10036

    Examples
    --------
    >>> from ecglib import phantom
    >>> walk = phantom.simulate(duration=30, protocol=[{"at_s": 5, "movement": "walking"}])
    >>> cancel_artefacts(walk.recording).signal.shape
    (15000, 12)
    """
    sensors = inertial(recording.channels) if sensors is None else sensors
    artefact = predict_artefact(
        recording, sensors, method=method, max_lag_ms=max_lag_ms, memory_s=memory_s, step=step
    )
    note = f"Motion artefacts were cancelled by {method.upper()} with {len(sensors)} channels."
    return replace(recording, signal=recording.signal - artefact, notes=(*recording.notes, note))


@checked
def predict_artefact(
    recording: Recording,
    sensors: Sensors | None = None,
    *,
    method: Canceller = "rls",
    max_lag_ms: float = 300.0,
    memory_s: float = 30.0,
    step: float = 0.3,
) -> np.ndarray:
    """Return the artefact that `cancel_artefacts` would subtract, as `signal_quality` takes it.

    Parameters
    ----------
    recording, sensors, method, max_lag_ms, memory_s, step
        As for `cancel_artefacts`.

    Returns
    -------
    numpy.ndarray
        Samples x leads, in the recording's unit. It is zero where the sensors explain nothing.

    References
    ----------
    Widrow et al. (1975). Adaptive noise cancelling: principles and applications. Proceedings of
    the IEEE 63, 1692-1716. doi:10.1109/PROC.1975.10036

    Examples
    --------
    >>> from ecglib import beats, phantom
    >>> protocol = [{"at_s": 10, "movement": "stairs"}]
    >>> ecg = phantom.simulate(duration=30, fs=250, protocol=protocol).recording.select(["II"])
    >>> table = beats.signal_quality(ecg, artefact=predict_artefact(ecg))
    >>> (table.sensed_snr_db < 5).tolist()
    [False, True, True]
    """
    sensors = inertial(recording.channels) if sensors is None else sensors
    check_sensors(sensors)
    sensors = mend_and_warn(sensors)
    adapt = adaptive_filter(method, memory_s=memory_s, step=step)
    return estimate_artefacts(recording, [(sensors, [adapt])], max_lag_ms)[0]


def adaptive_filter(method: str, *, memory_s: float = 30.0, step: float = 0.3) -> _Filter:
    """Check a canceller's settings, and return it as a function of references and targets."""
    if method not in CANCELLERS:
        raise unknown("canceller", method, CANCELLERS)
    if not memory_s >= 1:
        raise EcgError(f"memory_s must be at least 1 s, not {memory_s!r}.")
    if not 0 < step < 2:
        raise EcgError(f"step must lie between 0 and 2, where NLMS is stable, not {step!r}.")
    block = round(_BLOCK_S * WORK_FS)
    if method == "rls":
        return partial(rls, forgetting=math.exp(-1 / memory_s / WORK_FS), block=block, ridge=_RIDGE)
    return partial(nlms, step=step, block=block, floor=_NLMS_FLOOR)


def estimate_artefacts(
    recording: Recording, trials: Sequence[tuple[Sensors, list[_Filter]]], max_lag_ms: float = 300.0
) -> list[np.ndarray]:
    """Return the artefact (samples x leads) by each filter of each set of sensors, in order."""
    signal, fs = check_ecg(recording.signal, recording.fs)
    if recording.duration_s < _SHORTEST_S:
        raise EcgError(
            f"The ECG lasts {recording.duration_s:g} s, and a canceller needs at least "
            f"{_SHORTEST_S:g} s to learn from."
        )
    check_number("max_lag_ms", max_lag_ms, 0, 1000)
    artefacts = [np.zeros(signal.shape) for _, filters in trials for _ in filters]
    count, margin = math.ceil(recording.duration_s / _CHUNK_S), round(_MARGIN_S * fs)
    edges = np.linspace(0, len(signal), count + 1).astype(int)
    for i in range(count):
        start, stop = max(edges[i] - margin, 0), min(edges[i + 1] + margin, len(signal))
        residual = beat_residual(signal[start:stop], fs, WORK_FS)
        ramp = np.minimum((np.arange(stop - start) + 0.5) / (2 * margin), 1)
        fade = np.ones(stop - start) * (ramp if i else 1) * (ramp[::-1] if i < count - 1 else 1)
        targets = iter(artefacts)
        for sensors, filters in trials:
            grid = on_grid(sensors, WORK_FS, len(residual.signal), start / fs)
            references = _references(grid, residual, max_lag_ms)
            for adapt in filters:
                estimate = resample(_predict(adapt, references, residual), WORK_FS, fs)
                next(targets)[start:stop] += fade[:, None] * estimate[: stop - start]
    return artefacts


def _references(grid: np.ndarray, residual: Residual, max_lag_ms: float) -> np.ndarray:
    """Return the principal components of the most telling channels at every lag."""
    channels = unit_power(high_pass(grid, WORK_FS))
    if channels.shape[1] > _MOST_CHANNELS:
        shared = coherent_share(residual.signal * residual.trusted[:, None], channels, WORK_FS)
        channels = channels[:, np.argsort(-np.nan_to_num(shared).max(axis=0))[:_MOST_CHANNELS]]
    behind, ahead = round(max_lag_ms / 1000 * WORK_FS), round(_LOOK_AHEAD_S * WORK_FS)
    padded = np.pad(channels, ((behind, ahead), (0, 0)))
    lagged = sliding_window_view(padded, behind + ahead + 1, axis=0).reshape(len(grid), -1)
    components = lagged @ np.linalg.eigh(lagged.T @ lagged)[1][:, -_MOST_COMPONENTS:]
    power = (components**2).mean(axis=0)
    if not power.any():
        return components
    components = components / (power + 1e-6 * power.max()) ** _WHITENING
    return components / np.sqrt((components**2).mean())


def _predict(adapt: _Filter, references: np.ndarray, residual: Residual) -> np.ndarray:
    trusted = residual.trusted[:, None]
    passes = [
        adapt(references[::way], residual.signal[::way], residual.trusted[::way])[::way]
        for way in (1, -1)
    ]

    def power(values: np.ndarray, window_s: float) -> np.ndarray:
        half = round(window_s * WORK_FS / 2)
        once = uniform_filter1d(trusted * values**2, half, axis=0)
        return np.maximum(uniform_filter1d(once, half, axis=0), 0)

    # Each direction is wrong for a while after a movement begins, so the better one counts more.
    forward, backward = (power(residual.signal - one, _COMPARE_S) ** 2 for one in passes)
    share = np.nan_to_num(ratio(backward, forward + backward))
    estimate = share * passes[0] + (1 - share) * passes[1]
    gain, floor = np.ones_like(estimate), _NEGLIGIBLE * residual.heart.var(axis=0)
    for window_s, closed, opened in _GATES:
        before, after = (power(residual.signal - less, window_s) for less in (0, estimate))
        explained = np.nan_to_num(ratio(before - after, before + floor))
        gain *= np.clip((explained - closed) / (opened - closed), 0, 1)
    return gain * estimate


def nlms(
    references: np.ndarray,
    targets: np.ndarray,
    trusted: np.ndarray,
    *,
    step: float,
    block: int,
    floor: float,
) -> np.ndarray:
    """Normalised least mean squares. `floor` is added to the power of each row of references."""
    weights = np.zeros((references.shape[1], targets.shape[1]))
    predicted = np.empty_like(targets)
    for start in range(0, len(targets), block):
        rows = references[start : start + block]
        predicted[start : start + block] = rows @ weights
        rows = rows * trusted[start : start + block, None]
        # The block's sample-by-sample updates, solved at once as a triangular system.
        overlap = np.tril(rows @ rows.T)
        np.fill_diagonal(overlap, (overlap.diagonal() + floor) / step)
        errors = targets[start : start + block] - predicted[start : start + block]
        weights += rows.T @ np.linalg.solve(overlap, errors)
    return predicted


def rls(
    references: np.ndarray,
    targets: np.ndarray,
    trusted: np.ndarray,
    *,
    forgetting: float,
    block: int,
    ridge: float,
) -> np.ndarray:
    """Recursive least squares, with a `forgetting` factor per sample.

    It updates the correlation matrix and not its inverse, and the `ridge` is never forgotten, so
    it cannot wind up while the references are still.
    """
    size = references.shape[1]
    correlation, cross = np.zeros((size, size)), np.zeros((size, targets.shape[1]))
    prior = ridge * np.eye(size)
    predicted = np.empty_like(targets)
    for start in range(0, len(targets), block):
        rows = references[start : start + block]
        weights = cho_solve(
            cho_factor(correlation + prior, check_finite=False), cross, check_finite=False
        )
        predicted[start : start + block] = rows @ weights
        aged = rows.T * (trusted[start : start + block] * forgetting ** np.arange(len(rows))[::-1])
        correlation = forgetting ** len(rows) * correlation + aged @ rows
        cross = forgetting ** len(rows) * cross + aged @ targets[start : start + block]
    return predicted
