"""How closely each ECG lead follows each sensor channel."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal.windows import hann

from ecglib._arrays import ratio
from ecglib._checks import check_number, checked
from ecglib.filters import resample
from ecglib.motion._corrupt_samples import mend_and_warn
from ecglib.motion._episodes import check_episodes
from ecglib.motion._sensors import LOW_HZ, Sensors, check_sensors, describe, inertial, on_grid
from ecglib.recording import Recording

_FS = 100.0
_SEGMENT_S = 2.0
_TOP_HZ = 20.0
_FEWEST_SEGMENTS = 4
_FEWEST_SAMPLES = 50


@checked
def correlate_sensors(
    recording: Recording,
    sensors: Sensors | None = None,
    *,
    movements: pd.DataFrame | None = None,
    max_lag_ms: float = 300.0,
) -> pd.DataFrame:
    """Correlate every lead with every sensor channel, during each movement.

    Parameters
    ----------
    recording
        The ECG, which is used as recorded, heartbeats and all, as in Pyysing (2018, table 5).
    sensors
        Channels on the ECG's clock. The default is the recording's own inertial channels.
    movements
        Columns `movement`, `start_s` and `stop_s`. The default is the whole recording. Repeats of
        a movement are pooled, each less its own mean.
    max_lag_ms
        The largest lag tried, either way.

    Returns
    -------
    pandas.DataFrame
        A row per `movement`, `lead` and `channel` (with its `site`, `sensor` kind and `axis`):
        Pearson's `r`; `lagged_r`, the strongest over the lags; its `lag_ms`, positive when the
        ECG follows the sensor; and `coherence`, the magnitude-squared coherence from 0.5 to 20 Hz
        weighted by the ECG's power. By chance alone, that is about 1 / (seconds of movement).

    References
    ----------
    Pyysing (2018). Movement artifacts in electrocardiography. Master's thesis, Aalto
    University.

    Examples
    --------
    >>> from ecglib import phantom
    >>> walk = phantom.simulate(duration=20, protocol=[{"at_s": 0, "movement": "walking"}])
    >>> len(correlate_sensors(walk.recording.select(["I"])))  # 4 sites, 3 sensors, 3 axes
    36
    """
    sensors = inertial(recording.channels) if sensors is None else sensors
    check_sensors(sensors)
    sensors = mend_and_warn(sensors)
    check_number("max_lag_ms", max_lag_ms, 0, 5000)
    if movements is None:
        whole = {"movement": ["all"], "start_s": 0.0, "stop_s": recording.duration_s}
        movements = pd.DataFrame(whole)
    reach = round(max_lag_ms / 1000 * _FS)
    names = pd.DataFrame(
        [
            (lead, name, *describe(name, channel))
            for lead in recording.leads
            for name, channel in sensors.items()
        ],
        columns=["lead", "channel", "site", "sensor", "axis"],
    )
    tables = []
    episodes = check_episodes(movements, recording.duration_s)
    for movement, repeats in episodes.groupby("movement", sort=False):
        parts = [
            _episode(recording, sensors, *span, gap=max(reach, 1))
            for span in zip(repeats["start_s"], repeats["stop_s"], strict=True)
        ]
        ecg, grid = (np.vstack(side) for side in zip(*parts, strict=True))
        r = _lagged_correlation(ecg, grid, reach).reshape(2 * reach + 1, -1)
        best = np.nan_to_num(np.abs(r)).argmax(axis=0)
        lagged = r[best, np.arange(len(names))]
        table = names.assign(
            r=r[reach],
            lagged_r=lagged,
            lag_ms=np.where(np.isnan(lagged), np.nan, (best - reach) * 1000 / _FS),
            coherence=coherent_share(np.nan_to_num(ecg), np.nan_to_num(grid), _FS).ravel(),
        )
        table.insert(0, "movement", movement)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _episode(
    recording: Recording, sensors: Sensors, start_s: float, stop_s: float, gap: int
) -> tuple[np.ndarray, ...]:
    """Return the centred leads and channels, followed by a gap that no lag can cross."""
    first, last = round(start_s * recording.fs), round(stop_s * recording.fs)
    ecg = resample(recording.signal[first:last], recording.fs, _FS)
    centred = []
    for side in (ecg, on_grid(sensors, _FS, len(ecg), first / recording.fs)):
        mean = ratio(np.nansum(side, axis=0), np.isfinite(side).sum(axis=0))
        spread = np.nan_to_num(np.abs(side - mean)).max(axis=0)
        mean[spread <= 1e-9 * np.abs(mean)] = np.nan  # a constant has no correlation
        centred.append(np.pad(side - mean, ((0, gap), (0, 0)), constant_values=np.nan))
    return tuple(centred)


def _lagged_correlation(ecg: np.ndarray, grid: np.ndarray, reach: int) -> np.ndarray:
    """Return lags x leads x channels of Pearson's r, over the samples that both have."""
    leads, channels = ecg.shape[1], grid.shape[1]
    ours, theirs = (
        np.hstack([np.isfinite(side), np.nan_to_num(side), np.nan_to_num(side) ** 2])
        for side in (ecg, np.pad(grid, ((reach, reach), (0, 0)), constant_values=np.nan))
    )
    r = []
    for start in range(2 * reach, -1, -1):
        sums = (ours.T @ theirs[start : start + len(ours)]).reshape(3, leads, 3, channels)
        (count, y, yy), (x, xy, _), (xx, _, _) = sums.transpose(0, 2, 1, 3)
        spread = np.sqrt(np.maximum((count * xx - x * x) * (count * yy - y * y), 0))
        r.append(ratio(count * xy - x * y, spread * (count >= _FEWEST_SAMPLES)))
    return np.array(r)


def coherent_share(leads: np.ndarray, channels: np.ndarray, fs: float) -> np.ndarray:
    """Return leads x channels: the share of a lead's power that is coherent with a channel."""
    size = round(_SEGMENT_S * fs)
    if len(leads) < size * (_FEWEST_SEGMENTS + 1) / 2:
        return np.full((leads.shape[1], channels.shape[1]), np.nan)
    hz = np.fft.rfftfreq(size, 1 / fs)

    def spectra(signal: np.ndarray) -> np.ndarray:  # frequency x column x segment
        segments = sliding_window_view(signal, size, axis=0)[:: size // 2]
        tapered = (segments - segments.mean(axis=2, keepdims=True)) * hann(size, sym=False)
        return np.fft.rfft(tapered).T[(hz >= LOW_HZ) & (hz <= _TOP_HZ)]

    ours, theirs = spectra(leads), spectra(channels)
    cross = np.abs(ours @ theirs.conj().transpose(0, 2, 1)) ** 2
    explained = ratio(cross, (np.abs(theirs) ** 2).sum(axis=2)[:, None]).sum(axis=0)
    return ratio(explained, (np.abs(ours) ** 2).sum(axis=(0, 2))[:, None])
