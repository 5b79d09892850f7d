"""Bland and Altman's limits of agreement, simple and repeated."""

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Literal, get_args

import numpy as np
from scipy import stats

from ecglib._brief import Rows, brief
from ecglib._checks import checked
from ecglib._wording import count
from ecglib.errors import EcgError, unknown
from ecglib.stats._paired_values import check_confidence, paired
from ecglib.stats._percentiles import percentile
from ecglib.stats._resampling import Interval, jackknife, moment_terms, moments, sums_by_unit
from ecglib.stats._serial import independent_units
from ecglib.stats._variance_model import (
    Model,
    one_subject,
    pairs_weighted,
    subjects_weighted,
)

Form = Literal["difference", "ratio", "percentile", "auto"]
TrueValue = Literal["varies", "constant"]
Weights = Literal["pairs", "subjects"]

_SHAPIRO_MOST = 5000  # SciPy's p-value is not accurate beyond this
_NORMALITY_LEVEL = 0.05
_ROW_NAMES = {
    "ratio": ("mean ratio", "lower limit", "upper limit"),
    "percentile": ("median", "2.5th percentile", "97.5th percentile"),
}

ONE_SUBJECT = (
    "All pairs come from one subject. The figures describe that subject under those conditions. "
    "They cannot show how the bias varies between people, so limits for a population will "
    "usually be wider."
)


@checked
@brief
@dataclass(frozen=True)
class BlandAltman:
    """The result of `bland_altman`, unrounded. Each interval is a (low, high) pair.

    Attributes
    ----------
    bias, lower, upper
        The mean of test minus reference, and the limits that hold 95 % of the differences. In
        the ratio form they are ratios of test to reference; in the percentile form, the median
        and the 2.5th and 97.5th percentiles.
    sd
        The SD of one difference, between and within subjects together. In the ratio form, the
        SD of the natural logarithm of the ratio.
    bias_ci, lower_ci, upper_ci
        Their confidence intervals.
    slope, slope_ci
        Proportional bias: the regression of the difference on the mean of the two methods.
    shapiro_p, shapiro_log_p
        Shapiro-Wilk's p for the differences, and for the log ratios (NaN unless all values are
        positive). The test assumes independent pairs, so with repeats it is only a guide.
    n, n_subjects
        Complete pairs, and subjects.
    form, design
        The form used, and ``independent pairs``, ``true value varies``, ``true value constant``
        or ``one subject``.
    confidence
        The level of the confidence intervals.
    notes
        What a reader of the figures must know.

    Examples
    --------
    >>> bland_altman([101, 99, 104, 100, 103], [100, 100, 101, 99, 102])
    Agreement in 5 pairs, taken as independent (test minus reference)
                   estimate  95 % CI
      bias         1.00      -0.76 to 2.76
      lower limit  -1.77     -7.11 to -0.11
      upper limit  3.77      2.11 to 9.11
      SD           1.41
      slope        0.652     -1.651 to 2.956
    """

    bias: float
    sd: float
    lower: float
    upper: float
    bias_ci: Interval
    lower_ci: Interval
    upper_ci: Interval
    slope: float
    slope_ci: Interval
    shapiro_p: float
    shapiro_log_p: float
    n: int
    n_subjects: int
    form: str
    design: str
    confidence: float
    notes: tuple[str, ...] = ()
    _model: Model | None = field(default=None, repr=False, compare=False)
    _points: np.ndarray | None = field(default=None, repr=False, compare=False)

    def _title(self) -> str:
        what = "test / reference" if self.form == "ratio" else "test minus reference"
        pairs, people = count(self.n, "pair"), count(self.n_subjects, "subject")
        if self.design == "independent pairs":
            return f"Agreement in {pairs}, taken as independent ({what})"
        return f"Agreement in {pairs} from {people} ({what})"

    def _rows(self) -> Rows:
        names = _ROW_NAMES.get(self.form, ("bias", "lower limit", "upper limit"))
        # Three significant digits of the SD, and the same decimals for all that has its unit.
        digits = int(np.clip(2 - np.floor(np.log10(self.sd)), 0, 8)) if self.sd > 0 else 2

        def row(name: str, value: float, ends: Interval, digits: int = digits) -> tuple[str, ...]:
            middle, low, high = (f"{each:z.{digits}f}" for each in (value, *ends))
            return name, middle, "none" if np.isnan(ends).all() else f"{low} to {high}"

        yield "", "estimate", f"{100 * self.confidence:g} % CI"
        yield row(names[0], self.bias, self.bias_ci)
        yield row(names[1], self.lower, self.lower_ci)
        yield row(names[2], self.upper, self.upper_ci)
        yield "SD of log ratio" if self.form == "ratio" else "SD", f"{self.sd:z.{digits}f}"
        yield row("slope", self.slope, self.slope_ci, 3)

    def plot(self, ax: Any = None, *, unit: str = "") -> Any:
        """Draw the differences against the means, with the bias, the limits and their intervals.

        Parameters
        ----------
        ax
            The matplotlib axes to draw on. By default, those of a new figure.
        unit
            The unit of the measurements, for the labels of the axes.

        Returns
        -------
        matplotlib.axes.Axes
            Of over 5,000 pairs it shows an even sample, and the 200 furthest from the bias.

        Examples
        --------
        >>> result = bland_altman([401, 399, 424, 380], [400, 400, 421, 379])
        >>> result.plot(unit="ms").figure.savefig("qt.pdf")  # doctest: +SKIP
        """
        # Bound late, as in Recording.plot: this layer must load without matplotlib.
        return import_module("ecglib.plots").plot_differences(self, ax, unit)


@checked
def bland_altman(
    test: Any,
    reference: Any,
    subjects: Any = None,
    *,
    form: Form = "difference",
    true_value: TrueValue = "varies",
    weights: Weights | None = None,
    equal_variances: bool = True,
    confidence: float = 0.95,
) -> BlandAltman:
    """Estimate the bias and the 95 % limits of agreement, each with a confidence interval.

    Parameters
    ----------
    test, reference
        Paired measurements in one unit, NaN where missing.
    subjects
        Who each pair comes from. Give it whenever a subject has several pairs: without it the
        pairs count as independent (Daniel's pooled analysis) and the intervals are too narrow.
        A lone subject's pairs must be in the order of time.
    form
        ``difference``; ``ratio`` (by logarithms, for errors that grow with the value);
        ``percentile`` (no distribution assumed); or ``auto``, Daniel's rule: ratios only if
        Shapiro-Wilk rejects the differences at 5 % and accepts the log ratios.
    true_value
        Whether the quantity ``varies`` between a subject's pairs, as it does from beat to beat,
        or is ``constant``. If constant, rows need not be paired and one value may be missing.
    weights
        Whether ``pairs`` (Bland and Altman 2007) or ``subjects`` (Zou 2013) count equally. The
        default follows Bland and Altman: pairs if the true value varies, else subjects.
    equal_variances
        False lets subjects differ in how much their repeats scatter, and widens the intervals
        as far as they do. This departs from both papers.
    confidence
        The level of the confidence intervals. The limits always hold 95 %.

    Returns
    -------
    BlandAltman
        The figures. Its `plot` draws them.

    Notes
    -----
    The limits' intervals are by the method of variance estimates recovery (Zou 2013), also for
    independent pairs, where Bland and Altman's symmetric ones are too short on the outer side.

    References
    ----------
    Bland JM, Altman DG (1986). Statistical methods for assessing agreement between two methods of
    clinical measurement. Lancet 327, 307-310. doi:10.1016/S0140-6736(86)90837-8

    Bland JM, Altman DG (1999). Measuring agreement in method comparison studies. Statistical
    Methods in Medical Research 8, 135-160. doi:10.1177/096228029900800204

    Bland JM, Altman DG (2007). Agreement between methods of measurement with multiple observations
    per individual. Journal of Biopharmaceutical Statistics 17, 571-582.
    doi:10.1080/10543400701329422

    Zou GY (2013). Confidence interval estimation for the Bland-Altman limits of agreement with
    multiple observations per individual. Statistical Methods in Medical Research 22, 630-642.
    doi:10.1177/0962280211402548

    Examples
    --------
    >>> result = bland_altman([101, 99, 104, 100], [100, 100, 101, 99])
    >>> result.bias, round(result.upper, 2)
    (1.0, 4.2)
    """
    _check_options(form, true_value, weights, subjects)
    tail = check_confidence(confidence)
    constant = true_value == "constant"
    x, y, codes = paired(test, reference, subjects, complete=not constant)
    whole = ~np.isnan(x + y)
    positive = bool(min(np.nanmin(x), np.nanmin(y)) > 0)
    shapiro_p = _shapiro((x - y)[whole])
    shapiro_log_p = _shapiro(np.log(x / y)[whole]) if positive else np.nan
    if form == "auto":
        form = "ratio" if prefers_ratio(shapiro_p, shapiro_log_p) else "difference"
    drawn = np.array([(x + y) / 2, x / y if form == "ratio" and positive else x - y])[:, whole]
    if form == "ratio":
        if not positive:
            raise EcgError("Ratios need positive values on both sides. Use form='difference'.")
        x, y = np.log(x), np.log(y)

    n_subjects = int(codes.max()) + 1
    if n_subjects == 1 and constant:
        raise EcgError("true_value='constant' needs at least 2 subjects. Use 'varies'.")
    units = independent_units(codes, x - y)
    by_subject = constant or weights == "subjects"
    if n_subjects == 1:
        design, model = (
            "one subject",
            one_subject(x - y, units, equal_variances=equal_variances),
        )
    else:
        design = "independent pairs" if n_subjects == len(x) else f"true value {true_value}"
        if by_subject:
            series = [x, -y] if constant else [x - y]
            model = subjects_weighted(series, units, equal_variances=equal_variances)
        else:
            model = pairs_weighted(x - y, units, equal_variances=equal_variances)

    row_weights = 1 / np.bincount(codes)[codes] if by_subject else np.ones(len(x))
    if form == "percentile":
        found = [percentile(x - y, units, row_weights, q, tail) for q in (0.5, 0.025, 0.975)]
        points, intervals = np.array([f[0] for f in found]), np.array([f[1] for f in found])
    else:
        points, intervals = model.points, model.intervals(tail)
    if form == "ratio":
        with np.errstate(over="ignore"):
            points, intervals = np.exp(points), np.exp(intervals)

    slope, *slope_ci = _slope(x[whole], y[whole], units[whole], row_weights[whole], tail)
    notes = [ONE_SUBJECT] if n_subjects == 1 else []
    if dropped := len(test) - len(x):
        notes.append(f"{dropped:,} incomplete pairs were left out.")
    bias_ci, lower_ci, upper_ci = ((low, high) for low, high in intervals.tolist())
    return BlandAltman(
        bias=float(points[0]),
        sd=float(model.sd),
        lower=float(points[1]),
        upper=float(points[2]),
        bias_ci=bias_ci,
        lower_ci=lower_ci,
        upper_ci=upper_ci,
        slope=slope,
        slope_ci=(slope_ci[0], slope_ci[1]),
        shapiro_p=shapiro_p,
        shapiro_log_p=shapiro_log_p,
        n=int(whole.sum()),
        n_subjects=n_subjects,
        form=form,
        design=design,
        confidence=confidence,
        notes=tuple(notes),
        _model=None if form == "percentile" else model,
        _points=drawn,
    )


def prefers_ratio(shapiro_p: float, shapiro_log_p: float) -> bool:
    """Apply Daniel's rule: take logarithms only if that is what makes the differences normal."""
    return bool(shapiro_p < _NORMALITY_LEVEL <= shapiro_log_p)


def _check_options(form: str, true_value: str, weights: str | None, subjects: Any) -> None:
    for kind, value, choices in (
        ("form", form, Form),
        ("true_value", true_value, TrueValue),
        ("weights", weights or "pairs", Weights),
    ):
        if value not in get_args(choices):
            raise unknown(kind, value, get_args(choices))
    if true_value == "constant" and (
        subjects is None or weights == "pairs" or form == "percentile"
    ):
        raise EcgError(
            "true_value='constant' compares each subject's replicates as a set. It needs "
            "subjects, and goes with neither weights='pairs' nor form='percentile'."
        )


def _shapiro(values: np.ndarray) -> float:
    if len(values) < 3 or np.ptp(values) < 1e-12:
        return np.nan
    thinned = values[:: -(-len(values) // _SHAPIRO_MOST)]
    return float(stats.shapiro(thinned).pvalue) if np.ptp(thinned) >= 1e-12 else np.nan


def _slope(
    x: np.ndarray, y: np.ndarray, units: np.ndarray, weights: np.ndarray, tail: float
) -> tuple[float, float, float]:
    mean = (x + y) / 2
    if len(x) < 3 or np.ptp(mean) == 0:
        return np.nan, np.nan, np.nan

    def slope(sums: np.ndarray) -> np.ndarray:
        _, _, variance, _, covariance = moments(sums)
        return covariance / variance

    terms = moment_terms(mean - mean.mean(), x - y) * weights
    return jackknife(sums_by_unit(terms, units), slope, tail)
