"""Judge every measure on every lead, in every condition."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib.errors import EcgError
from ecglib.stages.device_validation import _verdict as verdicts
from ecglib.stages.device_validation._cohort import Cohort
from ecglib.stages.device_validation._conditions import decide_on_conditions
from ecglib.stages.device_validation._lead_measures import BEAT_MEASURES
from ecglib.stages.device_validation._limits import BOUNDS, WAVE_MEASURES, Limit, acceptance_limits
from ecglib.stages.device_validation._one_measure import (
    ENDS,
    Row,
    paired_row,
    shape_row,
    share_row,
    subject_numbers,
    with_yield,
)
from ecglib.stages.device_validation._subjects import name_outsiders, own_figures
from ecglib.stages.device_validation._windows import EPOCH_RATE, VARIABILITY
from ecglib.stats import check_confidence, cohen_kappa

_COUNTS = ("missed_beats", "extra_beats", "lost_samples")
_OWN = ["subject", "n", "bias", "lower", "upper", "mape", "yield_percent", "outside"]
_FIGURES = (
    "n subjects on_one_device accept_bias accept_limits accept_at_least accept_at_most "
    "enlargement subjects_needed margin_used sd within_percent clock_bias shapiro_p shapiro_log_p "
    "reference_sd reference_mean test_sd test_mean yield_percent accept_mape accept_min_yield "
    "confidence"
)
_WITH_INTERVALS = (
    "bias lower upper pooled_bias pooled_lower pooled_upper percentile_bias percentile_lower "
    "percentile_upper ratio_bias ratio_lower ratio_upper slope icc concordance pearson mae mape"
)
_WORDS = (
    "measure label unit value_unit lead verdict form design thesis_form koo_li cicchetti "
    "icc_warning device rhythm_only condition reason outside"
)
_COLUMNS = [
    *_WORDS.split(),
    *_FIGURES.split(),
    *(name + end for name in _WITH_INTERVALS.split() for end in ENDS),
]


@checked
def assess(
    source: Cohort | pd.DataFrame,
    limits: Mapping[str, Limit] | None = None,
    *,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Compute the statistics of agreement, and a verdict, for each measure and lead.

    Each subject counts once, however many beats they gave, and subjects may differ in scatter.
    The figures pool all conditions, but the verdict is that of the worst. A measure passes only on
    ten values or more, and only if the test device gives a value often enough.

    Parameters
    ----------
    source
        A `Cohort`, or a table like that of `read_measurements`.
    limits
        From `acceptance_limits`; by default its defaults.
    confidence
        The level of the intervals on which verdicts rest.

    Returns
    -------
    pandas.DataFrame
        A row per measure and lead, unrounded. `verdict` is ``pass``, ``fail``, ``inconclusive``,
        ``not judged`` (no limits), ``not comparable`` (another lead) or ``not assessed`` (no data).
        With several test devices, each has its own rows. `worst_condition` names a condition
        that decided, and `outside` the subjects who alone are outside the limits. Ratios are in
        percent more than the reference. docs/stages/device_validation.md lists the columns.

    Examples
    --------
    >>> table = pd.DataFrame({"reference": [400, 380, 420, 390], "test": [402, 381, 421, 393]})
    >>> assess(table.assign(measure="qt_ms"))[["bias", "verdict"]].values.tolist()
    [[1.75, 'inconclusive']]
    """
    return decide_on_conditions(examine(source, limits, confidence)[0])


def examine(
    source: Cohort | pd.DataFrame, limits: Mapping[str, Limit] | None, confidence: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row per device, measure, lead and condition, and the same for each subject.

    The rows whose `condition` is empty pool all conditions.
    """
    check_confidence(confidence)
    limits = acceptance_limits() if limits is None else limits
    rows = [
        row | {"device": device, "condition": condition, "confidence": confidence}
        for device, own in by_device(source)
        for condition, part in _by_condition(own)
        for row in _rows(part, limits, confidence)
    ]
    results = pd.DataFrame(rows, columns=_COLUMNS)
    words = _WORDS.split()
    results[words] = results[words].astype(object).fillna("")
    results = results[words].join(results.drop(columns=words).astype(float).copy())

    parts = {place: row["own"] for place, row in enumerate(rows) if "own" in row}
    own = pd.concat(parts).droplevel(1) if parts else pd.DataFrame(index=pd.Index([], dtype=int))
    labels = ["device", "measure", "label", "unit", "lead", "condition"]
    about = results.loc[own.index, [*labels, *(f"accept_{key}" for key in BOUNDS)]]
    own = own.reindex(columns=_OWN).astype({"outside": bool})
    own = pd.concat([about[labels], own, about.drop(columns=labels)], axis=1)
    for (device, measure), each in own.groupby(["device", "measure"]):
        same = (results["device"] == device) & (results["measure"] == measure)
        results.loc[same, "outside"] = name_outsiders(each)
    return results, own.reset_index(drop=True)


def _by_condition(source: Cohort | pd.DataFrame) -> Iterator[tuple[str, Cohort | pd.DataFrame]]:
    """Yield the whole under an empty name, and then each condition if there are several."""
    yield "", source
    table = source.counts if isinstance(source, Cohort) else source
    if "condition" not in table:
        return
    labels = table["condition"].astype(object).fillna("")
    for name in labels.unique() if labels.nunique() > 1 else ():
        part = source.where(condition=name) if isinstance(source, Cohort) else table[labels == name]
        yield str(name) or "no condition", part


def by_device(source: Cohort | pd.DataFrame) -> Iterator[tuple[str, Cohort | pd.DataFrame]]:
    """Yield each test device's name, which is empty for a lone one, and its part of the source."""
    if isinstance(source, Cohort):
        yield from ((name, source.where(device=name)) for name in source.pairs["device"].unique())
    elif "device" in source:
        yield from (
            (str(n), part) for n, part in source.groupby("device", sort=False, dropna=False)
        )
    else:
        yield "", source


def _rows(
    source: Cohort | pd.DataFrame, limits: Mapping[str, Limit], confidence: float
) -> list[Row]:
    """Return one device's rows, in the order of the limits."""
    rows = []
    for measure, lead, part in _groups(
        source.measurements if isinstance(source, Cohort) else source
    ):
        if not _is_categorical(part):
            limit = limits.get(measure, Limit(measure))
            try:
                row = _head(measure, lead, limit, part) | paired_row(part, limit, confidence)
            except EcgError as error:
                raise EcgError(f"{measure}: {error}") from error
            found = _beats_found(source) if measure in BEAT_MEASURES else {}
            row = with_yield(row, part, limit, found, confidence)
            rows.append(row | {"own": own_figures(part, limit)})
    if isinstance(source, Cohort):
        rows += _scores(source, limits, confidence)
        done = {row["measure"] for row in rows}
        rows += [
            _head(key, "", limits[key], None)
            for key in _expected(source)
            if key in limits and key not in done
        ]
        rows = [_as_comparable(row, source) for row in rows]
    order = {measure: position for position, measure in enumerate(limits)}
    return sorted(rows, key=lambda row: order.get(row["measure"], len(order)))


def _expected(cohort: Cohort) -> list[str]:
    """Return the measures that devices of these kinds should give, so that a lack is shown."""
    if cohort.kinds.eq("rate").any(axis=1).all():
        return [EPOCH_RATE]
    waves = WAVE_MEASURES if cohort.two_ecgs.any() else ()
    return ["heart_rate_bpm", "rr_ms", "sdnn_ms", "rmssd_ms", *waves]


def _as_comparable(row: Row, cohort: Cohort) -> Row:
    """Take the verdict from waves that cannot be compared, and say why rhythm alone is judged."""
    pairs, reasons = cohort.pairs, cohort.not_comparable
    if pairs["optical"].any() and row["measure"] in VARIABILITY:
        row = row | {"label": f"Pulse {row['label']}"}
    if not cohort.two_ecgs.any():
        role = "reference" if pairs["test_kind"].eq("ecg").all() else "test"
        return row | {"rhythm_only": f"the {role} device gives {cohort.given(role)}, and no ECG"}
    why = reasons.get(row["lead"], "")
    if not row["lead"] and reasons and set(cohort.leads["lead"]) - {""} <= set(reasons):
        why = max(reasons.values())
    if why and row["measure"] in WAVE_MEASURES:
        unjudged = dict.fromkeys(("margin_used", "enlargement", "subjects_needed"), np.nan)
        row = {key: value for key, value in row.items() if key not in ("own", "reason")}
        return row | unjudged | {"verdict": verdicts.NOT_COMPARABLE, "rhythm_only": why}
    return row


@checked
def assess_categories(source: Cohort | pd.DataFrame, *, confidence: float = 0.95) -> pd.DataFrame:
    """Compute Cohen's kappa for a cohort's clinical classes, or a table's categorical measures.

    Parameters
    ----------
    source
        A `Cohort`, or a table like that of `read_measurements`.
    confidence
        The level of the intervals.

    Returns
    -------
    pandas.DataFrame
        A row per measure and lead: `n`, `agreement_percent`, `kappa`, `kappa_low`, `kappa_high`.

    Examples
    --------
    >>> table = pd.DataFrame({"reference": ["af", "af", "sinus"], "test": ["af", "af", "sinus"]})
    >>> assess_categories(table)["kappa"].tolist()
    [1.0]
    """
    cohort = isinstance(source, Cohort)
    rows = []
    for device, own in by_device(source):
        for measure, lead, part in _groups(own.categories if isinstance(own, Cohort) else own):
            part = part.dropna(subset=["reference", "test"])
            if len(part) >= 2 and (cohort or _is_categorical(part)):
                test, reference = part["test"], part["reference"]
                kappa = cohen_kappa(test, reference, subject_numbers(part), confidence=confidence)
                rows.append(
                    (measure, lead, len(part), 100 * test.eq(reference).mean(), *kappa, device)
                )
    columns = ["measure", "lead", "n", "agreement_percent", "kappa", "kappa_low", "kappa_high"]
    return pd.DataFrame(rows, columns=[*columns, "device"])


def _groups(table: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    if missing := [key for key in ("reference", "test") if key not in table]:
        raise EcgError(f"The table lacks the column {missing[0]}. Use read_measurements on a file.")
    filled = table.assign(
        **{k: v for k, v in (("measure", "value"), ("lead", "")) if k not in table}
    )
    for (measure, lead), part in filled.groupby(["measure", "lead"], sort=False, dropna=False):
        yield str(measure), str(lead), part


def _is_categorical(part: pd.DataFrame) -> bool:
    values = part["reference"]
    return values.dtype.kind not in "iuf" and any(isinstance(v, str) for v in values)


def _head(measure: str, lead: str, limit: Limit, part: pd.DataFrame | None) -> Row:
    unit = part["unit"].max() if part is not None and "unit" in part else ""
    if unit and limit.unit and unit.lower() != limit.unit.lower():
        raise EcgError(
            f"it is in {unit}, but its limits are in {limit.unit}. Convert or rename it."
        )
    return {
        "measure": measure,
        "label": limit.label,
        "unit": "%" if limit.form == "ratio" else limit.unit or unit,
        "value_unit": limit.unit or unit,
        "lead": lead,
        "verdict": verdicts.NOT_ASSESSED,
        "form": limit.form,
        "n": 0,
        **{f"accept_{k}": getattr(limit, k) for k in BOUNDS},
    }


def _beats_found(source: Cohort | pd.DataFrame) -> dict[str, float]:
    """Return the share of each subject's beats that the test device found at all."""
    if not isinstance(source, Cohort):
        return {}
    counts = source.counts.groupby("subject")[["paired", "missed_beats"]].sum()
    return (counts["paired"] / counts.sum(axis=1))[counts["paired"] > 0].to_dict()


def _scores(cohort: Cohort, limits: Mapping[str, Limit], confidence: float) -> Iterator[Row]:
    """Judge what has no reference value: the beats' shape, and the counts of beats."""
    for lead, part in cohort.beats.dropna(subset="shape_r").groupby("lead", sort=False):
        if len(part) >= 2:
            limit = limits["shape_r"]
            yield _head("shape_r", str(lead), limit, None) | shape_row(part, limit, confidence)
    counts = cohort.counts.groupby("subject", sort=False).sum(numeric_only=True)
    for key in _COUNTS if cohort.two_ecgs.any() else _COUNTS[:2]:
        totals = (
            counts["paired"] + counts["extra_beats" if key == "extra_beats" else "missed_beats"]
        )
        if (some := totals > 0).any():
            share = share_row(counts[key][some], totals[some], limits[key], confidence)
            yield _head(key, "", limits[key], None) | share
    if len(counts := counts[counts["epochs"] > 0]):
        limit = limits.get("yield", Limit("Yield", "%"))
        usable, epochs = counts["usable_epochs"], counts["epochs"]
        yield _head("yield", "", limit, None) | share_row(usable, epochs, limit, confidence)
