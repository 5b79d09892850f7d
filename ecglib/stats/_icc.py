"""The intraclass correlation in the six forms of McGraw and Wong (1996)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ecglib._checks import checked
from ecglib.errors import EcgError
from ecglib.stats._paired_values import as_numbers, check_confidence, renumber, subject_codes
from ecglib.stats._resampling import jackknife, sums_by_unit
from ecglib.stats._serial import independent_units

FORMS = ("ICC(1)", "ICC(A,1)", "ICC(C,1)", "ICC(k)", "ICC(A,k)", "ICC(C,k)")

_KOO_LI = ((0.5, 0.75, 0.9), ("poor", "moderate", "good", "excellent"))
_CICCHETTI = ((0.4, 0.6, 0.75), ("poor", "fair", "good", "excellent"))
_TINY = 1e-12


@checked
def icc(ratings: Any, subjects: Any = None, *, confidence: float = 0.95) -> pd.DataFrame:
    """Compute the intraclass correlation in all six forms, unrounded.

    Parameters
    ----------
    ratings
        Targets x raters, such as beats x devices, with NaN where a rating is missing. The one-way
        forms use every target with two ratings, so raters may differ between targets. The others
        use the targets that everyone rated, and are NaN if there are not two.
    subjects
        Who each target comes from. Repeats are never averaged: the estimate stays that of one
        measurement, and the interval comes from a jackknife over subjects (NaN for just two).
        Without it, targets count as independent and the intervals come from the F distribution.
    confidence
        The level of the intervals.

    Returns
    -------
    pandas.DataFrame
        Indexed ``ICC(1)``, ``ICC(A,1)``, ``ICC(C,1)``, ``ICC(k)``, ``ICC(A,k)``, ``ICC(C,k)``:
        one-way, absolute agreement and consistency, for one rating and for the mean of k. Columns
        are `icc`, `ci_low`, `ci_high`, the number of targets `n`, and the interval in the words of
        Koo and Li (`koo_li`) and of Cicchetti (`cicchetti`). Comparing devices calls for
        ``ICC(A,1)``. If all ratings are equal the ICC is undefined, and NaN.

    Notes
    -----
    Table 2.4 of Daniel (2023) has k + 1 in ICC(1), where k - 1 is right. An ICC is low whenever the
    targets are much alike, however well the raters agree: read it beside `bland_altman`.

    References
    ----------
    McGraw KO, Wong SP (1996). Forming inferences about some intraclass correlation coefficients.
    Psychological Methods 1, 30-46. doi:10.1037/1082-989X.1.1.30

    Koo TK, Li MY (2016). A guideline of selecting and reporting intraclass correlation
    coefficients for reliability research. Journal of Chiropractic Medicine 15, 155-163.
    doi:10.1016/j.jcm.2016.02.012

    Examples
    --------
    >>> table = icc([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9],
    ...              [6, 2, 4, 7]])
    >>> round(float(table.loc["ICC(A,1)", "icc"]), 2)
    0.29
    """
    tail = check_confidence(confidence)
    values = as_numbers(ratings, "ratings")
    if values.ndim != 2 or values.shape[1] < 2:
        raise EcgError(
            f"ratings must be targets x raters with at least 2 raters, not of shape {values.shape}."
        )
    codes = subject_codes(subjects, len(values))
    rated = (~np.isnan(values)).sum(axis=1)
    some, everyone, k = rated >= 2, rated == values.shape[1], values.shape[1]
    if some.sum() < 2:
        raise EcgError(f"An ICC needs 2 targets with 2 ratings each, and there are {some.sum()}.")
    single, raters = np.full((3, 3), np.nan), np.full((3, 1), float(k))
    counts = [some.sum(), everyone.sum(), everyone.sum()]
    with np.errstate(all="ignore"):
        if everyone.sum() >= 2:
            single = _complete(values[everyone], renumber(codes[everyone]), tail)
        if (some != everyone).any():
            single[0], raters[0] = _one_way(values[some], renumber(codes[some]), tail)
        single[single[:, 0] == 1] = 1.0
        mean_of_k = raters * single / np.maximum(1 + (raters - 1) * single, 0)
    rows = np.vstack([single, mean_of_k])
    return pd.DataFrame(
        {
            "icc": rows[:, 0],
            "ci_low": rows[:, 1],
            "ci_high": rows[:, 2],
            "n": counts * 2,
            "koo_li": [_words(row, *_KOO_LI) for row in rows],
            "cicchetti": [_words(row, *_CICCHETTI) for row in rows],
        },
        index=pd.Index(FORMS, name="form"),
    )


def _complete(values: np.ndarray, codes: np.ndarray, tail: float) -> np.ndarray:
    """Return the three forms for one rating, each with its interval, where nothing is missing."""
    if not np.ptp(values):
        return np.full((3, 3), np.nan)
    (n, k), units = values.shape, independent_units(codes, values[:, -1] - values[:, 0])
    terms = _terms((values - values.mean()) / values.std())
    squares = _mean_squares(terms.sum(axis=1))
    if units.max() + 1 == n:
        ends = _f_intervals(squares, n, k, tail)
    else:
        sums = sums_by_unit(terms, units)
        ends = np.array(
            [
                _jackknifed(sums, lambda s, i=i: _single(_mean_squares(s), s[0], k)[i], k, tail)
                for i in range(3)
            ]
        )
    return np.column_stack([_single(squares, n, k), ends])


def _one_way(values: np.ndarray, codes: np.ndarray, tail: float) -> tuple[np.ndarray, float]:
    """Return ICC(1) with its interval for unequal numbers of ratings, and their typical number."""
    values = values - np.nanmean(values)
    m, means = (~np.isnan(values)).sum(axis=1), np.nanmean(values, axis=1)
    squares = np.nansum((values - means[:, None]) ** 2, axis=1)
    terms = np.array([np.ones(len(m)), m, m**2, m * means, m * means**2, squares])

    def typical(sums: np.ndarray) -> Any:
        return (sums[1] - sums[2] / sums[1]) / (sums[0] - 1)

    def rho(sums: np.ndarray, quantile: Any = 1.0) -> np.ndarray:
        targets, ratings, _, total, of_means, of_rest = sums
        between = (of_means - total**2 / ratings) / (targets - 1) / quantile
        within = of_rest / (ratings - targets)
        return (between - within) / (between + (typical(sums) - 1) * within)

    sums, units = terms.sum(axis=1), independent_units(codes)
    if units.max() + 1 == len(m):
        ends = rho(sums, stats.f.ppf([tail, 1 - tail], len(m) - 1, m.sum() - len(m)))
    else:
        ends = _jackknifed(sums_by_unit(terms, units), rho, typical(sums), tail)
    return np.append(rho(sums), ends), typical(sums)


def _terms(values: np.ndarray) -> np.ndarray:
    """Return per-target terms whose sums give the analysis of variance."""
    means = values.mean(axis=1)
    residuals = values - means[:, None]
    return np.vstack(
        [np.ones_like(means), means, means**2, (residuals**2).sum(axis=1), residuals.T]
    )


def _mean_squares(sums: np.ndarray) -> tuple[Any, Any, Any, Any]:
    """Return the mean squares of rows, columns, error, and within rows."""
    n, k = sums[0], len(sums) - 4
    rows = k * np.maximum(sums[2] - sums[1] ** 2 / n, 0)
    columns = np.sum(sums[4:] ** 2, axis=0) / n
    error = np.maximum(sums[3] - columns, 0)
    return rows / (n - 1), columns / (k - 1), error / ((n - 1) * (k - 1)), sums[3] / (n * (k - 1))


def _single(squares: tuple[Any, ...], n: Any, k: int) -> np.ndarray:
    rows, columns, error, within = squares
    return np.array(
        [
            (rows - within) / (rows + (k - 1) * within),
            (rows - error) / (rows + (k - 1) * error + k * (columns - error) / n),
            (rows - error) / (rows + (k - 1) * error),
        ]
    )


def _f_intervals(squares: tuple[Any, ...], n: int, k: int, tail: float) -> np.ndarray:
    rows, columns, error, _ = squares
    rho = _single(squares, n, k)[1]
    a, b = k * rho * columns, (n * (1 - rho) + k * rho * (n - 1)) * error
    satterthwaite = (a + b) ** 2 / (a**2 / (k - 1) + b**2 / ((n - 1) * (k - 1)))
    # Every bound is the estimate with the rows' mean square divided by a quantile of F.
    return np.array(
        [
            [
                _single((rows / stats.f.ppf(level, n - 1, df), *squares[1:]), n, k)[form]
                for level in (tail, 1 - tail)
            ]
            for form, df in enumerate((n * (k - 1), satterthwaite, (n - 1) * (k - 1)))
        ]
    )


def _jackknifed(
    sums: np.ndarray, rho: Callable[..., np.ndarray], k: float, tail: float
) -> np.ndarray:
    """Jackknife the logarithm of the variance ratio, which is nearly normal (Fisher's z)."""

    def log_ratio(left: np.ndarray) -> np.ndarray:
        value = rho(left)
        return np.log(np.maximum(1 + (k - 1) * value, _TINY) / np.maximum(1 - value, _TINY))

    return 1 - k / (np.exp(jackknife(sums, log_ratio, tail)[1:]) + k - 1)


def _words(row: np.ndarray, edges: tuple[float, ...], names: tuple[str, ...]) -> str:
    """Name the interval's ends, as Koo and Li ask, or the estimate if it has no interval."""
    ends = row[:1] if np.isnan(row[1:]).any() else row[1:]
    if np.isnan(ends).any():
        return "undefined"
    return " to ".join(dict.fromkeys(names[i] for i in np.searchsorted(edges, ends, "right")))
