"""The results of all records, as the chapter needs them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib._brief import brief
from ecglib.errors import unknown
from ecglib.io import Record
from ecglib.phantom import PhantomRecord
from ecglib.stages.vcg_templates._correction_scores import summarise_correction
from ecglib.stages.vcg_templates._rr_scores import summarise_rr
from ecglib.stages.vcg_templates._templates import TemplateJob, summarise_templates
from ecglib.stages.vcg_templates._truth_scores import score_playback, score_templates
from ecglib.stats import interval, resample_sums
from ecglib.vcg import MEASURED_NOTE, Extraction

# Over a narrower range of rates, a few ms of error in the end of T decide the slope of QT.
WIDE_BPM = 20
FEWEST_SUBJECTS = 5  # a bootstrap over fewer gives intervals that are far too narrow
SLOPE = "qt_slope_ms_per_10_bpm"

Estimate = tuple[float, float, float]  # a value and its interval


@brief
class Cohort:
    """The templates of every record that gave some.

    `example` names the record to draw; by default, it is that with the widest range of rates.
    """

    def __init__(
        self, jobs: Iterable[TemplateJob], results: Mapping[str, Extraction], example: str | None
    ) -> None:
        self.jobs = {job.name: job for job in jobs if job.name in results}
        self.results, self.summary = results, summarise_templates(results)
        by_name = self.summary.set_index("record")
        self.spans = by_name["highest_bpm"] - by_name["lowest_bpm"]
        self.example = example or self.spans.idxmax()
        if self.example not in results:
            raise unknown("example record", self.example, results)
        self.wide = by_name[self.spans >= WIDE_BPM].dropna(subset=SLOPE)
        self.levels = _stacked({name: each.library.measures() for name, each in results.items()})
        self.beats = _stacked({name: each.beats for name, each in results.items()})
        self.origins = pd.Series({name: _origin(each) for name, each in results.items()})
        record, self.fidelity = self.jobs[self.example].record, None
        if isinstance(record, PhantomRecord):
            self.fidelity = score_templates(results[self.example], record.simulation().clean)

    def _rows(self) -> list[tuple[str, int]]:
        totals = self.summary[["levels", "beats", "averaged"]].sum()
        return [("records", len(self.summary)), *totals.items()]

    @cached_property
    def loop_example(self) -> str | None:
        """The record whose loops are drawn: the example, or else the widest that has a VCG."""
        spans = self.spans[self.origins != "own"]
        return self.example if self.example in spans else spans.idxmax() if len(spans) else None

    @cached_property
    def vectors(self) -> pd.DataFrame:
        """The spatial measures of each VCG record's lowest level, with its diagnosis and leads."""
        lowest = self.levels[self.levels["level"] == 1].dropna(subset="qrst_angle_deg")
        return lowest[["record", "heart_rate_bpm", "qrst_angle_deg", "gradient_mv_ms"]].assign(
            diagnosis=[_diagnosis(self.jobs[name].record) for name in lowest["record"]],
            leads=lowest["record"].map(self.origins),
        )

    @cached_property
    def playback(self) -> pd.DataFrame:
        """`score_playback` of every library."""
        return _stacked({name: score_playback(e.library) for name, e in self.results.items()})


@brief
class RrCheck:
    """The results of `score_labelled`, pooled. `records` are those that it was given."""

    def __init__(
        self,
        records: Sequence[Record],
        scores: Mapping[str, tuple[pd.DataFrame, pd.DataFrame]],
        seed: int,
    ) -> None:
        self.records = [record for record in records if record.name in scores]
        self.simulated = any(record.simulated for record in self.records)
        self.tuned = any(record.database == "mitdb" for record in self.records)
        classes, corrections = zip(*scores.values(), strict=True)
        self.classes = summarise_rr(classes, seed=seed)
        self.correction = summarise_correction(corrections, seed=seed)
        self.counts, self.seed = pd.concat(classes), seed
        # What only a few subjects have, resampling them says nothing about.
        counts = self.counts.assign(
            se=self.counts["present"], ppv=self.counts["found"] + self.counts["false"]
        )
        rows = pd.MultiIndex.from_frame(self.classes[["method", "artefact"]])
        for score in ("se", "ppv"):
            subjects = counts[counts[score] > 0].groupby(rows.names)["subject"].nunique()
            few = subjects.reindex(rows, fill_value=0).to_numpy() < FEWEST_SUBJECTS
            self.classes.loc[few, [f"{score}_low", f"{score}_high"]] = np.nan

    def _rows(self) -> list[tuple[str, object]]:
        return [("records", len(self.records)), ("classes", self.classes)]

    def row(self, method: str, artefact: str = "ectopic") -> pd.Series:
        """Return a rule's pooled scores for one kind of artefact."""
        return self.classes.set_index(["method", "artefact"]).T[method, artefact]

    def ectopics(self, method: str) -> pd.DataFrame:
        """Return a rule's counts of ectopic beats, by record."""
        counts = self.counts.set_index("record")
        return counts[(counts["method"] == method) & (counts["artefact"] == "ectopic")]


def pooled_ratio(top: pd.Series, bottom: object, subjects: pd.Series, seed: int) -> Estimate:
    """Return the ratio of two sums over records, and its interval from resampling subjects."""
    terms = np.column_stack(np.broadcast_arrays(top, np.asarray(bottom)))
    enough = subjects[terms[:, 1] > 0].nunique() >= FEWEST_SUBJECTS
    draws = ratio(*resample_sums(terms, subjects.to_numpy(), seed=seed).T)
    low, high = interval(draws) if enough else (np.nan, np.nan)
    return float(ratio(*terms.sum(axis=0))), float(low), float(high)


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["record"]).reset_index("record").reset_index(drop=True)


def _origin(result: Extraction) -> str:
    if not result.library.is_vcg:
        return "own"
    derived = result.settings.transform != "none" and MEASURED_NOTE not in result.library.notes
    return "derived" if derived else "measured"


def _diagnosis(record: Record) -> str:
    return record.info().get("diagnosis") or "not stated"
