"""The one rule by which a result meets a limit: its whole confidence interval must."""

import math
from collections.abc import Iterable
from typing import NamedTuple

PASS, INCONCLUSIVE, FAIL, NOT_JUDGED = "pass", "inconclusive", "fail", "not judged"


class Check(NamedTuple):
    """An estimate, its interval, and the range in which the truth must lie."""

    value: float
    low: float
    high: float
    least: float = -math.inf
    most: float = math.inf


def decide(checks: Iterable[Check]) -> str:
    """Pass if every interval is inside its range, and fail if any is wholly outside.

    Anything else is inconclusive, and so is an estimate that has no interval.

    >>> [decide([Check(9, 8, high, most=10)]) for high in (10, 11, math.nan)]
    ['pass', 'inconclusive', 'inconclusive']
    """
    checks = list(checks)
    if not checks:
        return NOT_JUDGED
    if any(c.high < c.least or c.low > c.most for c in checks):
        return FAIL
    return PASS if all(c.least <= c.low and c.high <= c.most for c in checks) else INCONCLUSIVE
