"""Strips in which an artefact passes for a heartbeat."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_HALF_STRIP_S = 2.5
_SAME_EVENT_S = 0.15
_CLEAR_OF_BEATS_S = 0.3
_HALF_QRS_S = 0.06


@dataclass(frozen=True, eq=False)
class Mimic:
    """A few seconds around a false detection. Times are seconds from the record's start."""

    record: str
    snr_db: float
    at_s: float
    fooled: tuple[str, ...]
    time_s: np.ndarray
    clean: np.ndarray
    noisy: np.ndarray
    labels: pd.DataFrame  # time_s and symbol of the true beats
    unit: str = "mV"


def find_mimic(
    record: str,
    clean: np.ndarray,
    noisy: np.ndarray,
    fs: float,
    snr_db: float,
    labels: pd.DataFrame,
    false: dict[str, np.ndarray],
    unit: str = "mV",
) -> Mimic | None:
    """Find the false detection that most detectors share and that the added noise explains."""
    half, qrs = round(_HALF_STRIP_S * fs), round(_HALF_QRS_S * fs)
    beats = labels["sample"].to_numpy()
    events = np.unique(np.concatenate(list(false.values())))
    events = events[(events >= half) & (events < len(clean) - half)]
    events = events[~_near(events, beats, _CLEAR_OF_BEATS_S * fs)]
    around = events[:, None] + np.arange(-qrs, qrs + 1)
    size = np.ptp(noisy[around] - clean[around], axis=1)
    from_noise = size > np.ptp(clean[around], axis=1)
    if not from_noise.any():
        return None
    events, size = events[from_noise], size[from_noise]
    votes = np.array([_near(events, found, _SAME_EVENT_S * fs) for found in false.values()])
    pick = np.lexsort((size, votes.sum(axis=0)))[-1]
    strip = np.arange(events[pick] - half, events[pick] + half)
    shown = labels[(beats >= strip[0]) & (beats <= strip[-1])]
    return Mimic(
        record=record,
        snr_db=snr_db,
        at_s=events[pick] / fs,
        fooled=tuple(name for name, vote in zip(false, votes[:, pick], strict=True) if vote),
        time_s=strip / fs,
        clean=clean[strip],
        noisy=noisy[strip],
        labels=pd.DataFrame({"time_s": shown["sample"] / fs, "symbol": shown["symbol"]}),
        unit=unit,
    )


def _near(events: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    return np.searchsorted(others, events + reach) > np.searchsorted(others, events - reach)
