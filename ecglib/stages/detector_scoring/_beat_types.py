"""The EC57 table of beat types: each classifier on one record, and the sums over records."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ecglib._crashes import describe
from ecglib._user_code import load_function
from ecglib._wording import count
from ecglib.beats import (
    HUMAN,
    OURS,
    TABLE_CLASSES,
    MethodLike,
    Species,
    as_types,
    check_ecg,
    classify_beats,
    confusion,
    false_positive_rate,
    held_out,
    is_live,
    label_of,
    rates,
    resolve_detector,
    run_detector,
    seen_records,
    trained_on,
    type_counts,
)
from ecglib.errors import EcgError, unknown
from ecglib.io import Record
from ecglib.noise import add_noise, recorded_noise, synthetic_noise
from ecglib.stats import score_intervals

SYNTHETIC = "synthetic_"

TYPE_COLUMNS = {
    "classifier": "Classifier",
    "noise": "SNR (dB)",
    "type": "Type",
    "beats": ("Beats", ",d"),
    "se": ("Se (%)", ".1f"),
    "ppv": ("PPV (%)", ".1f"),
    "fpr": ("FPR (%)", ".2f"),
    "f1": ("F1 (%)", ".1f"),
    "ci": ("95 % CI of F1", "{f1_low:.1f} to {f1_high:.1f}"),
}
CONFUSION_COLUMNS = {"classifier": "Classifier", "reference": "Reference"} | {
    name: ("Missed" if name == "O" else f"As {name}", ",d") for name in TABLE_CLASSES
}


@dataclass(frozen=True, eq=False)
class TypeRun:
    """One classifier on one record at one SNR. After a crash, every beat counts as missed."""

    record: str
    subject: str
    classifier: str
    snr_db: float
    seen: bool
    table: np.ndarray
    failure: str


def run_classifiers(
    record: Record,
    *,
    classifiers: Sequence[MethodLike] = (OURS,),
    detector: MethodLike = OURS,
    lead: str = "first",
    noise: Any = "synthetic_em",
    snrs_db: Sequence[float] = (),
    window_ms: float = 150.0,
    start_s: float = 0.0,
    species: Species = HUMAN,
    seed: int = 0,
) -> list[TypeRun]:
    """Type a detector's beats with each classifier, as recorded and at each SNR.

    `noise` is a record, of which the first channel is used, or ``synthetic_`` and a kind. A record
    whose labels have no types gives nothing.
    """
    functions = {label_of(each): _resolve(each, species) for each in classifiers}
    if len(functions) < len(classifiers):
        raise EcgError("Two classifiers have the same name. Give each its own.")
    labels = record.beats()
    if labels is None or record.database == "ludb":
        return []
    recording = record.read() if lead in ("first", "all") else record.read().select([lead])
    leads, fs = check_ecg(recording.signal, recording.fs)
    if lead != "all":
        leads = next((column for column in leads.T if is_live(column)), leads[:, 0])[:, None]
    finder = resolve_detector(detector).for_species(species)
    seen = (OURS in functions or finder.is_ours) and trained_on(record)
    score = partial(confusion, window_ms=window_ms, start_s=start_s, unscored=record.unscored())
    added = _noise(noise, leads, fs, zlib.crc32(record.name.encode()) + seed) if snrs_db else None
    runs = []
    for snr_db in dict.fromkeys((np.inf, *snrs_db)):
        signal = leads if snr_db == np.inf else add_noise(leads, added, fs, snr_db)
        beats = None
        for name, function in functions.items():
            try:
                beats = run_detector(finder, signal, fs) if beats is None else beats
                found, types, failure = beats, _call(name, function, signal, fs, beats), ""
            except EcgError as error:
                found, types, failure = np.empty(0), np.empty(0, dtype=str), str(error)
            table = score(labels, found, types, fs)
            runs.append(TypeRun(record.name, record.subject, name, snr_db, seen, table, failure))
    return runs


def _resolve(method: MethodLike, species: Species) -> Callable[..., Any]:
    if callable(method):
        return method
    return partial(classify_beats, species=species) if method == OURS else load_function(method)


def _noise(source: Any, leads: np.ndarray, fs: float, seed: int) -> np.ndarray:
    if isinstance(source, str):
        kind = source.removeprefix(SYNTHETIC)
        return synthetic_noise(kind, len(leads), fs, channels=leads.shape[1], seed=seed)
    return recorded_noise(source, len(leads), fs, channels=leads.shape[1])


def _call(
    name: str, function: Callable[..., Any], leads: np.ndarray, fs: float, beats: np.ndarray
) -> np.ndarray:
    together = name == OURS or getattr(function, "all_leads", False)
    try:
        returned = list(function((leads if together else leads[:, 0]).copy(), fs, beats.copy()))
    except (Exception, SystemExit) as error:
        raise EcgError(
            f"The classifier {name!r} failed with {describe(error, function)}. It is called as "
            "function(signal, fs, beats), and returns a type for each beat."
        ) from error
    if len(returned) != len(beats):
        raise EcgError(
            f"The classifier {name!r} gave {len(returned)} types for {len(beats)} beats."
        )
    return as_types(returned, f"The result of the classifier {name!r}")


def noise_source(name: str, nstdb: Callable[[str], Sequence[Record]]) -> Any:
    """Return the name of a synthetic noise as it is, or the record of that name in nstdb."""
    if name.startswith(SYNTHETIC):
        synthetic_noise(name.removeprefix(SYNTHETIC), 100, 100)
        return name
    records = {record.name: record for record in nstdb("nstdb")}
    if name not in records:
        raise unknown("noise", name, [*records, "synthetic_em"])
    return records[name]


class TypeComparison:
    """Tables from `run_classifiers` on several records.

    They cover the unseen records if there are any, unless `all_records` is set.
    """

    def __init__(self, results: Iterable[Iterable[TypeRun]], *, all_records: bool = False) -> None:
        self._all = [run for runs in results for run in runs]
        self._runs = self._all if all_records else held_out(self._all) or self._all
        self.classifiers = list(dict.fromkeys(run.classifier for run in self._all))
        self.records = list(dict.fromkeys(run.record for run in self._runs))
        seen = seen_records(self._runs)
        self.seen = bool(seen)
        self.scope = count(len(self.records), "record")
        if seen:
            which = "their like" if seen == self.records else f"{len(seen)} of them"
            self.scope += f" (the workbench’s networks were trained on {which})"
        elif len(self._runs) < len(self._all):
            self.scope += " unseen in training"

    def everything(self) -> "TypeComparison":
        """Return the comparison on all records, seen or not."""
        return TypeComparison([self._all], all_records=True)

    @property
    def has_ectopics(self) -> bool:
        """Whether the labels hold any S or V, and so are known to have types at all."""
        return any(run.table[1:3].any() for run in self._runs)

    def scores(self) -> pd.DataFrame:
        """Return the gross scores by classifier, SNR and type, with intervals over subjects."""
        rows = []
        for (classifier, snr_db), runs in self._groups().items():
            subjects = dict.fromkeys(run.subject for run in runs)
            tables = np.array([sum(r.table for r in runs if r.subject == s) for s in subjects])
            for name in "VSN":
                counts = type_counts(tables, name)
                tp, fp, fn = (int(each.sum()) for each in counts)
                row = {"classifier": classifier, "snr_db": snr_db, "type": name, "beats": tp + fn}
                row |= {"tp": tp, "fp": fp, "fn": fn, **rates(tp, fp, fn)}
                row |= {"fpr": false_positive_rate(tables.sum(axis=0), name)}
                rows.append(row | score_intervals(*counts) | {"seen_by_default": self.seen})
        return pd.DataFrame(rows).drop(columns="error_rate")

    def headline(self, scores: pd.DataFrame) -> str:
        """Return the first classifier's result without noise, in a sentence."""
        first = scores.head(2)
        found = [
            f"{row.f1:.1f} % for {row.type} beats (n = {row.beats:,.0f})"
            for row in first.itertuples()
            if row.beats
        ]
        name = first["classifier"].iloc[0]
        crashed = any(run.failure for run in self._runs if run.classifier == name)
        name = "the workbench’s default classifier" if name == OURS else f"the classifier ‘{name}’"
        remark = ", with crashes counted as missed beats" * crashed
        return f"On {self.scope}, the gross F1 of {name} was {' and '.join(found)}{remark}."

    def crashes(self) -> str:
        """Return a sentence on any crashes."""
        failed = [run for run in self._all if run.failure]
        if not failed:
            return ""
        return (
            f"In {len(failed)} of {len(self._all)} runs a crash counted as missing every beat. "
            f"The first was on record {failed[0].record}: {failed[0].failure}"
        )

    def shown(self, scores: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of `scores` that a report shows: V and S."""
        noise = [
            f"{db:g}".replace("-", "−") if db < np.inf else "no noise" for db in scores["snr_db"]
        ]
        return scores.assign(noise=noise)[scores["type"] != "N"]

    def confusion(self) -> pd.DataFrame:
        """Return the beats of each reference class by the type given. O is no beat."""
        return pd.DataFrame(
            {"classifier": classifier, "snr_db": snr_db, "reference": name}
            | dict(zip(TABLE_CLASSES, row, strict=True))
            for (classifier, snr_db), runs in self._groups().items()
            for name, row in zip(
                TABLE_CLASSES, np.sum([r.table for r in runs], axis=0), strict=True
            )
        )

    def per_record(self) -> pd.DataFrame:
        """Return the counts of every record, seen or not, with the cause of any crash."""
        return pd.DataFrame(
            {"record": run.record, "classifier": run.classifier, "snr_db": run.snr_db}
            | {
                f"{name.lower()}_{kind}": int(value)
                for name in "VS"
                for kind, value in zip(
                    ("tp", "fp", "fn"), type_counts(run.table, name), strict=True
                )
            }
            | {"seen_by_default": run.seen, "crash": run.failure}
            for run in self._all
        )

    def _groups(self) -> dict[tuple[str, float], list[TypeRun]]:
        groups: dict[tuple[str, float], list[TypeRun]] = {}
        for run in self._runs:
            groups.setdefault((run.classifier, run.snr_db), []).append(run)
        return groups
