"""The stage's tables over all records."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib.errors import unknown
from ecglib.leads import STANDARD
from ecglib.stages.beat_model._per_record import PREDICTORS, Assessment
from ecglib.stats import median_interval
from ecglib.waves import QTC_FORMULAS

_ALONG_S = np.arange(-0.4, 0.7, 0.002)
_FEWEST_TO_REGRESS = 3
MEASURES = {
    "qt_ms": "QT",
    **{f"qtc_{formula}_ms": f"QTc ({formula.capitalize()})" for formula in QTC_FORMULAS},
    "pr_ms": "PR",
}


def score_unseen(table: pd.DataFrame, *, seed: int) -> pd.DataFrame:
    """Return each predictor's median error in µV on the second halves, with intervals.

    The columns `unseen` are against the representative beat and `single` against single beats.
    `excess` is the paired difference from the wave model, on the representative beat.
    """
    rows = []
    for name, label in PREDICTORS.items():
        errors = {against: table[f"{against}_{name}_mv"] for against in ("unseen", "single")}
        errors["excess"] = errors["unseen"] - table["unseen_waves_mv"]
        row = {"predictor": name, "label": label, "records": errors["unseen"].count()}
        for against, values in errors.items():
            columns = (f"{against}_uv", f"{against}_low", f"{against}_high")
            found = median_interval(1000 * values, table["subject"], seed=seed)
            row |= dict(zip(columns, found, strict=True))
        rows.append(row)
    return pd.DataFrame(rows).set_index("predictor")


def reconstruction_by_group(table: pd.DataFrame) -> pd.DataFrame:
    """Return the reconstruction errors and the error of the fit, by diagnosis and over all."""
    groups = pd.concat([table, table.assign(group="All")]).groupby("group", sort=False)
    return groups.agg(
        records=("record", "size"),
        raw_uv=("reconstruction_raw_uv", "mean"),
        filtered_uv=("reconstruction_filtered_uv", "mean"),
        largest_uv=("reconstruction_filtered_uv", "max"),
        error_mv=("error_mv", "mean"),
        median_raw_uv=("reconstruction_raw_uv", "median"),
        median_filtered_uv=("reconstruction_filtered_uv", "median"),
    ).reset_index()


def ectopic_shapes(results: Mapping[str, Assessment]) -> pd.DataFrame:
    """Return a row for each ectopic shape that a model keeps."""
    rows = [
        (
            name,
            each.kind,
            each.beat.beats_found,
            1000 * each.coupling_s,
            1000 * (each.beat.points_s["qrs_off"] - each.beat.points_s["qrs_on"]),
            each.beat.rms_error_mv,
        )
        for name, result in results.items()
        for each in result.model.ectopics
    ]
    return pd.DataFrame(
        rows, columns=["record", "kind", "beats", "coupling_ms", "qrs_ms", "error_mv"]
    )


def choose_example(table: pd.DataFrame, name: str | None) -> str:
    """Return `name`, or else the record of median error among those with a P and a T wave."""
    if name is None:
        complete = table.dropna(subset=["pr_ms", "qt_ms"])
        ranked = complete if len(complete) else table
        ranked = ranked.sort_values(["unseen_waves_mv", "error_mv"], kind="stable")
        scored = ranked["unseen_waves_mv"].count() or len(ranked)
        return str(ranked["record"].iloc[scored // 2])
    if name not in list(table["record"]):
        raise unknown("example among the fitted records", name, table["record"])
    return name


@checked
def errors_by_lead(results: Mapping[str, Assessment]) -> pd.DataFrame:
    """Return each lead's RMS error in mV, as a mean over records, for both models."""
    each = [result.errors() for result in results.values()]
    columns = {
        f"{name}_mv": np.mean([np.sqrt(np.nanmean(one[name] ** 2, axis=0)) for one in each], axis=0)
        for name in ("waves", "gaussians")
    }
    return pd.DataFrame({"lead": STANDARD, **columns})


@checked
def errors_along_beat(results: Mapping[str, Assessment]) -> pd.DataFrame:
    """Return the mean absolute error in mV by model, lead and time from the R peak.

    Times that fewer than half of the records' beats reach are left out.
    """
    tables = []
    for name in ("waves", "gaussians"):
        total, count = np.zeros((len(_ALONG_S), len(STANDARD))), np.zeros(len(_ALONG_S))
        for result in results.values():
            errors = np.abs(result.errors()[name])
            known = np.isfinite(errors).all(axis=1)
            time_s = result.model.time_s[known]
            inside = (time_s[0] <= _ALONG_S) & (time_s[-1] >= _ALONG_S)
            for column, error in enumerate(errors[known].T):
                total[inside, column] += np.interp(_ALONG_S[inside], time_s, error)
            count += inside
        kept = 2 * count >= len(results)
        table = pd.DataFrame(total[kept] / count[kept, None], columns=list(STANDARD))
        table.insert(0, "time_ms", np.round(1000 * _ALONG_S[kept]).astype(int))
        table.insert(0, "model", name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


@checked
def regress_on_rate(table: pd.DataFrame) -> pd.DataFrame:
    """Regress QT, each QTc and PR on heart rate by least squares, a row for each.

    `table` has the `row` of each assessment. Slopes are in ms per beat a minute, with 95 %
    intervals. Unlike in Mellestrand (2017), a subject's records are first averaged, because they
    are not independent. With fewer than three subjects, or only one rate, the results are NaN.
    """
    from scipy import stats

    rows = []
    for column, label in MEASURES.items():
        known = table.dropna(subset=column).groupby("subject")[["heart_rate", column]].mean()
        rate, values = known.to_numpy(float).T
        row = {"measure": column, "label": label, "subjects": len(known)}
        if len(known) >= _FEWEST_TO_REGRESS and np.ptp(rate) > 0.5 and np.ptp(values) > 0:
            fit = stats.linregress(rate, values)
            margin = stats.t.ppf(0.975, len(rate) - 2) * fit.stderr
            row |= {"intercept_ms": fit.intercept, "slope": fit.slope, "r": fit.rvalue}
            row |= {
                "slope_low": fit.slope - margin,
                "slope_high": fit.slope + margin,
                "p": fit.pvalue,
            }
        rows.append(row)
    numbers = ["intercept_ms", "slope", "slope_low", "slope_high", "r", "p"]
    return pd.DataFrame(rows, columns=["measure", "label", "subjects", *numbers])
