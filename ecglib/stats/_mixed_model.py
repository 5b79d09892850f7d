"""Limits of agreement adjusted for condition, from a linear mixed model."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib.errors import EcgError
from ecglib.stats._paired_values import as_numbers, check_confidence, paired
from ecglib.stats._variance_model import Model, Term, by_subject, within_term

_FEWEST_SUBJECTS = 3


@checked
def adjusted_limits(
    test: Any, reference: Any, subjects: Any, conditions: Any, *, confidence: float = 0.95
) -> pd.DataFrame:
    """Estimate the bias and the limits of agreement in each condition, from one mixed model.

    Pooled limits count a change of bias between conditions as scatter. Here the condition is a
    fixed effect and the subject a random one, so each condition has its own bias. That bias is
    also corrected for who took part in the condition, if some subjects missed it.

    Parameters
    ----------
    test, reference
        Paired measurements in one unit, NaN where missing.
    subjects, conditions
        Who each pair comes from, and in which condition.
    confidence
        The level of the confidence intervals. The limits always hold 95 %.

    Returns
    -------
    pandas.DataFrame
        A row per condition. `n` and `subjects` count its pairs and people. `bias`, `lower` and
        `upper` have their intervals in `_low` and `_high`. `sd` is the SD of one difference, and
        `subject_sd` that of the part of a subject's bias that all conditions share.

    Notes
    -----
    statsmodels fits the model by restricted maximum likelihood to each subject's mean in each
    condition, so that a long recording counts no more than a short one. The scatter about those
    means is added for each condition apart. The means are taken to vary alike in all conditions.

    References
    ----------
    Zou GY (2013). Confidence interval estimation for the Bland-Altman limits of agreement with
    multiple observations per individual. Statistical Methods in Medical Research 22, 630-642.
    doi:10.1177/0962280211402548

    Examples
    --------
    >>> table = adjusted_limits([1, 5, 2, 8, 3, 8], [0] * 6, list("aabbcc"), ["rest", "run"] * 3)
    >>> table["bias"].round(2).to_dict()
    {'rest': 2.0, 'run': 7.0}
    """
    tail = check_confidence(confidence)
    x, y, who = paired(test, reference, subjects)
    whole = ~np.isnan(as_numbers(test, "test") + as_numbers(reference, "reference"))
    labels = np.asarray(conditions, dtype=object)
    if labels.shape != whole.shape or pd.isna(labels[whole]).any():
        raise EcgError("conditions must name the condition of every pair, one for each row.")
    where, names = pd.factorize(labels[whole])
    cells, cell = np.unique(who * len(names) + where, return_inverse=True)
    person, condition = np.divmod(cells, len(names))
    if np.bincount(condition).min() < 2 or np.sum(np.bincount(person) > 1) < _FEWEST_SUBJECTS:
        raise EcgError(
            f"The mixed model needs {_FEWEST_SUBJECTS} subjects who were each measured in several "
            "conditions, and 2 subjects in every condition. Use bland_altman on each condition."
        )
    counts, means, squares = by_subject(x - y, cell)
    biases, variances, shared, rest = _fit(means, person, condition)

    # Satterthwaite's degrees of freedom for the two variances together, as in a balanced study.
    people, repeats = person.max() + 1, len(cells) / (person.max() + 1)
    parts = np.array([shared + rest / repeats, rest * (1 - 1 / repeats)])
    dfs = np.array([people - 1, max(len(cells) - people - len(names) + 1, 1)])
    df = parts.sum() ** 2 / np.sum(parts**2 / dfs) if parts.any() else people - 1
    # The means hold some of the scatter within subjects, and each condition gets back its own.
    noise, rows = squares / (counts * np.maximum(counts - 1, 1)), []
    for number in range(len(names)):
        own = condition == number
        within = within_term(counts[own], squares[own], 1, equal=False)
        of_means = max(shared + rest - noise.mean(), 0) + noise[own].mean()
        model = Model(biases[number], variances[number], df, (Term(of_means, df), *within))
        row = {"n": int(counts[own].sum()), "subjects": int(own.sum())}
        for name, point, (low, high) in zip(
            ("bias", "lower", "upper"), model.points, model.intervals(tail), strict=True
        ):
            row |= {name: point, f"{name}_low": low, f"{name}_high": high}
        rows.append(row | {"sd": model.sd, "subject_sd": shared**0.5})
    return pd.DataFrame(rows, index=pd.Index(names, name="condition"))


def _fit(
    means: np.ndarray, person: np.ndarray, condition: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return each condition's bias, its sampling variance, and the variances of the two levels."""
    from statsmodels.regression.mixed_linear_model import MixedLM

    design = np.eye(condition.max() + 1)[condition]
    plain = means @ design / design.sum(axis=0)
    residuals = means - plain[condition]
    scale = residuals.std()
    if scale <= 1e-9 * np.abs(means).max():
        return plain, 0 * plain, 0.0, 0.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a variance of zero is a proper result here
        try:
            fit = MixedLM(residuals / scale, design, person).fit(method="powell")
        except np.linalg.LinAlgError:
            fit = None
    if fit is None or not fit.converged:
        raise EcgError("The mixed model did not converge. Use bland_altman on each condition.")
    shared, rest = float(fit.cov_re[0, 0]) * scale**2, float(fit.scale) * scale**2
    # Generalised least squares: statsmodels' own errors are NaN when a variance is near zero.
    seen = np.eye(person.max() + 1)[person].T @ design
    pull = shared / (rest + shared * seen.sum(axis=1))
    variances = rest * np.diag(np.linalg.pinv(design.T @ design - seen.T * pull @ seen))
    return plain + scale * fit.fe_params, variances, shared, rest
