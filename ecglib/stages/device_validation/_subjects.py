"""Each subject's own figures, and who alone is outside the acceptance limits."""

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib.stages.device_validation._limits import Limit
from ecglib.stages.device_validation._verdict import on_report_scale
from ecglib.stats import FEWEST_VALUES, Z_LIMITS

FEWEST_SUBJECTS = 10  # a verdict on fewer speaks for them alone
EVERYONE = "every subject"
_MOST_NAMES = 8


def own_figures(part: pd.DataFrame, limit: Limit) -> pd.DataFrame:
    """Return a row for each subject among the pairs of values of one measure.

    With ten values, a subject is `outside` if their own bias, limits of agreement, MAPE or yield is
    beyond what is accepted. Fewer give no fair SD, so then the RMS of the differences is held
    against the accepted limits of agreement.
    """
    x, y = part["test"].to_numpy(float), part["reference"].to_numpy(float)
    ratios = limit.form == "ratio"
    with np.errstate(all="ignore"):
        differences = np.log(np.where(x * y > 0, x / y, np.nan)) if ratios else x - y
    values = pd.DataFrame(
        {
            "difference": differences,
            "square": differences**2,
            "mape": 100 * ratio(np.abs(x - y), np.abs(y)),
            "yield_percent": np.where(np.isnan(y), np.nan, 100.0 * ~np.isnan(x)),
        }
    )
    who = part["subject"] if "subject" in part else [f"row {n + 1}" for n in range(len(part))]
    groups = values.groupby(np.asarray(who, dtype=object), sort=False)
    means, counts, sd = groups.mean(), groups.count(), groups["difference"].std()
    points = means[["difference"]].to_numpy() + np.outer(sd.fillna(0), [0, -Z_LIMITS, Z_LIMITS])
    if limit.form == "percentile":
        points = groups["difference"].quantile(np.array([0.5, 0.025, 0.975])).to_numpy()
        points = points.reshape(-1, 3).copy()
    enough = counts["difference"].to_numpy() >= FEWEST_VALUES
    points[~enough, 1:] = np.nan
    points = np.column_stack([points, np.sqrt(means["square"])])
    bias, lower, upper, rms = on_report_scale(np.exp(points) if ratios else points, limit.form).T

    far = np.maximum(-lower, upper) > (limit.limits or np.inf)
    far |= (np.abs(bias) > (limit.bias or np.inf)) | (means["mape"] > (limit.mape or np.inf))
    lacking = means["yield_percent"] < (limit.min_yield or 0)
    outside = np.where(enough, far, rms > (limit.limits or np.inf))
    outside |= lacking & (counts["yield_percent"] >= FEWEST_VALUES)
    table = pd.DataFrame({"n": counts["difference"], "bias": bias, "lower": lower, "upper": upper})
    table = table.join(means[["mape", "yield_percent"]]).assign(outside=outside & limit.judged)
    return table.rename_axis("subject").reset_index()


def own_scores(counts: pd.Series, scores: pd.Series, limit: Limit) -> pd.DataFrame:
    """Return a row for each subject's score, such as a share of missed beats, as `bias`."""
    beyond = (scores < (limit.at_least or -np.inf)) | (scores > (limit.at_most or np.inf))
    table = pd.DataFrame({"n": counts, "bias": scores, "outside": beyond})
    return table.rename_axis("subject").reset_index()


def name_outsiders(own: pd.DataFrame) -> str:
    """Name the subjects who are `outside`, or count them if they are many."""
    names = sorted(map(str, own.loc[own["outside"], "subject"].unique()))
    everyone = own["subject"].nunique()
    if everyone < 2 or not names:
        return ""
    if len(names) == everyone > 3:
        return EVERYONE
    return ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} of {everyone} subjects"
