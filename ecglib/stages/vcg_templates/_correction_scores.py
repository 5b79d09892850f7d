"""Detections before and after RR correction, against reference beats (Kujala 2023, table 7)."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ecglib._arrays import touches
from ecglib.beats import (
    BEAT_CLASSES,
    classify_rr,
    correct_rr,
    detect_beats,
    match_beats,
    rates,
)
from ecglib.io import Record
from ecglib.stages.vcg_templates._rr_scores import reference_beats, score_rr
from ecglib.stats import interval_columns, resample_scores

KUJALA = "kujala2023"
WINDOW_MS = 100
_ADULT_BPM = 75
COUNTS = ["tp", "fp", "fn"]
_TABLE_7 = {
    "before": (109_205, 295, 289),
    "after": (109_246, 382, 248),
    "ectopic": (1561, 1358, 8456),
    "missed": (47, 167, 245),
    "extra": (51, 51, 0),
}


def score_labelled(record: Record, *, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return `score_rr`, and `score_correction` of Kujala's detector on lead II, else the first."""
    labels, recording = reference_beats(record), record.read()
    lead = recording.lead("II") if "II" in recording.leads else recording.signal[:, 0]
    # A rate for the species turns off the warning that a peak finder's false beats would raise.
    detected = detect_beats(lead, recording.fs, KUJALA, species=_ADULT_BPM)
    counts = score_correction(labels, detected, recording.fs, record.unscored())
    return score_rr(record, seed=seed), counts.assign(record=record.name, subject=record.subject)


def score_correction(
    labels: pd.DataFrame, detected: np.ndarray, fs: float, unscored: np.ndarray
) -> pd.DataFrame:
    """Count `tp`, `fp` and `fn` for each row of Kujala's table 7, and for one more.

    ``before`` and ``after`` score every beat, and ``unmoved`` does so with the ectopics put back
    where they were detected. The other rows score each kind of correction. A beat that is flagged
    as ``ectopic`` is right if it was detected on an S or V label, one that is filled in for a
    ``missed`` beat if it lands on a beat that was missed, and one that is removed as ``extra`` if
    it was a false detection.
    """
    truth = labels["sample"].to_numpy(dtype=float)
    is_ectopic = labels["symbol"].map(BEAT_CLASSES).isin(["S", "V"]).to_numpy()

    def match(reference: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return match_beats(reference, found, fs, window_ms=WINDOW_MS)

    def tally(*groups: np.ndarray) -> list[int]:
        return [int((~touches(at, at, unscored)).sum()) for at in groups]

    def score(reference: np.ndarray, found: np.ndarray) -> list[int]:
        rows, columns = match(reference, found)
        return tally(reference[rows], np.delete(found, columns), np.delete(reference, rows))

    classes = classify_rr(detected, fs, method=KUJALA)
    corrected = correct_rr(detected, fs, method=KUJALA)
    real = detected[classes != "extra"]
    filled = _filled_in(real, classes[classes != "extra"] == "ectopic", corrected)
    rows, columns = match(truth, detected)
    false, removed = np.delete(detected, columns), detected[classes == "extra"]
    counts = {
        "before": score(truth, detected),
        "after": score(truth, corrected),
        "unmoved": score(truth, np.r_[real, filled]),
        "ectopic": score(truth[is_ectopic], detected[classes == "ectopic"]),
        "missed": score(np.delete(truth, rows), filled),
        "extra": tally(
            np.intersect1d(removed, false),
            np.setdiff1d(removed, false),
            np.setdiff1d(false, removed),
        ),
    }
    return pd.DataFrame.from_dict(counts, "index", columns=COUNTS).reset_index(names="row")


def _filled_in(real: np.ndarray, ectopic: np.ndarray, corrected: np.ndarray) -> np.ndarray:
    """Return the corrected beats that stand for no detection, neither in its place nor moved."""
    places = np.searchsorted(corrected, real)
    for moved in 1 + np.flatnonzero(ectopic[1:]):
        places[moved] = places[moved - 1] + 1
    return np.delete(corrected, places)


def summarise_correction(scores: Iterable[pd.DataFrame], *, seed: int = 0) -> pd.DataFrame:
    """Pool results of `score_correction`, beside the rates that Kujala's counts give.

    `change` is the error rate less that before correction, in percentage points. The intervals
    resample whole subjects.
    """
    table, rows = pd.concat(scores), []
    before = table.loc[table["row"] == "before", COUNTS].to_numpy()
    for name, part in table.groupby("row", sort=False):
        counts = np.hstack([part[COUNTS].to_numpy(), before])
        draws = resample_scores(_rates, counts, part["subject"].to_numpy(), seed=seed)
        totals = counts.sum(axis=0)
        row = {"row": name, **dict(zip(COUNTS, totals, strict=False))}
        for key, value in _rates(*totals).items():
            row |= {key: float(value), **interval_columns(key, draws[key])}
        published = rates(*_TABLE_7[name]) if name in _TABLE_7 else {}
        rows.append(row | {f"published_{key}": float(value) for key, value in published.items()})
    summary = pd.DataFrame(rows).drop(columns="published_f1")
    changes = ["change", "change_low", "change_high"]
    summary.loc[~summary["row"].isin(["after", "unmoved"]), changes] = np.nan
    return summary


def _rates(*sums: np.ndarray) -> dict[str, np.ndarray]:
    own, before = rates(*sums[:3]), rates(*sums[3:])
    del own["f1"]
    return own | {"change": own["error_rate"] - before["error_rate"]}
