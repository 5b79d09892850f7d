"""Judge each filter's distortion against the limits, and choose the filter for the waveform."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecglib._brief import Rows, brief
from ecglib._checks import checked
from ecglib._wording import method_name
from ecglib.stages.filter_selection._fidelity import choose_overall, summarise_fidelity
from ecglib.stats import INCONCLUSIVE, PASS, Check, Interval, decide, proportion

# Each measure's column for one lead, and for the 95th percentile of its size.
MEASURES = {"st": ("st_change_uv", "st_uv"), "r": ("r_change_percent", "r_percent")}
_TAIL = 0.05  # the share of leads that may lie beyond a limit


@brief
@dataclass(frozen=True, eq=False)
class Fidelity:
    """The filters' distortion and noise removal, and what follows from them.

    Attributes
    ----------
    changes
        A row per record, filter and lead, from `measure_fidelity`.
    table
        A row per filter: the columns of `summarise_fidelity`; `st_low`, `st_high`, `r_low` and
        `r_high`, which bound the percentiles; and `st_verdict`, `r_verdict` and `verdict`.
    limits
        For ``st`` in µV and for ``r`` in percent.
    best
        The filter that passes and removes most noise, or None if none passes.
    contender
        An inconclusive filter that would be chosen instead if the estimates decided, or None.
    """

    changes: pd.DataFrame
    table: pd.DataFrame
    limits: dict[str, float]
    best: str | None
    contender: str | None

    def row(self, name: str) -> Any:
        """Return one filter's row of `table`."""
        return self.table.set_index("filter").loc[name]

    def _title(self) -> str:
        return f"Filter for the waveform: {method_name(self.best or 'none')}"

    def _rows(self) -> Rows:
        yield "", "ST (µV)", "R (%)", "Noise removed (%)", "Verdict"
        for row in self.table.itertuples():
            sizes = (round(size, 1) for size in (row.st_uv, row.r_percent, row.removed))
            yield method_name(row.filter), *sizes, row.verdict


@checked
def judge_fidelity(
    results: Mapping[str, pd.DataFrame], *, st_limit_uv: float = 25.0, r_limit_percent: float = 5.0
) -> Fidelity:
    """Hold the 95th percentiles of the changes against the limits, on intervals over subjects.

    A measure that could not be taken, such as ST in uncalibrated records, is inconclusive.
    """
    changes = pd.concat(results.values(), ignore_index=True)
    limits = {"st": st_limit_uv, "r": r_limit_percent}
    rows = summarise_fidelity(results).to_dict("records")
    for row in rows:
        own, checks = changes[changes["filter"] == row["filter"]], []
        for key, (change, size) in MEASURES.items():
            low, high = _percentile_interval(own[change].abs(), own["subject"])
            checks.append(Check(row[size], low, high, most=limits[key]))
            row |= {f"{key}_low": low, f"{key}_high": high, f"{key}_verdict": decide(checks[-1:])}
        row["verdict"] = decide(checks)
    table = pd.DataFrame(rows)
    best, likely = (
        choose_overall(part, st_limit_uv=st_limit_uv, r_limit_percent=r_limit_percent)
        for part in (table[table["verdict"] == PASS], table)
    )
    open_ = table.loc[table["verdict"] == INCONCLUSIVE, "filter"].tolist()
    return Fidelity(changes, table, limits, best, likely if likely in open_ else None)


def _percentile_interval(sizes: pd.Series, subjects: pd.Series) -> Interval:
    """Bound the share of leads beyond the percentile, and read both ends off the sorted sizes.

    The leads count for fewer as far as large sizes cluster in subjects. That is measured on the
    largest quarter, since the largest twentieth shows least of it just when the worst subjects
    are missing. The upper end is infinite where it would lie beyond the largest size seen.
    """
    values = sizes.dropna().to_numpy()
    codes, names = pd.factorize(subjects[sizes.notna()])
    if len(names) < 2:
        return np.nan, np.nan
    large = values > np.quantile(values, 0.75)
    excess = large - large.mean()
    between = np.square(np.bincount(codes, excess)).sum() * len(names) / (len(names) - 1)
    # Sizes that are all alike show nothing of it, and then a subject counts once.
    factor = 1 / max(1, between / (excess @ excess)) if large.any() else len(names) / len(values)
    leads = np.array([len(values)])
    _, (fewest, most) = proportion(_TAIL * leads, leads, 0.975, factor)
    low = np.quantile(values, 1 - most, method="lower")
    high = np.quantile(values, 1 - fewest, method="higher")
    return float(low), float(high) if fewest * len(values) >= 1 else np.inf
