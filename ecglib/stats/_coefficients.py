"""Lin's concordance, Pearson's r and Cohen's kappa, with intervals over subjects."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.errors import EcgError
from ecglib.stats._paired_values import check_confidence, paired
from ecglib.stats._resampling import jackknife, moment_terms, moments, sums_by_unit
from ecglib.stats._serial import independent_units

_NEARLY_ONE = 1 - 1e-14
_MOST_CATEGORIES = 100


@brief
class Estimate(NamedTuple):
    """A coefficient and its confidence interval. NaN where the data cannot give one.

    Attributes
    ----------
    value
        The coefficient.
    ci_low, ci_high
        The ends of its interval, which needs three subjects.
    """

    value: float
    ci_low: float
    ci_high: float


@checked
def concordance(
    test: Any, reference: Any, subjects: Any = None, *, confidence: float = 0.95
) -> Estimate:
    """Compute Lin's (1989) concordance: how near the pairs lie to the line of equality.

    The interval is a jackknife of Fisher's z over `subjects` (or over pairs, without them), in
    place of Lin's normal-theory formula.

    Parameters
    ----------
    test, reference
        Paired measurements, NaN where missing. Incomplete pairs are left out.
    subjects
        Who each pair comes from. Without it, the pairs count as independent.
    confidence
        The level of the confidence interval.

    Returns
    -------
    Estimate
        The coefficient, from -1 to 1, and its interval.

    References
    ----------
    Lin LI (1989). A concordance correlation coefficient to evaluate reproducibility. Biometrics
    45, 255-268. doi:10.2307/2532051

    Examples
    --------
    >>> round(concordance([2, 3, 4, 5], [1, 2, 3, 4]).value, 3)
    0.714
    """

    def lin(sums: np.ndarray) -> np.ndarray:
        mean_x, mean_y, var_x, var_y, covariance = moments(sums)
        return 2 * covariance / (var_x + var_y + (mean_x - mean_y) ** 2)

    return _correlation(lin, test, reference, subjects, confidence)


@checked
def pearson(
    test: Any, reference: Any, subjects: Any = None, *, confidence: float = 0.95
) -> Estimate:
    """Compute Pearson's r, with an interval as in `concordance`. It ignores bias and gain.

    Parameters
    ----------
    test, reference
        Paired measurements, NaN where missing. Incomplete pairs are left out.
    subjects
        Who each pair comes from. Without it, the pairs count as independent.
    confidence
        The level of the confidence interval.

    Returns
    -------
    Estimate
        The correlation, from -1 to 1, and its interval.

    Examples
    --------
    >>> round(pearson([2, 3, 4, 5], [1, 2, 3, 4]).value, 3)
    1.0
    """

    def r(sums: np.ndarray) -> np.ndarray:
        _, _, var_x, var_y, covariance = moments(sums)
        return np.where(
            np.minimum(var_x, var_y) > 1e-14, covariance / np.sqrt(var_x * var_y), np.nan
        )

    return _correlation(r, test, reference, subjects, confidence)


def _correlation(
    statistic: Callable[[np.ndarray], np.ndarray],
    test: Any,
    reference: Any,
    subjects: Any,
    confidence: float,
) -> Estimate:
    tail = check_confidence(confidence)
    x, y, codes = paired(test, reference, subjects)
    both = np.concatenate([x, y])
    if np.ptp(both) == 0:
        return Estimate(np.nan, np.nan, np.nan)
    x, y = np.split((both - both.mean()) / both.std(), 2)
    sums = sums_by_unit(moment_terms(x, y), independent_units(codes, x - y))
    z = jackknife(sums, lambda s: np.arctanh(statistic(s).clip(-_NEARLY_ONE, _NEARLY_ONE)), tail)
    return Estimate(*np.tanh(z).tolist())


@checked
def cohen_kappa(
    test: Any, reference: Any, subjects: Any = None, *, confidence: float = 0.95
) -> Estimate:
    """Compute Cohen's (1960) kappa: agreement on categories beyond what chance would give.

    The interval is a jackknife over `subjects` (or over pairs, without them).

    Parameters
    ----------
    test, reference
        Paired labels of any type. Pairs with a missing label are left out.
    subjects
        Who each pair comes from. Without it, the pairs count as independent.
    confidence
        The level of the confidence interval.

    Returns
    -------
    Estimate
        Kappa and its interval. Kappa is NaN if only one category occurs, and the interval is NaN
        if the methods never differ.

    References
    ----------
    Cohen J (1960). A coefficient of agreement for nominal scales. Educational and Psychological
    Measurement 20, 37-46. doi:10.1177/001316446002000104

    Examples
    --------
    >>> cohen_kappa(["af", "af", "sinus", "sinus"], ["af", "sinus", "sinus", "sinus"]).value
    0.5
    """
    tail = check_confidence(confidence)
    sides = [np.asarray(side, dtype=object) for side in (test, reference)]
    if sides[0].ndim != 1 or sides[0].shape != sides[1].shape:
        raise EcgError("test and reference must be 1-D and equally long. Give one label per pair.")
    numbers, categories = pd.factorize(np.concatenate(sides))
    if len(categories) > _MOST_CATEGORIES:
        raise EcgError(
            f"Kappa is for a few categories, and these labels have {len(categories):,} values. "
            "Group them, or use bland_altman for measurements."
        )
    first, second = np.split(np.where(numbers < 0, np.nan, numbers), 2)
    x, y, codes = paired(first, second, subjects)
    each = np.arange(len(categories))[:, None]
    terms = np.vstack([np.ones(len(x), dtype=bool), x == y, x == each, y == each])

    def kappa(sums: np.ndarray) -> np.ndarray:
        by_test, by_reference = np.split(sums[2:] / sums[0], 2)
        chance = np.sum(by_test * by_reference, axis=0)
        return (sums[1] / sums[0] - chance) / (1 - chance)

    units = independent_units(codes, 1.0 * (x == y))
    value, low, high = jackknife(sums_by_unit(terms, units), kappa, tail)
    if (x == y).all():
        low = high = np.nan
    return Estimate(value, *np.clip([low, high], -1, 1).tolist())
