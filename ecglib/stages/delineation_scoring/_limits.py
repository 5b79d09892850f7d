"""The mean and SD of errors with their intervals over subjects, and their verdicts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ecglib.beats import moments
from ecglib.stats import NOT_JUDGED, PASS, Check, decide
from ecglib.waves import MEAN_LIMIT_MS, cse_limit_ms

NOT_OFFERED = "not offered"
ENDS = ["mean_low", "mean_high", "sd_low", "sd_high"]

_FEWEST_SUBJECTS = 3
_FLOOR_MS = 0.1  # gives an SD of zero a logarithm


def jackknife(statistic: Callable[..., Any], sums: np.ndarray) -> np.ndarray:
    """Return the 95 % interval of a statistic of the column totals of `sums`, subjects x terms.

    A percentile bootstrap is too narrow to judge a limit by: from ten subjects, its upper end
    falls short of the true SD about once in four.
    """
    sums = sums[sums.any(axis=1)]
    count, total = len(sums), sums.sum(axis=0)
    if count < _FEWEST_SUBJECTS:
        return np.full(2, np.nan)
    error = np.sqrt((count - 1) * np.var(statistic(*(total - sums).T)))
    return statistic(*total) + np.array([-1, 1]) * stdtrit(count - 1, 0.975) * error


def error_ends(sums: np.ndarray) -> list[float]:
    """Return the `ENDS` from each subject's count of errors, their sum and their sum of squares."""
    mean = jackknife(lambda *totals: moments(*totals)[0], sums)
    log_sd = jackknife(lambda *totals: np.log(moments(*totals)[1] + _FLOOR_MS), sums)
    return [*mean, *np.maximum(np.exp(log_sd) - _FLOOR_MS, 0)]


def judge_points(table: pd.DataFrame) -> pd.DataFrame:
    """Hold each point's SD to its CSE limit, and its mean error to Daniel's limit."""
    leads = table["lead"] if "lead" in table else [""] * len(table)
    table["cse_sd_ms"] = np.array(list(map(cse_limit_ms, table["point"], leads)), dtype=float)
    table["mean_limit_ms"] = MEAN_LIMIT_MS
    table["cse_verdict"] = _verdicts(table, sd="cse_sd_ms")
    table["mean_verdict"] = _verdicts(table, mean="mean_limit_ms")
    return table.assign(within_cse=_passed(table["cse_verdict"]))


def judge_intervals(table: pd.DataFrame) -> pd.DataFrame:
    """Hold each interval's mean error and SD to the IEC figures. The worse of the two decides."""
    table["iec_verdict"] = _verdicts(table, mean="iec_mean_ms", sd="iec_sd_ms")
    return table.assign(within_iec=_passed(table["iec_verdict"]))


def is_judged(verdicts: pd.Series) -> pd.Series:
    """Tell which rows have both a limit and a delineator that offers what it limits."""
    return ~verdicts.isin([NOT_JUDGED, NOT_OFFERED])


def _verdicts(table: pd.DataFrame, **limits: str) -> list[str]:
    def verdict(row: dict[Any, Any]) -> str:
        checks = [
            Check(row[f"{stem}_ms"], row[f"{stem}_low"], row[f"{stem}_high"], -row[key], row[key])
            for stem, key in limits.items()
            if np.isfinite(row[key])
        ]
        return decide(checks) if row["offered"] else NOT_OFFERED

    return [verdict(row) for row in table.to_dict("records")]


def _passed(verdicts: pd.Series) -> pd.Series:
    return verdicts.eq(PASS).astype("boolean").where(is_judged(verdicts))
