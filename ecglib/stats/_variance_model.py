"""The bias and the terms of the variance in each design, and Zou's MOVER intervals from them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from ecglib.stats._serial import hidden_variance

# Bland and Altman's rounded normal quantile, so that their tables come out to the last digit.
Z_LIMITS = 1.96


@dataclass(frozen=True)
class Term:
    """One term of the total variance.

    `spread` is its relative standard error as seen between subjects, or 0 to trust chi-squared.
    """

    value: Any
    df: float
    spread: Any = 0.0


@dataclass(frozen=True)
class Model:
    """The bias, its sampling variance, and the terms that add up to the total variance.

    The first term is that between subjects. The estimates are numbers, or arrays of one length
    that stand for as many simulated studies.
    """

    bias: Any
    bias_variance: Any
    bias_df: float
    terms: tuple[Term, ...]

    @property
    def sd(self) -> Any:
        return np.sqrt(sum(term.value for term in self.terms))

    @property
    def points(self) -> np.ndarray:
        """The bias, the lower limit and the upper limit."""
        return np.array([self.bias + side * Z_LIMITS * self.sd for side in (0, -1, 1)])

    def intervals(self, tail: float) -> np.ndarray:
        """Return the (low, high) of the bias, the lower limit and the upper limit, as rows."""
        t, sd = stats.t.ppf(tail, self.bias_df), self.sd
        down = up = 0.0
        for term in self.terms:
            low, high = term.df / stats.chi2.ppf([tail, 1 - tail], term.df)
            down += (term.value * (1 - np.minimum(low, np.exp(-t * term.spread)))) ** 2
            up += (term.value * (np.maximum(high, np.exp(t * term.spread)) - 1)) ** 2
        least, most = np.sqrt(np.maximum(sd**2 - np.sqrt(down), 0)), np.sqrt(sd**2 + np.sqrt(up))
        error = np.sqrt(self.bias_variance)
        of_bias = stats.norm.ppf(tail) * error
        inward = np.hypot(of_bias, Z_LIMITS * (sd - least))
        outward = np.hypot(of_bias, Z_LIMITS * (most - sd))
        _, lower, upper = self.points
        return np.array(
            [
                (self.bias - t * error, self.bias + t * error),
                (lower - outward, lower + inward),
                (upper - inward, upper + outward),
            ]
        )

    def enlarged(self, factor: float) -> "Model":
        """Return the same estimates as if from `factor` times as many subjects."""
        between, *within = self.terms
        terms = [Term(a.value, a.df * factor, a.spread / factor**0.5) for a in within]
        return Model(
            self.bias,
            self.bias_variance / factor,
            max((self.bias_df + 1) * factor - 1, 1),
            (Term(between.value, max((between.df + 1) * factor - 1, 1)), *terms),
        )


def by_subject(values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each subject's count, mean and sum of squares about that mean."""
    present = ~np.isnan(values)
    values, codes = values[present], codes[present]
    counts = np.bincount(codes).astype(float)
    means = np.bincount(codes, values) / counts
    return counts, means, np.bincount(codes, (values - means[codes]) ** 2)


def within_term(
    counts: np.ndarray, squares: np.ndarray, share: float, equal: bool
) -> tuple[Term, ...]:
    """Return the within-subject term: `share` of the pooled variance, or the subjects' own."""
    df = float(counts.sum() - len(counts))
    if df == 0:
        return ()
    if equal:
        return (Term(share * squares.sum() / df, df),)
    own = squares / counts
    return (Term(own.mean(), df, _relative_error(own)),)


def _relative_error(parts: np.ndarray) -> float:
    return float(parts.std(ddof=1) / parts.mean() / len(parts) ** 0.5) if parts.any() else 0.0


def subjects_weighted(
    series: list[np.ndarray], codes: np.ndarray, *, equal_variances: bool = True
) -> Model:
    """Fit Zou's model, in which each subject counts once.

    `series` holds the differences (the true value varies), or the test and the negated reference
    values (it is constant, and each method has its own within-subject variance).
    """
    parts = [by_subject(values, codes) for values in series]
    means = np.sum([part[1] for part in parts], axis=0)
    count, between = len(means), float(np.var(means, ddof=1))
    terms: tuple[Term, ...] = (Term(between, count - 1),)
    for counts, _, squares in parts:
        terms += within_term(counts, squares, 1 - np.mean(1 / counts), equal_variances)
    return Model(float(means.mean()), between / count, count - 1, terms)


def pairs_weighted(
    differences: np.ndarray, codes: np.ndarray, *, equal_variances: bool = True
) -> Model:
    """Fit Bland and Altman's (2007) analysis of variance, in which each pair counts once."""
    m, means, squares = by_subject(differences, codes)
    count, total, bias = len(m), m.sum(), float(differences.mean())
    between = np.sum(m * (means - bias) ** 2) / (count - 1)
    within = squares.sum() / max(total - count, 1)
    typical = (total - np.sum(m**2) / total) / (count - 1)

    # Unequal groups cost the between-subject mean square degrees of freedom (Satterthwaite).
    v = max(between - within, 0) / typical + within / m
    v = v / v.max() if v.any() else 1 / m
    expected = np.sum(v * m * (1 - m / total))
    df = expected**2 / (np.sum((m * v) ** 2 * (1 - 2 * m / total)) + (m**2 @ v / total) ** 2)
    bias_variance = between * (count - 1) * (m**2 @ v) / total**2 / expected

    terms = within_term(m, squares, 1 - 1 / typical, True)
    if terms and not equal_variances:
        linearised = squares - within * (m - 1) + squares.mean()
        terms = (replace(terms[0], spread=_relative_error(linearised)),)
    return Model(bias, float(bias_variance), float(df), (Term(between / typical, df), *terms))


def one_subject(differences: np.ndarray, blocks: np.ndarray, *, equal_variances: bool) -> Model:
    """Fit the plain mean and SD, with the uncertainty that shows between blocks of the series."""
    model = pairs_weighted(differences, blocks, equal_variances=equal_variances)
    scale = np.var(differences, ddof=1) / model.sd**2 if model.sd else 1.0
    return replace(
        model,
        bias_variance=model.bias_variance * hidden_variance(differences, blocks.max() + 1),
        terms=tuple(replace(a, value=a.value * scale) for a in model.terms),
    )
