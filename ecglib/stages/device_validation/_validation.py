"""One validation from its inputs to its results, as the chapter needs them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ecglib.stages.device_validation import _verdict as verdicts
from ecglib.stages.device_validation._assess import assess_categories, examine
from ecglib.stages.device_validation._cohort import Cohort
from ecglib.stages.device_validation._conclusions import summarise
from ecglib.stages.device_validation._conditions import decide_on_conditions, worst_first
from ecglib.stages.device_validation._inputs import Inputs
from ecglib.stages.device_validation._limits import DEFAULTS, Limit
from ecglib.stages.device_validation._ranking import rank_devices
from ecglib.stages.device_validation._subjects import EVERYONE
from ecglib.stages.device_validation._windows import EPOCH_RATE

_ALWAYS_DRAWN = (EPOCH_RATE, "rr_ms", "heart_rate_bpm")


@dataclass(frozen=True, eq=False)
class Validation:
    """A cohort or a table of measurements, held against limits. Each table is made when needed."""

    source: Cohort | pd.DataFrame
    limits: Mapping[str, Limit]
    confidence: float = 0.95
    inputs: Inputs = field(default_factory=Inputs)

    def __repr__(self) -> str:
        tally = self.worst["verdict"].value_counts()
        return f"<Validation: {', '.join(f'{n} {verdict}' for verdict, n in tally.items())}>"

    @property
    def simulated(self) -> bool:
        return bool(self.cohort and self.cohort.pairs["simulated"].any())

    @property
    def cohort(self) -> Cohort | None:
        return self.source if isinstance(self.source, Cohort) else None

    @property
    def table(self) -> pd.DataFrame:
        """A row per pair of values."""
        return self.source.measurements if isinstance(self.source, Cohort) else self.source

    @property
    def level(self) -> str:
        return f"{100 * self.confidence:g} %"

    @property
    def subjects(self) -> int:
        return int((self.cohort.pairs if self.cohort else self.table)["subject"].nunique())

    @cached_property
    def _examined(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return examine(self.source, self.limits, self.confidence)

    @property
    def by_subject(self) -> pd.DataFrame:
        """A row per subject, device, measure, lead and condition. An empty condition pools all."""
        return self._examined[1]

    @property
    def apart(self) -> pd.DataFrame:
        """A row per device, measure, lead and condition, each with a verdict of its own."""
        return self._examined[0]

    @cached_property
    def results(self) -> pd.DataFrame:
        """A row per device, measure and lead."""
        return summarise(decide_on_conditions(self.apart))

    @cached_property
    def worst(self) -> pd.DataFrame:
        """A row per device and measure, for the lead and the condition that decide."""
        return summarise(self.results, worst_lead=True)

    @property
    def judged(self) -> pd.DataFrame:
        """The rows of `worst` that pass, fail or are inconclusive."""
        return self.worst[self.worst["verdict"].isin(verdicts.JUDGED)]

    @property
    def loose(self) -> bool:
        """Whether every verdict rests on the default limits."""
        return all(self.limits.get(key) == DEFAULTS.get(key) for key in self.judged["measure"])

    @property
    def overall(self) -> pd.DataFrame:
        """The rows of `worst`, with the figures of all conditions together."""
        return self.results.loc[self.worst.index]

    @property
    def spread(self) -> pd.DataFrame:
        """The rows of `results` that compare two or more pairs of values, like with like."""
        return self.results[self.results["verdict"] != "not comparable"].dropna(subset="sd")

    @cached_property
    def kappas(self) -> pd.DataFrame:
        return assess_categories(self.source, confidence=self.confidence)

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row per device, best first; empty unless there are several."""
        several = self.results["device"].nunique() > 1
        return rank_devices(self.results) if several else pd.DataFrame()

    @cached_property
    def conditions(self) -> pd.DataFrame:
        """The rows of `worst` for each condition; empty unless there are several."""
        each = self.apart[self.apart["condition"] != ""].groupby("condition", sort=False)
        parts = [summarise(part, worst_lead=True) for _, part in each]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def values_of(self, row: pd.Series) -> pd.DataFrame:
        """Return the complete pairs of values behind a row of results."""
        table = self.table
        own = (table["measure"] == row["measure"]) & (table["lead"] == row["lead"])
        own &= table["device"] == row["device"] if row["device"] else True
        if row.get("condition"):
            own &= table["condition"].astype(object).replace("", "no condition") == row["condition"]
        part = table[own].astype({"subject": object, "reference": float, "test": float})
        if row["form"] == "ratio":
            part = part[(part["reference"] > 0) & (part["test"] > 0)]
        return part.dropna(subset=["reference", "test"])

    def drawn(self, panels: int) -> pd.DataFrame:
        """Return the rows to plot: RR and heart rate always, and then those that fare worst."""
        rows = self.overall[self.worst.index.isin(self.spread.index)]
        always = rows["measure"].isin(_ALWAYS_DRAWN)
        rest = rows[~always & ((rows["n"] > 2) | (self.cohort is None))]
        if always.any() and rows["device"].nunique() > 1:
            return rows[always]
        if (bounded := rest["verdict"] != verdicts.NOT_JUDGED).any():
            rest = rest[bounded]
        rest = rest.sort_values("margin_used", ascending=False, kind="stable")
        return pd.concat([rows[always], rest.head(max(panels - always.sum(), 0))]).sort_index()

    def subjects_drawn(self, panels: int = 4) -> pd.DataFrame:
        """Return the rows of `by_subject` to plot, worst first, each with a `panel` and `title`.

        A measure is shown where most of its subjects are outside, or else as in `overall`.
        """
        own = self.by_subject
        parts: list[pd.DataFrame] = []
        rows = worst_first(self.overall[self.overall["subjects"] > 1])
        rows = rows[rows["verdict"] != "not comparable"]
        if (bounded := rows["verdict"] != verdicts.NOT_JUDGED).any():
            rows = rows[bounded]
        # First come the measures on which subjects differ in being outside.
        rows = rows.assign(alike=rows["outside"].isin(("", EVERYONE)))
        for row in rows.sort_values("alike", kind="stable").head(panels).itertuples():
            same = own[(own["device"] == row.device) & (own["measure"] == row.measure)]
            outside = same.groupby(["lead", "condition"], sort=False)["outside"].sum()
            usual = outside.get((row.lead, ""), 0) == outside.max()
            lead, condition = (row.lead, "") if usual else outside.idxmax()
            part = same[(same["lead"] == lead) & (same["condition"] == condition)]
            size = part[["bias", "lower", "upper"]].abs().max(axis=1)
            part = part.assign(size=size if np.isnan(row.accept_at_least) else -size)
            title = ", ".join(filter(None, (row.device, row.label, lead, condition)))
            part = part.sort_values(["outside", "size"], ascending=False)
            parts.append(part.assign(panel=len(parts), title=title))
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
