"""The checks behind a verdict, and how large a study would settle an inconclusive one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ecglib.stages.device_validation._limits import Limit
from ecglib.stats import FAIL, INCONCLUSIVE, NOT_JUDGED, PASS, BlandAltman, Check, decide

NOT_COMPARABLE, NOT_ASSESSED = "not comparable", "not assessed"
WORST_FIRST = (FAIL, INCONCLUSIVE, PASS, NOT_JUDGED, NOT_COMPARABLE, NOT_ASSESSED)
JUDGED = WORST_FIRST[:3]
# Why a measure does not pass, where the cause is not its differences.
FEW_VALUES, LOW_YIELD = "few values", "yield"
# Each subject counts once, and subjects may differ in scatter.
DESIGN: dict[str, Any] = {"weights": "subjects", "equal_variances": False}

# An interval must fit with this much to spare for a new study to succeed four times in five.
_POWER = (1.96 + 0.84) / 1.96
_FACTORS = np.geomspace(1.1, 1000, 72)


def enlargement(checks_at: Callable[[float], list[Check]]) -> float:
    """Return how many times larger a study must be to decide, if the estimates are the truth."""

    def decides(factor: float) -> bool:
        spared = [
            c._replace(
                low=c.value - _POWER * (c.value - c.low), high=c.value + _POWER * (c.high - c.value)
            )
            for c in checks_at(factor)
        ]
        return decide(spared) != INCONCLUSIVE

    low, high = 0, len(_FACTORS)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if decides(_FACTORS[middle]) else (middle + 1, high)
    return float(_FACTORS[low]) if low < len(_FACTORS) else np.inf


def shrunk(check: Check, factor: float) -> Check:
    """Narrow an interval as the square root of the study's size."""
    low, high = check.value + (np.array([check.low, check.high]) - check.value) / factor**0.5
    return check._replace(low=low, high=high)


def on_report_scale(values: object, form: str) -> np.ndarray:
    """Turn ratios into percent more than the reference, and leave differences as they are."""
    array = np.asarray(values, dtype=float)
    return 100 * (array - 1) if form == "ratio" else array


def agreement_checks(result: BlandAltman, limit: Limit, factor: float = 1.0) -> list[Check]:
    """Return the checks of the bias and both limits, for a study `factor` times as large."""
    intervals = np.array([result.bias_ci, result.lower_ci, result.upper_ci])
    model = result._model
    if model is not None and factor != 1:
        intervals = np.array(model.enlarged(factor).intervals(0.5 + result.confidence / 2))
        intervals = np.exp(intervals.clip(max=50)) if result.form == "ratio" else intervals
    rows = np.column_stack([(result.bias, result.lower, result.upper), intervals])
    bounds = (limit.bias, limit.limits, limit.limits)
    checks = [
        Check(row[0], row[1], row[2], -bound, bound)
        for row, bound in zip(on_report_scale(rows, result.form), bounds, strict=True)
        if bound is not None
    ]
    return checks if model is not None else [shrunk(check, factor) for check in checks]


def margin_used(checks: list[Check]) -> float:
    """Return how far the intervals reach towards the bounds: above 1 is beyond them."""
    return max((max(-c.low, c.high) / c.most for c in checks), default=0.0)
