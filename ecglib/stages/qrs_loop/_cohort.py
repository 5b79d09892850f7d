"""QRS loops of many records, summarised by diagnosis beside table 1 of Kijonka et al. (2024)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.errors import unknown
from ecglib.io import Record
from ecglib.stages.qrs_loop._per_record import STEPS, RecordLoop
from ecglib.stages.qrs_loop._visits import Visits, compare_visits
from ecglib.stats import median_interval

KIJONKA, HEALTHY, INFARCTION = "kijonka2024", "Healthy control", "Myocardial infarction"
# Subjects, delta_max at the three steps, and rejected beats (%).
PUBLISHED = {
    HEALTHY: (58, 19.2, 14.6, 12.2, 2.9),
    INFARCTION: (69, 31.1, 22.2, 19.3, 2.9),
    "Bundle branch block": (34, 29.1, 20.1, 17.2, 4.2),
}
# The PTB subjects on whose delta_max the default method was tuned.
TUNED_ON = tuple(f"patient{n:03}" for n in (1, 5, 6, 49, 71, 104, 105, 116, 150, 184, 210))


@brief
class Cohort:
    """The results of `record_loops` for every record that gave a loop.

    The first method gives `table` and `loops`. The chapter argues from `lead`, the rows of
    Kijonka's method if it was run, since the default was tuned on the very measure that is judged.
    """

    def __init__(
        self,
        records: Sequence[Record],
        results: Mapping[str, Mapping[str, RecordLoop]],
        visits: Visits,
        seed: int,
    ) -> None:
        self.records, self.seed = {record.name: record for record in records}, seed
        subjects = {name: subject for subject, names in visits.items() for name in names}
        loops = [
            replace(loop, row=loop.row | {"subject": subjects[name]})
            for name, by_method in results.items()
            for loop in by_method.values()
        ]
        self.rows = pd.DataFrame([loop.row for loop in loops])
        self.methods = list(self.rows["method"].unique())
        self.lead_method = KIJONKA if KIJONKA in self.methods else "default"
        self.table, self.lead = self.of(self.methods[0]), self.of(self.lead_method)
        self.loops = pd.concat([each[self.methods[0]].loop for each in results.values()])
        self.summary = summarise_loops(loops, seed=seed)
        self.changes = compare_visits(self.lead, visits)
        self.tuned = [
            name
            for name in results
            if self.records[name].database == "ptbdb" and self.records[name].subject in TUNED_ON
        ]

    def _rows(self) -> list[tuple[str, object]]:
        return [
            ("records", len(self.table)),
            ("median delta_max (%)", self.lead["delta_max"].median()),
        ]

    def of(self, method: str) -> pd.DataFrame:
        """Return one method's row for each record."""
        return self.rows[self.rows["method"] == method].reset_index(drop=True)

    def groups(self) -> pd.DataFrame:
        """Return the leading method's summary by diagnosis, for those with a published figure."""
        own = self.summary[self.summary["method"] == self.lead_method].set_index("diagnosis")
        published = pd.Series({name: row[3] for name, row in PUBLISHED.items()}, name="published")
        return own.join(published, how="inner")

    def example(self, name: str | None) -> Record:
        """Return the record of that name, or else the one with the median delta_max."""
        names = self.table.sort_values("delta_max")["record"].tolist()
        if name and name not in names:
            raise unknown("example record", name, names)
        return self.records[name or names[len(names) // 2]]

    def tuning(self) -> pd.DataFrame:
        """Compare the two methods, apart on the records that the default was and was not tuned on.

        `difference` is the median over records of the default's delta_max less Kijonka's.
        """
        both = self.lead.assign(default=self.of("default")["delta_max"])
        both["difference"], rows = both["default"] - both["delta_max"], []
        for tuned, group in both.groupby(both["record"].isin(self.tuned)):
            difference, low, high = median_interval(
                group["difference"], group["subject"], seed=self.seed
            )
            rows.append(
                {
                    "tuned_on": tuned,
                    "records": len(group),
                    KIJONKA: group["delta_max"].median(),
                    "default": group["default"].median(),
                    "difference": difference,
                    "difference_low": low,
                    "difference_high": high,
                }
            )
        return pd.DataFrame(rows)


@checked
def summarise_loops(loops: Iterable[RecordLoop], *, seed: int = 0) -> pd.DataFrame:
    """Summarise results of `record_loop` by diagnosis, each group followed by the published row.

    `method` is that of `representative_loop`, or ``"published"``. Our delta_max figures are medians
    over records, with a bootstrap interval over subjects for the last where there are five or more.
    Rejected beats are a mean. A reduction factor is one minus the ratio of a step's delta_max to
    the first's.
    """
    rows = []
    groups = pd.DataFrame([loop.row for loop in loops]).groupby(["diagnosis", "method"])
    for (diagnosis, method), group in groups:
        low, high = median_interval(group["delta_max"], group["subject"], seed=seed)[1:]
        rows.append(
            {
                "diagnosis": diagnosis,
                "method": method,
                "subjects": group["subject"].nunique(),
                "records": len(group),
                **group[list(STEPS)].median(),
                "delta_max_low": low,
                "delta_max_high": high,
                "rejected_percent": group["rejected_percent"].mean(),
            }
        )
    for diagnosis, figures in PUBLISHED.items():
        columns = dict(zip(("subjects", *STEPS, "rejected_percent"), figures, strict=True))
        rows.append({"diagnosis": diagnosis, "method": "published", **columns})
    place = {diagnosis: number for number, diagnosis in enumerate(PUBLISHED)}
    ours = {diagnosis for (diagnosis, _), _ in groups}
    rows.sort(key=lambda row: (row["diagnosis"] not in ours, place.get(row["diagnosis"], np.inf)))
    table = pd.DataFrame(rows)
    first = table[STEPS[0]].where(table[STEPS[0]] > 0)
    return table.assign(
        reduction_unsynchronised=1 - table[STEPS[1]] / first, reduction=1 - table[STEPS[2]] / first
    )
