"""Intervals and paired tests for pooled error rates, where a few subjects hold most errors.

Each function takes one count of errors and one total for every subject.
"""

from typing import Any

import numpy as np
from scipy import optimize, stats

from ecglib._arrays import ratio
from ecglib._wording import listing, method_name
from ecglib.stats._percentiles import unseen_share
from ecglib.stats._resampling import Interval

_LEVEL = 0.05
# The worst subject of a population is usually worse than the worst of a sample. This factor was
# set on MIT-BIH's counts per record, for about 95 % coverage from 25 records.
_UNSEEN = 3
_FEW = 3
_STEPS = 2**14


def error_interval(errors: Any, totals: Any) -> Interval:
    """Return the 95 % interval of the pooled errors per total, or NaN for a single subject.

    The sum of the errors is taken as gamma-distributed, with the variance seen between subjects.
    As in Fay and Feuer's (1997) interval, the upper end allows for one more large contribution.
    """
    errors, totals = np.asarray(errors, dtype=float), np.asarray(totals, dtype=float)
    count, found, size = len(errors), errors.sum(), totals.sum()
    if count < 2 or not size:
        return np.nan, np.nan
    excess = errors - found / size * totals
    widening = (stats.t.ppf(1 - _LEVEL / 2, count - 1) / stats.norm.ppf(1 - _LEVEL / 2)) ** 2
    variance = max(widening * count / (count - 1) * excess @ excess, found * (1 - found / size), 1)
    unseen = max(_UNSEEN * excess.max(), 1)

    def end(level: float, mean: float, spread: float) -> float:
        return float(stats.gamma.ppf(level, mean**2 / spread, scale=spread / mean) / size)

    if not found:
        return 0.0, end(1 - _LEVEL / 2, 1, 1)
    low = min(end(_LEVEL / 2, found, variance), found / size)
    return low, end(1 - _LEVEL / 2, found + unseen, variance + unseen**2)


def score_intervals(tp: Any, fp: Any, fn: Any) -> dict[str, float]:
    """Return `_low` and `_high` ends of the gross `se`, `ppv`, `f1` and `error_rate`, in %."""
    tp, fp, fn = (np.asarray(counts, dtype=float) for counts in (tp, fp, fn))
    ends = {
        name: 100 * np.maximum(1 - np.array(error_interval(errors, errors + right))[::-1], 0)
        for name, errors, right in (("se", fn, tp), ("ppv", fp, tp), ("f1", fp + fn, 2 * tp))
    }
    ends["error_rate"] = 100 * np.array(error_interval(fp + fn, tp + fn))
    return {
        f"{name}_{side}": float(value)
        for name, pair in ends.items()
        for side, value in zip(("low", "high"), pair, strict=True)
    }


def held_by_few(errors: Any) -> bool:
    """Tell whether three subjects hold over half of the errors, or there is none to go by."""
    ordered = np.sort(np.asarray(errors, dtype=float))
    return bool(not ordered.any() or ordered[-_FEW:].sum() > ordered.sum() / 2)


def error_caution(names: list[str], methods: int, subjects: int) -> str:
    """Word the limits of the intervals. `names` are the methods for which `held_by_few` holds."""
    if subjects < 2:
        return "One subject gives no interval, and says nothing about other people."
    unseen = (
        "No interval can allow for a kind of record that it never saw: up to "
        f"{100 * unseen_share(subjects):.0f} % of people could be harder than all {subjects} here."
    )
    shown = [f"‘{name}’" if method_name(name) == name else method_name(name) for name in names]
    who = "every method" if len(names) == methods > 1 else listing(shown)
    few = (
        f"Read the intervals with caution. For {who}, three subjects or fewer hold most of the "
        "errors, if there are any, so the true F1 may lie below its interval. "
    )
    return few * bool(names) + unseen


def sign_flip_p(differences: Any) -> float:
    """Return the two-sided p-value of the sum of paired differences, over every choice of signs.

    The choices are counted and not sampled, so p has no floor above the test's own 2 / 2**n.
    """
    values = np.asarray(differences, dtype=float)
    if not values.any():
        return 1.0
    steps = np.rint(values / np.abs(values).sum() * (_STEPS + 16 * len(values))).astype(int)
    smaller = min(steps[steps > 0].sum(), -steps[steps < 0].sum())
    # The chance of each sum of the flipped terms, up to the one that was seen.
    chances = np.zeros(smaller + 1)
    chances[0] = 1
    for step in np.abs(steps[steps != 0]):
        chances[step:] += chances[:-step].copy()
        chances /= 2
    return float(min(1, 2 * chances.sum()))


def f1_difference(counts: Any, baseline: Any) -> tuple[float, float, float]:
    """Return the 95 % interval of a difference in gross F1 (points), and its sign-flip p-value.

    Each table is subjects x (TP, FP, FN). The interval holds the differences that the test does not
    reject. It is NaN under six subjects, where the test can reject none; p is NaN for one subject.
    """
    tp, fp, fn = np.array([counts, baseline], dtype=float).transpose(2, 0, 1)
    errors, totals = fp + fn, 2 * tp + fp + fn
    sizes = totals.sum(axis=1)
    if tp.shape[1] < 2 or not sizes.all():
        return np.nan, np.nan, np.nan
    # Each subject's part of the difference. The parts add up to it, and a subject's part changes
    # sign if the two methods swap results on that subject.
    excess = errors - errors.sum() / sizes.sum() * totals
    parts = 100 * (excess[1] - excess[0]) * sizes.sum() / (2 * sizes.prod())
    shares = totals.sum(axis=0) / sizes.sum()
    own = ratio(parts, shares)[shares > 0]

    def end(beyond: float) -> float:
        def margin(shift: float) -> float:
            return sign_flip_p(parts - shift * shares) - _LEVEL

        return optimize.bisect(margin, parts.sum(), beyond, xtol=1e-6 * np.ptp(own))

    if 2.0 ** (1 - len(own)) > _LEVEL:
        low = high = np.nan
    elif np.ptp(own) < 1e-9:
        low = high = parts.sum()
    else:
        low, high = end(own.min() - np.ptp(own)), end(own.max() + np.ptp(own))
    return float(np.maximum(low, -100)), float(np.minimum(high, 100)), sign_flip_p(parts)


def holm(p_values: Any) -> np.ndarray:
    """Adjust p-values for being tested together (Holm 1979). NaN is no test, and stays NaN."""
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted
