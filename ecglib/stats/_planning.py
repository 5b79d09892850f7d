"""The number of subjects that a study of agreement needs."""

from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ecglib._brief import brief
from ecglib._checks import Signed, check_number, checked
from ecglib.errors import EcgError
from ecglib.stats._bland_altman import BlandAltman
from ecglib.stats._paired_values import check_confidence
from ecglib.stats._variance_model import Model, Term

FEWEST_VALUES = 10  # nothing passes on fewer
_MOST_SUBJECTS = 10_000
_STUDIES = 10_000

Bounds = tuple[float | None, float | None]


@brief
class Plan(NamedTuple):
    """The size of a study, as `plan_subjects` returns it.

    Attributes
    ----------
    subjects
        The fewest subjects that reach the power asked for.
    power
        The chance that a study of that size passes the device, from 0 to 1.
    """

    subjects: int
    power: float


@checked
def plan_subjects(
    pilot: BlandAltman | None = None,
    *,
    max_bias: float | None = None,
    max_limits: float | None = None,
    bias: Signed | None = None,
    between_sd: float | None = None,
    within_sd: float | None = None,
    pairs: int | None = None,
    power: float = 0.8,
    confidence: float = 0.95,
) -> Plan:
    """Find how many subjects give a device a chance of `power` to pass on one measure.

    To pass, the confidence intervals of the bias and of both limits of agreement must lie inside
    the acceptance limits, on at least ten values. The chance is found by simulating 10,000 studies
    of each size, with a fixed seed.

    Parameters
    ----------
    pilot
        A result of `bland_altman` on at least two subjects, whose estimates are taken as the
        truth. Without it, give `bias`, `between_sd`, `within_sd` and `pairs`.
    max_bias, max_limits
        The acceptance limits: the largest size of the bias, and of either limit of agreement.
        Give one or both. For a pilot in the ratio form they are in percent.
    bias
        The expected mean of test minus reference. Default 0.
    between_sd
        The expected SD of the subjects' own biases. With one pair each, the SD of the differences.
    within_sd
        The expected SD of one subject's differences. Default 0.
    pairs
        The pairs of values from each subject, taken as independent. Default 1.
    power
        The least chance of a pass.
    confidence
        The level of the intervals that will decide.

    Returns
    -------
    Plan
        `subjects`, the fewest that will do, and `power`, the chance of a pass with that many.

    Notes
    -----
    A verdict on fewer than ten subjects speaks for those subjects only, whatever its power. A
    small pilot gives rough spreads, so try somewhat larger ones too.

    References
    ----------
    Zou GY (2013). Confidence interval estimation for the Bland-Altman limits of agreement with
    multiple observations per individual. Statistical Methods in Medical Research 22, 630-642.
    doi:10.1177/0962280211402548

    Examples
    --------
    >>> expected = {"bias": 2, "between_sd": 4, "within_sd": 6, "pairs": 60}
    >>> plan_subjects(**expected, max_bias=5, max_limits=20).subjects
    25
    """
    tail = check_confidence(confidence)
    check_number("power", power, 0, 1, exclusive=True)
    bounds = (max_bias, max_limits)
    if bounds == (None, None):
        raise EcgError("Give max_bias, max_limits or both: the limits that the device must meet.")
    if pilot is None:
        model, size, ratios = _expected(bias, between_sd, within_sd, pairs), 2, False
        each = float(pairs or 1)
    elif any(value is not None for value in (bias, between_sd, within_sd, pairs)):
        raise EcgError("Give a pilot, or bias, between_sd, within_sd and pairs, but not both.")
    elif pilot._model is None or pilot.n_subjects < 2:
        raise EcgError(
            "The pilot needs at least 2 subjects, and the form 'difference' or 'ratio'. Otherwise "
            "give the bias, between_sd and within_sd that you expect."
        )
    else:
        model, size, ratios = pilot._model, pilot.n_subjects, pilot.form == "ratio"
        each = max(pilot.n / size, 1)

    def chance(subjects: int) -> float:
        return _chances(model.enlarged(subjects / size), bounds, ratios, tail)[0]

    truth = 100 * np.expm1(model.points) if ratios else model.points
    inside = all(abs(value) < bound for value, bound in zip(truth, _each(bounds), strict=True))
    if inside and (subjects := _fewest(chance, power, each)):
        return Plan(subjects, chance(subjects))
    raise EcgError(
        f"A device with a bias of {truth[0]:.3g} and limits of agreement of {truth[1]:.3g} to "
        f"{truth[2]:.3g} is {'too near to' if inside else 'outside'} the acceptance limits, so no "
        f"study of up to {_MOST_SUBJECTS:,} subjects would pass it. Check max_bias and max_limits."
    )


def subjects_to_settle(result: BlandAltman, bounds: Bounds) -> float:
    """Return the size of a study that passes or fails four times in five, if `result` is true."""
    model, size = result._model, result.n_subjects
    assert model is not None
    tail, ratios = check_confidence(result.confidence), result.form == "ratio"

    def chance(subjects: int) -> float:
        return max(_chances(model.enlarged(subjects / size), bounds, ratios, tail))

    return _fewest(chance, 0.8, max(result.n / size, 1), size + 1) or np.inf


def _expected(
    bias: float | None, between_sd: float | None, within_sd: float | None, pairs: int | None
) -> Model:
    """Return the true values of what a study of two subjects estimates."""
    if between_sd is None:
        raise EcgError("Give between_sd, the SD that you expect of subjects' biases, or a pilot.")
    if within_sd and pairs is None:
        raise EcgError("With within_sd, give pairs: how many pairs of values each subject gives.")
    count = check_number("pairs", 1 if pairs is None else pairs, 1, whole=True)
    within = check_number("within_sd", within_sd or 0) ** 2
    of_means = check_number("between_sd", between_sd) ** 2 + within / count
    df = 2 * (count - 1)
    rest = [Term(within * (1 - 1 / count), df, (2 / df) ** 0.5)] if df else []
    return Model(check_number("bias", bias or 0), of_means / 2, 1, (Term(of_means, 1), *rest))


def _each(bounds: Bounds) -> np.ndarray:
    """Return the bound on the bias, the lower limit and the upper limit."""
    return np.array([np.inf if bounds[i] is None else bounds[i] for i in (0, 1, 1)])


def _chances(truth: Model, bounds: Bounds, ratios: bool, tail: float) -> tuple[float, float]:
    """Simulate the estimates of many studies, and return the shares that pass and that fail."""
    rng = np.random.default_rng(0)

    def scatter(df: float) -> np.ndarray:
        return rng.chisquare(df, _STUDIES) / df

    bias = rng.normal(truth.bias, np.sqrt(truth.bias_variance), _STUDIES)
    between, *within = truth.terms
    seen = scatter(between.df)
    terms = [Term(between.value * seen, between.df)]
    for term in within:
        df = min(term.df, 2 / term.spread**2) if term.spread else term.df
        spread = term.spread * np.sqrt(scatter(truth.bias_df))
        terms.append(Term(term.value * scatter(df), term.df, spread))
    with np.errstate(over="ignore"):
        ends = Model(bias, truth.bias_variance * seen, truth.bias_df, tuple(terms)).intervals(tail)
        low, high = (100 * np.expm1(ends) if ratios else ends).transpose(1, 2, 0)
    most = _each(bounds)
    passes, fails = (low >= -most) & (high <= most), (low > most) | (high < -most)
    return float(passes.all(axis=1).mean()), float(fails.any(axis=1).mean())


def _fewest(chance: Callable[[int], float], power: float, each: float, least: int = 2) -> int:
    """Return the fewest subjects whose `chance` reaches `power`, or 0 if no study's does."""
    sizes = range(max(least, int(np.ceil(FEWEST_VALUES / each))), _MOST_SUBJECTS + 1)
    near = min(32, len(sizes))  # most answers are small
    ends = (0, near) if near and chance(sizes[near - 1]) >= power else (near, len(sizes))
    place = bisect_left(sizes, True, *ends, key=lambda subjects: chance(subjects) >= power)
    return sizes[place] if place < len(sizes) else 0
