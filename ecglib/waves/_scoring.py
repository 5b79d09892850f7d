"""Score fiducial points against reference labels, and the tolerances that errors must meet."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib.beats import match_beats, moments, rates
from ecglib.errors import unknown
from ecglib.io import Record
from ecglib.recording import POINTS
from ecglib.waves._points import COLUMN, anchors, as_array

_SAME_BEAT_MS = 150.0

# The CSE working party's limits on the SD in ms, from table 2.2 of Daniel (2023).
CSE_POINTS = ("p_on", "p_off", "qrs_on", "qrs_off", "t_off")
_CSE_AVERAGE = (10.2, 12.7, 6.5, 11.6, 30.6)
_CSE_BY_LEADS = {
    ("I", "II", "III"): (8.0, 12.8, 7.8, 12.4, 32.8),
    ("aVR", "aVL", "aVF"): (9.2, 12.0, 7.8, 13.4, 27.6),
    ("V1", "V2", "V3"): (12.4, 14.4, 5.2, 9.4, 28.6),
    ("V4", "V5", "V6"): (12.6, 13.6, 5.2, 12.0, 28.8),
    ("X", "Y", "Z"): (8.6, 10.8, 6.6, 10.6, 35.2),
}

# Daniel's (2023, section 3.2.4) limit on the size of the mean error, for every point.
MEAN_LIMIT_MS = 15.0

# IEC 60601-2-25, as secondary sources quote it: the largest mean and SD of the difference in ms.
IEC_LIMITS_MS = {"p_ms": (10, 15), "pr_ms": (10, 10), "qrs_ms": (10, 10), "qt_ms": (25, 30)}


class Outcome(NamedTuple):
    """What became of one point: the reference rows found, their errors, and the rest."""

    found: np.ndarray
    errors_ms: np.ndarray
    missed: np.ndarray
    fp: int


@checked
def score_waves(
    reference: Any, detected: Any, fs: float, *, window_ms: float = 150.0, every_beat: bool = True
) -> pd.DataFrame:
    """Score the fiducial points of one lead against reference labels.

    Each kind of point is matched one to one, as beats are by `match_beats`. A misplaced point is
    thus both a miss and a false detection, where Daniel (2023) counts only the latter. False
    detections count only between the first and the last label, and not where the reference has
    the wave but leaves that one point of it unlabelled.

    Parameters
    ----------
    reference, detected
        A row per beat, with columns as `delineate` gives.
    fs
        Sampling rate in Hz.
    window_ms
        The largest distance at which a detection matches a label.
    every_beat
        False if only some beats are labelled, as in QTDB. The others' points then do not count.

    Returns
    -------
    pandas.DataFrame
        A row per `point`: `tp`, `fp`, `fn`; `se`, `ppv` and `f1` in percent; and the `mean_ms`
        and `sd_ms` of detected minus reference. A point that is labelled but for which `detected`
        has no column is not offered: it has no misses, and its rates are NaN. A column of NaN
        means that none was found, and its labels are missed.

    Examples
    --------
    >>> scores = score_waves({"r_peak": [100, 600]}, {"r_peak": [101, 603]}, 500)
    >>> scores.set_index("point").loc["r_peak", ["f1", "mean_ms"]].tolist()
    [100.0, 4.0]

    References
    ----------
    The CSE Working Party (1985). Recommendations for measurement standards in quantitative
    electrocardiography. European Heart Journal 6, 815-825.
    doi:10.1093/oxfordjournals.eurheartj.a061766
    """
    truth, found = as_array(reference, "reference"), as_array(detected, "detected")
    rows = []
    for point, outcome in zip(
        POINTS, outcomes(truth, found, fs, window_ms, every_beat), strict=True
    ):
        errors = outcome.errors_ms
        offered = isinstance(detected, np.ndarray) or point in detected
        tp, fp, fn = len(errors), outcome.fp, len(outcome.missed) * offered
        mean, sd = moments(tp, errors.sum(), np.square(errors).sum())
        counts = {"point": point, "tp": tp, "fp": fp, "fn": fn}
        rows.append(counts | rates(tp, fp, fn) | {"mean_ms": mean, "sd_ms": sd})
    return pd.DataFrame(rows).drop(columns="error_rate")


def point_errors(
    reference: Any,
    detected: Any,
    fs: float,
    point: str,
    *,
    window_ms: float = 150.0,
    every_beat: bool = True,
) -> tuple[np.ndarray, int, int]:
    """Return the errors in ms, the false detections and the misses of one point."""
    if point not in POINTS:
        raise unknown("point", point, POINTS)
    truth, found = as_array(reference, "reference"), as_array(detected, "detected")
    (outcome,) = outcomes(truth, found, fs, window_ms, every_beat, points=(point,))
    return outcome.errors_ms, outcome.fp, len(outcome.missed)


def labels_every_beat(record: Record, truth: np.ndarray) -> bool:
    """Tell whether a record's wave labels skip no beat between the first and the last of them."""
    if record.database == "ludb":  # its beats are made from these very labels
        return True
    beats, labelled = record.beats(), anchors(truth)
    labelled = labelled[np.isfinite(labelled)]
    if beats is None or len(labelled) == 0:
        return False
    return bool(beats["sample"].between(labelled.min(), labelled.max()).sum() <= len(labelled))


def pair_rows(truth: np.ndarray, found: np.ndarray, fs: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of two tables of points that are the same beats."""
    return _match(anchors(truth), anchors(found), fs, _SAME_BEAT_MS)


def outcomes(
    truth: np.ndarray,
    found: np.ndarray,
    fs: float,
    window_ms: float,
    every_beat: bool,
    points: tuple[str, ...] = POINTS,
) -> Iterator[Outcome]:
    """Yield the outcome of each of `points`, by the rules of `score_waves`."""
    labelled = np.isfinite(truth)
    first, last = truth[labelled].min(initial=np.inf), truth[labelled].max(initial=-np.inf)
    true_rows, found_rows = pair_rows(truth, found, fs)
    wave_labelled = labelled.reshape(-1, 3, 3).any(axis=2).repeat(3, axis=1)
    judged = np.full(found.shape, every_beat)
    judged[found_rows] = (labelled | ~wave_labelled)[true_rows]
    judged &= (found >= first) & (found <= last)
    for column in (COLUMN[point] for point in points):
        hits, used = _match(truth[:, column], found[:, column], fs, window_ms)
        missed, false = labelled[:, column].copy(), judged[:, column].copy()
        missed[hits] = false[used] = False
        errors_ms = (found[used, column] - truth[hits, column]) * 1000 / fs
        yield Outcome(hits, errors_ms, np.flatnonzero(missed), int(false.sum()))


def _match(
    truth: np.ndarray, found: np.ndarray, fs: float, window_ms: float
) -> tuple[np.ndarray, np.ndarray]:
    true_rows, found_rows = np.flatnonzero(np.isfinite(truth)), np.flatnonzero(np.isfinite(found))
    rows, columns = match_beats(truth[true_rows], found[found_rows], fs, window_ms=window_ms)
    return true_rows[rows], found_rows[columns]


def cse_limit_ms(point: str, lead: str = "") -> float:
    """Return the limit for a point in this lead's group, or else the average; NaN if none."""
    limits = next((row for leads, row in _CSE_BY_LEADS.items() if lead in leads), _CSE_AVERAGE)
    return limits[CSE_POINTS.index(point)] if point in CSE_POINTS else np.nan
