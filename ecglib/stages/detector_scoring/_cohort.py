"""Compare detectors over many records."""

import os
import re
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib._brief import Rows, brief, span
from ecglib._checks import checked
from ecglib._wording import count, listing, method_name
from ecglib.beats import CLASSES, OURS, held_out, moments, rates, seen_records
from ecglib.errors import EcgError, unknown
from ecglib.stages.detector_scoring._per_record import DetectorRun, ErrorStrip, Tally
from ecglib.stats import error_caution, f1_difference, held_by_few, holm, score_intervals

_COUNTS = ["tp", "fp", "fn"]


@checked
@brief
class DetectorComparison:
    """Tables from the results of `run_detectors` on several records. Rates are in percent.

    The 95 % intervals and the tests take whole subjects as their unit, and are NaN for a single
    subject.

    Parameters
    ----------
    results
        What `run_detectors` returned for each record.
    seed
        It has no effect, as nothing here is random.

    Attributes
    ----------
    detectors, labelled, seen
        The names of the detectors, of the records with labels, and of those among them that the
        default detector was trained on.

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> from ecglib.stages.detector_scoring import run_detectors
    >>> runs = run_detectors(PhantomRecord("sinus", {"fs": 250}), detectors=["kujala2023"])
    >>> DetectorComparison([runs]).ranking()[["detector", "tp", "fp", "fn"]]
         detector  tp  fp  fn
    0  kujala2023  10   0   0
    """

    def __init__(self, results: Iterable[Iterable[DetectorRun]], *, seed: int = 0) -> None:
        self._runs = [run for runs in results for run in runs]
        self._scored = [(run, run.tally) for run in self._runs if run.tally is not None]

    def _title(self) -> str:
        labelled = count(len(self.labelled), "labelled record")
        return f"{count(len(self.detectors), 'detector')} on {labelled}"

    def _rows(self) -> Rows:
        if self._scored:
            yield "", "F1 (%)", "95 % CI", "false", "missed", "trained on"
            for row in self.ranking().itertuples():
                interval = span(row.f1_low, row.f1_high)
                yield row.detector, row.f1, interval, row.fp, row.fn, row.trained_on

    @property
    def detectors(self) -> list[str]:
        """The detectors, in the order in which they were listed."""
        return list(dict.fromkeys(run.detector for run in self._runs))

    @property
    def labelled(self) -> list[str]:
        """The names of the records that have reference beats."""
        return list(dict.fromkeys(run.record for run, _ in self._scored))

    @property
    def seen(self) -> list[str]:
        """The labelled records that the default detector, if compared, was trained or tuned on."""
        return seen_records(run for run, _ in self._scored)

    def unseen(self) -> "DetectorComparison":
        """Return the comparison of every detector on the records that are not in `seen`."""
        return DetectorComparison([held_out(self._runs)])

    def per_record(self) -> pd.DataFrame:
        """Return a row per labelled record and detector: counts, rates and timing error."""
        return self._per_record.copy()

    @cached_property
    def _per_record(self) -> pd.DataFrame:
        if not self._scored:
            raise EcgError("No record has reference beats. consistency() needs none.")
        return pd.DataFrame(
            {
                "record": run.record,
                "subject": run.subject,
                "lead": run.lead,
                "seen_by_default": run.seen,
                "detector": run.detector,
                **_summary([tally]),
                "crashed": bool(run.failure),
                "seeded_by_default": run.seeded,
            }
            for run, tally in self._scored
        )

    def ranking(self) -> pd.DataFrame:
        """Return a row per detector, best gross F1 first.

        Gross rates pool all beats, and have `_low` and `_high` bounds; `mean_` rates average the
        records. `trained_on` counts the records that the detector was trained or tuned on, and
        `seeded` those whose labels began as its own beats.
        `few_hold_errors` warns that three subjects hold over half of its errors, or that it made
        none. Its intervals may then be too narrow.
        """
        rows = []
        for detector, records in self._per_record.groupby("detector", sort=False):
            row = {"detector": detector, "records": len(records)}
            row |= _summary([tally for run, tally in self._scored if run.detector == detector])
            tp, fp, fn = _by_subject(records).T
            row |= score_intervals(tp, fp, fn) | {"few_hold_errors": held_by_few(fp + fn)}
            row |= {f"mean_{name}": records[name].mean() for name in rates(tp, fp, fn)}
            row["trained_on"] = records["seen_by_default"].sum() if detector == OURS else 0
            seeded = records["seeded_by_default"].sum() if detector == OURS else 0
            rows.append(row | {"crashes": records["crashed"].sum(), "seeded": seeded})
        table = pd.DataFrame(rows).sort_values("f1", ascending=False, kind="stable")
        table.insert(0, "rank", table["f1"].rank(method="min", ascending=False))
        return table.reset_index(drop=True)

    def caution(self) -> str:
        """Return what a reader must know about the intervals of `ranking`, in sentences."""
        table = self.ranking()
        names = table.loc[table["few_hold_errors"], "detector"].tolist()
        return error_caution(names, len(table), self._per_record["subject"].nunique())

    def resampling(self) -> str:
        """Return a sentence on the detectors that ran at another rate than a record's, if any."""
        groups: dict[float, dict[str, None]] = {}
        for run in self._runs:
            if run.resampled_fs:
                groups.setdefault(run.resampled_fs, {})[run.detector] = None
        parts = "; ".join(
            f"{fs:g} Hz for {listing(map(method_name, groups[fs]))}" for fs in sorted(groups)
        )
        return parts and f"Records outside a detector’s range of rates were resampled, to {parts}."

    def paired(self, baseline: str | None = None) -> pd.DataFrame:
        """Return each other detector's gross F1 minus that of `baseline` (the first listed).

        `p` is from a two-sided sign-flip test over subjects, and `p_holm` has Holm's correction
        for the rows of the table. `low` and `high` bound the differences that the test does not
        reject, which takes six subjects. `better` and `worse` count the records on which the
        detector makes fewer and more errors than the baseline.
        """
        baseline = self.detectors[0] if baseline is None else baseline
        groups = dict(list(self._per_record.groupby("detector", sort=False)))
        if baseline not in groups:
            raise unknown("baseline detector", baseline, groups)
        base = groups.pop(baseline)
        rows = []
        for detector, records in groups.items():
            if records["record"].tolist() != base["record"].tolist():
                raise EcgError(f"{detector} and {baseline} were not run on the same records.")
            *bounds, p = f1_difference(_by_subject(records), _by_subject(base))
            ours, theirs = (rates(*part[_COUNTS].sum())["f1"] for part in (records, base))
            extra = np.subtract(
                *(part[["fp", "fn"]].sum(axis=1).values for part in (records, base))
            )
            better, worse = np.sum(extra < 0), np.sum(extra > 0)
            rows.append((detector, baseline, ours - theirs, *bounds, better, worse, p))
        names = ["detector", "baseline", "difference", "low", "high", "better", "worse", "p"]
        table = pd.DataFrame(rows, columns=names)
        table["p_holm"] = holm(table["p"])
        return table.sort_values("difference", ascending=False, kind="stable", ignore_index=True)

    def misses_by_class(self) -> pd.DataFrame:
        """Return the `beats`, `missed` and `missed_percent` of each detector and beat class."""
        columns = ["detector", "beat_class", "beats", "missed"]
        rows = [
            (run.detector, name, *run.by_class.get(name, (0, 0)))
            for run, _ in self._scored
            for name in CLASSES
        ]
        table = pd.DataFrame(rows, columns=columns).groupby(columns[:2], sort=False).sum()
        table = table[table["beats"] > 0].reset_index()
        return table.assign(missed_percent=100 * ratio(table["missed"], table["beats"]))

    def worst_errors(self, count: int = 5, *, first: Iterable[str] = ()) -> list[ErrorStrip]:
        """Return the worst eight seconds of each of the best `count` detectors that err at all.

        The detectors in `first` come before the best.
        """
        strips = [run.strip for run in self._runs if run.strip and not run.failure]
        worst = [
            max((s for s in strips if s.detector == name), key=lambda s: s.errors, default=None)
            for name in dict.fromkeys([*first, *self.ranking()["detector"]])
        ]
        return [strip for strip in worst if strip][:count]

    def consistency(self) -> pd.DataFrame:
        """Return the detections and the Poincaré deviation of every run, labelled or not."""
        return pd.DataFrame(
            {
                "record": run.record,
                "labelled": run.tally is not None,
                "detector": run.detector,
                "detections": len(run.beats),
                "poincare_ms": run.poincare_ms,
            }
            for run in self._runs
        )

    def crashes(self) -> pd.DataFrame:
        """Return the record, detector and cause of each crash."""
        rows = [(run.record, run.detector, run.failure) for run in self._runs if run.failure]
        return pd.DataFrame(rows, columns=["record", "detector", "cause"])

    def run_times(self) -> pd.DataFrame:
        """Return the CPU time of every run that did not crash, and the length of its signal."""
        rows = [(r.record, r.detector, r.duration_s, r.cpu_s) for r in self._runs if not r.failure]
        return pd.DataFrame(rows, columns=["record", "detector", "signal_s", "cpu_s"])

    def export(self, folder: str | os.PathLike[str]) -> None:
        """Write the detections as WFDB annotations, at ``folder/<detector>/<record>.qrs``."""
        from ecglib.io import write_beats

        for run in self._runs:
            if not run.failure:
                detector = re.sub(r"[^\w.]", "-", run.detector)
                write_beats(Path(folder, detector, f"{run.record}.qrs"), run.beats, run.fs)


def _by_subject(records: pd.DataFrame) -> np.ndarray:
    return records.groupby("subject", sort=False)[_COUNTS].sum().to_numpy()


def _summary(tallies: list[Tally]) -> dict[str, Any]:
    tp, fp, fn, total, squares = map(sum, zip(*tallies, strict=True))
    mean, sd = moments(tp, total, squares)
    counts = {"beats": tp + fn, "tp": tp, "fp": fp, "fn": fn}
    return counts | rates(tp, fp, fn) | {"timing_mean_ms": mean, "timing_sd_ms": sd}
