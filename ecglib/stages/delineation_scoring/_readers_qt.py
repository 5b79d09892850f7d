"""Lead II QT against the readers of the PhysioNet Challenge 2006, on PTB records."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.beats import MethodLike, resolve_all
from ecglib.errors import EcgError
from ecglib.io import Record
from ecglib.measures import measure
from ecglib.waves import measure_intervals, resolve_delineator, run_alone

QT_COLUMNS = {
    "delineator": "Delineator",
    "records": "Records",
    "missing": "No QT",
    "mean_ms": ("Mean (ms)", "+.1f"),
    "sd_ms": ("SD (ms)", ".1f"),
    "rms_ms": ("RMS (ms)", ".1f"),
}


def with_readers_qt(records: Iterable[Record]) -> tuple[list[Record], set[Path]]:
    """Return the PTB records that have a reference QT, and the files that hold it."""
    judged = [record for record in records if record.database == "ptbdb" and _reference(record)]
    return judged, set(map(_file, judged))


def _file(record: Record) -> Path:
    return record.files[0].absolute().parent.parent / "reference-QT.txt"


def _reference(record: Record) -> float | None:
    text = _file(record).read_text("latin-1") if record.files and _file(record).is_file() else ""
    name = re.escape(record.name.rpartition("/")[2])
    row = re.search(rf"(?m)^patient\d+/{name}\s+(\d+(?:\.\d+)?)\s", text)
    return float(row[1]) if row else None


def lead_ii_qt(record: Record, *, delineators: Sequence[MethodLike]) -> dict[str, float]:
    """Return each delineator's median QT in lead II alone, over the normal beats for ours."""
    recording, found = record.read().select(["II"]), {}
    for method in resolve_all(delineators, resolve_delineator):
        try:
            if method.built_in and method.label == "peak":  # it offers no QRS onset
                found[method.label] = np.nan
            elif method.is_ours:
                found[method.label] = measure(recording).summary["qt_ms"]
            else:
                points = run_alone(method, recording.signal[:, 0], recording.fs, "II")
                found[method.label] = measure_intervals(points, recording.fs)["qt_ms"].median()
        except EcgError:
            found[method.label] = np.nan
    return found


def qt_errors(records: Sequence[Record], found: Mapping[str, Mapping[str, float]]) -> pd.DataFrame:
    """Return a row per record and delineator. `found` holds `lead_ii_qt` by the record's name."""
    rows = [
        (record.name, delineator, _reference(record), qt_ms)
        for record in records
        for delineator, qt_ms in found.get(record.name, {}).items()
    ]
    table = pd.DataFrame(rows, columns=["record", "delineator", "reference_ms", "qt_ms"])
    return table.assign(error_ms=table["qt_ms"] - table["reference_ms"])


def qt_scores(errors: pd.DataFrame) -> pd.DataFrame:
    """Sum `qt_errors` up by delineator."""
    return (
        errors.groupby("delineator", sort=False)["error_ms"]
        .agg(
            records="count",
            missing=lambda each: each.isna().sum(),
            mean_ms="mean",
            sd_ms="std",
            rms_ms=lambda each: np.sqrt((each**2).mean()),
        )
        .reset_index()
    )
