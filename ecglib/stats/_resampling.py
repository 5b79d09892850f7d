"""The bootstrap and the jackknife. Beats of one person are not independent, so people are drawn."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

RESAMPLES = 2000
FEWEST_FOR_MEDIAN = 6  # subjects; with fewer, even their range is no 95 % interval of a median

Interval = tuple[float, float]


def resample_sums(
    values: Any, groups: Any = None, *, seed: int, resamples: int = RESAMPLES
) -> np.ndarray:
    """Return the column sums of `values` (records x k) in each of `resamples` resamples.

    Records of one group are drawn together. The same seed and set of groups give the same draws,
    which pairs the results of two methods. With fewer than two groups every sum is NaN.
    """
    table = np.asarray(values, dtype=float)
    labels = np.arange(len(table)) if groups is None else np.asarray(groups)
    names, member = np.unique(labels, return_inverse=True)
    if len(names) < 2:
        return np.full((resamples, *table.shape[1:]), np.nan)
    totals = np.zeros((len(names), *table.shape[1:]))
    np.add.at(totals, member, table)
    chances = np.full(len(names), 1 / len(names))
    weights = np.random.default_rng(seed).multinomial(len(names), chances, size=resamples)
    # einsum, unlike BLAS, adds in the same order whatever the number of threads.
    return np.einsum("rg,g...->r...", weights.astype(float), totals)


def resample_scores(
    score: Callable[..., dict[str, Any]], values: Any, groups: Any, *, seed: int
) -> dict[str, Any]:
    """Return the draws of each score, by name. `score` takes the sum of each column of `values`."""
    return score(*resample_sums(values, groups, seed=seed).T)


def resample_medians(values: pd.Series, subjects: pd.Series, *, seed: int) -> np.ndarray:
    """Return the median of the known values in each resample of the subjects; NaN if too few."""
    groups = [group.to_numpy() for _, group in values.dropna().groupby(subjects)]
    if len(groups) < FEWEST_FOR_MEDIAN:
        return np.array([np.nan])
    draws = np.random.default_rng(seed).integers(len(groups), size=(RESAMPLES, len(groups)))
    return np.array([np.median(np.concatenate([groups[i] for i in draw])) for draw in draws])


def median_interval(
    values: pd.Series, subjects: pd.Series, *, seed: int
) -> tuple[float, float, float]:
    """Return the median over records, and its 95 % interval from resampling their subjects."""
    low, high = interval(resample_medians(values, subjects, seed=seed))
    return float(values.median()) if values.count() else np.nan, float(low), float(high)


def interval(draws: Any) -> tuple[Any, Any]:
    """Return the 95 % percentile interval along the first axis, ignoring undefined draws."""
    values = np.asarray(draws, dtype=float)
    undefined = np.isnan(values).all(axis=0)
    bounds = np.nanpercentile(np.where(undefined, 0.0, values), [2.5, 97.5], axis=0)
    low, high = np.where(undefined, np.nan, bounds)
    return low, high


def interval_columns(name: str, draws: Any) -> dict[str, float]:
    """Return the `interval` of one score as the columns `<name>_low` and `<name>_high`."""
    low, high = interval(draws)
    return {f"{name}_low": float(low), f"{name}_high": float(high)}


def sums_by_unit(terms: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Add up each row of `terms` (terms x observations) within each unit."""
    return np.array([np.bincount(codes, row) for row in terms])


def jackknife(
    sums: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray], tail: float
) -> tuple[float, float, float]:
    """Return a statistic of summed terms and its interval, leaving out one unit at a time.

    `sums` is terms x units. The interval is NaN with fewer than three units.
    """
    total = sums.sum(axis=1, keepdims=True)
    units = sums.shape[1]
    with np.errstate(all="ignore"):
        estimate = float(statistic(total)[0])
        if units < 3:
            return estimate, np.nan, np.nan
        left_out = statistic(total - sums)
        squares = (left_out - left_out.mean()) ** 2
        # Where a few units carry the variance, it has fewer degrees of freedom (Pan and Wall 2002).
        # These statistics rest on squares, whose long tail a small sample hides: hence the half.
        df = np.fmin((units - 1) / 2, 2 * units * squares.mean() ** 2 / squares.var())
    margin = float(stats.t.ppf(tail, df) * np.sqrt((units - 1) * squares.mean()))
    return estimate, estimate - margin, estimate + margin


def moment_terms(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the terms whose sums `moments` needs."""
    return np.array([np.ones_like(x), x, y, x * x, y * y, x * y])


def moments(sums: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the two means, the two variances and the covariance."""
    x, y, xx, yy, xy = sums[1:] / sums[0]
    return x, y, xx - x * x, yy - y * y, xy - x * y
