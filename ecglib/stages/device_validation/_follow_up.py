"""Analyses that no verdict rests on: the mixed model, pingouin's figures, and the next study."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ecglib._arrays import spread
from ecglib.errors import EcgError
from ecglib.stages.device_validation import _verdict as verdicts
from ecglib.stages.device_validation._conclusions import summarise
from ecglib.stages.device_validation._validation import Validation
from ecglib.stats import adjusted_limits, bland_altman, plan_subjects

POWERS = (0.8, 0.9)
_NAMES = ["device", "measure", "name", "lead"]
_MOST_PAIRS = 20_000
_MOST_SUBJECTS = 300  # rm_corr fits a coefficient for each


def _values(found: Validation, rows: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Yield each row that compares values over several subjects, and its complete pairs."""
    compared = rows["sd"].notna() & (rows["verdict"] != verdicts.NOT_COMPARABLE)
    for _, row in rows[compared & (rows["subjects"] > 1)].iterrows():
        yield row, found.values_of(row)


def adjusted(found: Validation, rows: pd.DataFrame) -> pd.DataFrame:
    """Return `adjusted_limits` for those of `rows` whose design allows the mixed model."""
    tables = []
    for row, part in _values(found, rows):
        part = part[part["condition"] != ""]
        sides = part[["test", "reference"]].to_numpy().T
        sides = np.log(sides) if row["form"] == "ratio" else sides
        with suppress(EcgError):
            table = adjusted_limits(
                sides[0], sides[1], part["subject"], part["condition"], confidence=found.confidence
            )
            if row["form"] == "ratio":
                table.loc[:, "bias":"upper_high"] = 100 * np.expm1(
                    table.loc[:, "bias":"upper_high"]
                )
                table[["sd", "subject_sd"]] *= 100
            tables.append(table.reset_index().assign(**row[[*_NAMES, "unit"]]))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def cross_checks(found: Validation) -> pd.DataFrame:
    """Return pingouin's plain ICC, repeated-measures correlation and normality, beside our ICC.

    Two of the three need several subjects, so a single subject gets none.
    """
    if found.subjects == 1:
        return pd.DataFrame()
    rows = [
        {**row[[*_NAMES, "label", "icc_text"]], **_from_pingouin(part)}
        for row, part in _values(found, found.overall)
        if len(part) >= 5 and part[["reference", "test"]].nunique().min() > 1
    ]
    return pd.DataFrame(rows)


def _from_pingouin(part: pd.DataFrame) -> dict[str, float]:
    import pingouin  # slow to load, and not needed for a verdict

    biases = (part["test"] - part["reference"]).groupby(part["subject"]).mean().to_numpy()
    part = part.iloc[spread(len(part), _MOST_PAIRS)][["subject", "reference", "test"]]
    long = part.reset_index(names="target").melt("target", ["reference", "test"])
    within = part.groupby("subject")[["reference", "test"]].nunique().max().min() > 1
    options, normal, repeated = dict(pingouin.options), np.nan, np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # devices that agree exactly make it divide by zero
        pingouin.options.update(dict.fromkeys(key for key in options if key.startswith("round")))
        try:
            plain = pingouin.intraclass_corr(long, "target", "variable", "value").iloc[1]
        finally:
            pingouin.options.update(options)
        if len(biases) > 3 and np.ptp(biases) > 1e-12:
            normal = pingouin.normality(biases[spread(len(biases), 5000)])["pval"].item()
        if within and 3 <= part["subject"].nunique() <= min(_MOST_SUBJECTS, len(part) - 3):
            repeated = pingouin.rm_corr(part, "reference", "test", "subject")["r"].item()
    low, high = plain.filter(like="CI").item()
    figures = {"plain_icc": plain["ICC"], "plain_icc_low": low, "plain_icc_high": high}
    return figures | {"rm_corr": repeated, "normality_p": normal}


def plans(found: Validation) -> pd.DataFrame:
    """Return the subjects that each judged measure needs at `POWERS`, with this study as pilot.

    A number is NaN where no study would pass, as the estimates are outside or on the limits.
    """
    worst, rows = _hardest(found), []
    bounded = worst[["accept_bias", "accept_limits", "accept_mape"]].notna().any(axis=1)
    for row, part in _values(found, worst[bounded & (worst["form"] != "percentile")]):
        limit, names = found.limits[row["measure"]], row[[*_NAMES, "condition", "subjects"]]
        designs = []
        if limit.bias or limit.limits:
            options: dict[str, Any] = {"form": limit.form, "true_value": limit.true_value}
            options |= verdicts.DESIGN
            pilot = bland_altman(part["test"], part["reference"], part["subject"], **options)
            designs.append({"pilot": pilot, "max_bias": limit.bias, "max_limits": limit.limits})
        if limit.mape:
            designs.append(_mape_design(row, limit.mape, found.confidence))
        sizes = {f"subjects_{100 * p:.0f}": _size(designs, p, found.confidence) for p in POWERS}
        lacking = row["yield_percent"] < row["accept_min_yield"]
        rows.append({**names, **(dict.fromkeys(sizes, np.nan) if lacking else sizes)})
    return pd.DataFrame(rows)


def _hardest(found: Validation) -> pd.DataFrame:
    """Return `worst`, but for an open measure the lead and condition that need most subjects."""
    keys, worst = ["device", "measure"], found.worst
    needing = found.apart.dropna(subset="subjects_needed").sort_values("subjects_needed")
    needing = summarise(needing.drop_duplicates(keys, keep="last")).set_index(keys, drop=False)
    rows = [
        needing.loc[key]
        if row["verdict"] == verdicts.INCONCLUSIVE and key in needing.index
        else row
        for key, row in worst.set_index(keys, drop=False).iterrows()
    ]
    return pd.DataFrame(rows, columns=worst.columns).reset_index(drop=True)


def _mape_design(row: Any, most: float, confidence: float) -> dict[str, Any]:
    """Restate a MAPE, whose CI is a t interval on its square root, as a bias below a bound."""
    root, high = np.sqrt([row["mape"], row["mape_high"]])
    error = (high - root) / stats.t.ppf(0.5 + confidence / 2, row["subjects"] - 1)
    far = 1000.0  # so that only the upper bound matters
    sd = error * row["subjects"] ** 0.5
    return {"bias": far + root, "max_bias": far + most**0.5, "between_sd": sd}


def _size(designs: list[dict[str, Any]], power: float, confidence: float) -> float:
    try:
        return max(plan_subjects(**d, power=power, confidence=confidence).subjects for d in designs)
    except EcgError:
        return np.nan
