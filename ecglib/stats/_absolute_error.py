"""The mean absolute error, and its percentage form, as studies of wearables report them."""

import numpy as np
from scipy import stats

from ecglib.stats._paired_values import renumber
from ecglib.stats._serial import independent_units


def mean_absolute(errors: np.ndarray, subjects: np.ndarray, confidence: float) -> tuple[float, ...]:
    """Return the mean over subjects of their mean absolute error, and its interval.

    Subjects' errors are skewed, so the t interval is taken on the scale of square roots. Blocks of
    consecutive values stand in for subjects if there is only one.
    """
    known = np.isfinite(errors)
    if not known.any():
        return np.nan, np.nan, np.nan
    sizes, codes = np.abs(errors[known]), renumber(subjects[known])
    mean = float(np.mean(np.bincount(codes, sizes) / np.bincount(codes)))
    units = independent_units(codes, sizes)
    means = np.bincount(units, sizes) / np.bincount(units)
    if len(means) < 2:
        return mean, np.nan, np.nan
    error = stats.sem(means) / mean if mean else 0.0
    half = float(stats.t.ppf(0.5 + confidence / 2, len(means) - 1) * error / 2)
    return mean, mean * max(1 - half, 0) ** 2, mean * (1 + half) ** 2
