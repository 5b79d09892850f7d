"""How well RR artefacts are classed and corrected, on records with reference beats."""

import zlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib.beats import BEAT_CLASSES, FEWEST_RR_BEATS, RR_METHODS, classify_rr, correct_rr, shifted
from ecglib.errors import EcgError
from ecglib.io import Record
from ecglib.stats import interval, resample_sums

_BEATS_PER_PLANTED_FAULT = 50


@checked
def score_rr(record: Record, *, seed: int = 0) -> pd.DataFrame:
    """Score `classify_rr` and `correct_rr` on one record's reference beats.

    Ectopic means a supraventricular or ventricular label. Misses and extras are planted in turn,
    at a random beat of every 50, whatever the rhythm; an extra falls 20 to 80 % into its interval.

    Returns
    -------
    pandas.DataFrame
        A row per `method` and `artefact`: how many were `present`, how many of them were `found`,
        the `false` flags, and the median distance of a filled-in beat from the removed one.
    """
    labels = reference_beats(record)
    fs, beats = record.read().fs, labels["sample"].to_numpy(dtype=float)
    kind = labels["symbol"].map(BEAT_CLASSES).to_numpy()
    ectopic = (kind == "S") | (kind == "V")
    alone = ectopic & ~np.any([shifted(ectopic, by) for by in (-2, -1, 1, 2)], axis=0)
    groups = {"supraventricular": kind == "S", "ventricular": kind == "V", "isolated": alone}

    random = np.random.default_rng([seed, zlib.crc32(record.name.encode())])
    block = min(_BEATS_PER_PLANTED_FAULT, len(beats))
    starts = np.arange(len(beats) // block) * block
    sites = starts + random.integers(1, block - 1, len(starts))
    extras = beats[sites] + random.uniform(0.2, 0.8, len(sites)) * np.diff(beats)[sites]
    thinned, padded = np.delete(beats, sites), np.sort(np.r_[beats, extras])
    after_gap = np.isin(thinned, beats[sites + 1])

    tables = []
    for method in RR_METHODS:
        early = classify_rr(beats, fs, method=method) == "ectopic"
        missed = classify_rr(thinned, fs, method=method) == "missed"
        extra = classify_rr(padded, fs, method=method) == "extra"
        restored = beats[sites][missed[after_gap]]
        errors = np.abs(correct_rr(thinned, fs, method=method)[:, None] - restored).min(axis=0)
        error_ms = np.median(errors) * 1000 / fs if len(errors) else np.nan
        rows = [
            _counts("ectopic", ectopic, early),
            *(_counts(f"ectopic, {n}", g, early) | {"false": np.nan} for n, g in groups.items()),
            _counts("missed", after_gap, missed) | {"error_ms": error_ms},
            _counts("extra", np.isin(padded, extras), extra),
        ]
        tables.append(pd.DataFrame(rows).assign(method=method))
    return pd.concat(tables, ignore_index=True).assign(record=record.name, subject=record.subject)


def reference_beats(record: Record) -> pd.DataFrame:
    """Return a record's labelled beats, or refuse it if they are too few to class."""
    labels = record.beats()
    if labels is None or len(labels) < FEWEST_RR_BEATS:
        raise EcgError(f"Record {record.name!r} has too few beat labels to score RR classes on.")
    return labels.drop_duplicates("sample")


@checked
def summarise_rr(scores: Iterable[pd.DataFrame], *, seed: int = 0) -> pd.DataFrame:
    """Pool results of `score_rr` into sensitivity and positive predictivity, in percent.

    The 95 % intervals resample whole subjects. `error_ms` is the median of the records' medians.
    """
    rows = []
    for (method, artefact), part in pd.concat(scores).groupby(["method", "artefact"], sort=False):
        counts = part[["present", "found", "false"]].to_numpy(dtype=float)
        draws = resample_sums(np.nan_to_num(counts), part["subject"].to_numpy(), seed=seed)
        present, found, false = counts.sum(axis=0)
        row = {"method": method, "artefact": artefact, "present": int(present)}
        row |= {"found": int(found), "false": false}
        for name, whole, wholes in (
            ("se", present, draws[:, 0]),
            ("ppv", found + false, draws[:, 1] + draws[:, 2]),
        ):
            shares = 100 * draws[wholes > 0, 1] / wholes[wholes > 0]
            low, high = interval(shares) if whole > 0 and len(shares) else (np.nan, np.nan)
            if low == high:  # every subject scored alike, which says nothing of the spread
                low = high = np.nan
            share = 100 * found / whole if whole > 0 else np.nan
            row |= {name: share, f"{name}_low": low, f"{name}_high": high}
        errors_ms = part["error_ms"].dropna()
        rows.append(row | {"error_ms": errors_ms.median() if len(errors_ms) else np.nan})
    return pd.DataFrame(rows)


def _counts(artefact: str, truth: np.ndarray, flagged: np.ndarray) -> dict[str, object]:
    return {
        "artefact": artefact,
        "present": truth.sum(),
        "found": (truth & flagged).sum(),
        "false": (flagged & ~truth).sum(),
    }
