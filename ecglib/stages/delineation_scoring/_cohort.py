"""Compare delineators over many records."""

from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.beats import held_out, moments, rates, seen_records
from ecglib.errors import EcgError, unknown
from ecglib.recording import POINTS
from ecglib.stages.delineation_scoring._limits import (
    ENDS,
    error_ends,
    is_judged,
    jackknife,
    judge_intervals,
    judge_points,
)
from ecglib.stages.delineation_scoring._per_record import POLARITIES, SUMS, DelineatorRun, WaveStrip
from ecglib.stats import PASS, error_caution, f1_difference, held_by_few, holm, score_intervals
from ecglib.waves import IEC_LIMITS_MS, INTERVAL_ENDS, INTERVALS, POINT_LABELS, WAVES

BOUNDARIES = [point for point in POINTS if not point.endswith("peak")]
_VIEWS = ("alone", "together", "global")
_ERROR_SUMS = ["tp", "sum_ms", "sum_squares"]


@checked
@brief
class DelineatorComparison:
    """Tables from the results of `run_delineators` on several records.

    Rates are in percent, and errors are detected minus reference in ms. The 95 % intervals take
    whole subjects as their unit; those of the errors' mean and SD come from a jackknife, which
    needs three subjects. A delineator that was not run on every record is left out, so that all
    rows of a table rest on the same records. No delineator is charged for a point that it does
    not offer: see `offered`.

    Parameters
    ----------
    results
        What `run_delineators` returned for each record.
    seed
        Has no effect, since nothing here is drawn at random.

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> from ecglib.stages.delineation_scoring import run_delineators
    >>> record = PhantomRecord("one", {"duration": 10, "fs": 250})
    >>> runs = run_delineators(record, delineators=["prominence", "peak"], leads=["II"])
    >>> DelineatorComparison([runs]).compare("peak", "prominence")["points"]
    ['p_on', 't_off']
    """

    def __init__(self, results: Iterable[Iterable[DelineatorRun]], *, seed: int = 0) -> None:
        self._all = [run for runs in results for run in runs]
        ran = pd.Series([run.delineator for run in self._all]).value_counts()
        everywhere = ran.index[ran == len(self.records)]
        self._runs = [run for run in self._all if run.delineator in everywhere]
        self._offered = {name: _offered(self._of(name)) for name in ran.index}
        self._tables: dict[tuple[str, ...], pd.DataFrame] = {}

    @property
    def delineators(self) -> list[str]:
        """The delineators, in the order in which they were listed."""
        return list(dict.fromkeys(run.delineator for run in self._runs))

    @property
    def own(self) -> list[str]:
        """Those of the delineators that are the user's own functions."""
        return list(dict.fromkeys(run.delineator for run in self._runs if run.own))

    @property
    def subjects(self) -> list[str]:
        """The people whom the records come from."""
        return list(dict.fromkeys(run.subject for run in self._all))

    @property
    def records(self) -> list[str]:
        """The names of the records."""
        return list(dict.fromkeys(run.record for run in self._all))

    @property
    def seen(self) -> list[str]:
        """The records on which our network was trained or tuned, or the filters were chosen."""
        return seen_records(self._all)

    @property
    def lead_labels(self) -> bool:
        """Whether leads have labels of their own. If not, each is held to the global labels."""
        return all(run.lead_labels for run in self._all)

    def offered(self, delineator: str) -> list[str]:
        """Return the points that a delineator offers. It is scored on these alone.

        Those of a built-in delineator are known. A user's own offers each point that it gave on
        any record, and misses it wherever it then gives none. One record is too little to tell by,
        so there an empty column counts as offered too.
        """
        if delineator not in self._offered:
            raise unknown("delineator", delineator, self._offered)
        return [point for point in POINTS if point in self._offered[delineator]]

    def never_filled(self, delineator: str) -> list[str]:
        """Return the points taken as not offered because their column was empty on every record."""
        columns = {point for run in self._of(delineator) for point in run.columns}
        return [point for point in POINTS if point in columns - set(self.offered(delineator))]

    def scored(self, *delineators: str) -> list[str]:
        """Return the boundaries that all of these offer, or their peaks if none is labelled."""
        shared = [p for p in POINTS if all(p in self.offered(name) for name in delineators)]
        boundaries = [point for point in shared if point in BOUNDARIES]
        return boundaries if self._labelled.intersection(boundaries) else shared

    def unseen(self) -> "DelineatorComparison":
        """Return the comparison of every delineator on the records that are not in `seen`."""
        comparison = DelineatorComparison([held_out(self._all)])
        comparison._offered = self._offered
        return comparison

    def ranking(self) -> pd.DataFrame:
        """Return a row per delineator, for the `scored` points in each lead alone.

        The order goes by how many others a delineator beats in F1, less how many beat it, each on
        the points that both offer, with the RMS error to break a tie. So none gains or loses by
        what it leaves out. `points` counts
        its scored points, and `shared_points` those of the first delineator listed too. On these,
        `difference` is its F1 minus that of the first, with the interval, `p` and `p_holm` of a
        sign-flip test over subjects. `few_hold_errors` warns that three subjects hold over half
        of its errors, so that its interval may be too narrow. It passes `cse_met` of `cse_judged`
        limits on the SD, and `mean_met` of `mean_judged` on the mean error. `tuned_on` counts the
        records that it has learnt from.
        """
        return self._ranking.copy()

    def compare(self, delineator: str, baseline: str) -> dict[str, Any]:
        """Return the paired differences of two delineators, on the `points` that both offer.

        `difference` is that of F1 in points and `rms_difference` that of the RMS error in ms, each
        with the ends `_low` and `_high` of its interval. `p` belongs to F1.
        """
        points = self.scored(delineator, baseline)
        one, other = (self._totals(name, points) for name in (delineator, baseline))
        low, high, p = f1_difference(one[:, :3], other[:, :3])
        squares = np.hstack([one[:, [0, 4]], other[:, [0, 4]]])
        rms_low, rms_high = jackknife(_rms_difference, squares)
        return {
            "points": points,
            "difference": _f1(one) - _f1(other),
            "difference_low": low,
            "difference_high": high,
            "p": p,
            "rms_difference": _rms_difference(*squares.sum(axis=0)),
            "rms_difference_low": rms_low,
            "rms_difference_high": rms_high,
        }

    def caution(self) -> str:
        """Return what a reader must know about the intervals of `ranking`, in sentences."""
        table = self._ranking
        names = table.loc[table["few_hold_errors"], "delineator"].tolist()
        return error_caution(names, len(table), len(self.subjects))

    def by_point(self, view: str = "alone") -> pd.DataFrame:
        """Return a row per delineator and point, with intervals and the verdicts on the limits.

        `view` is ``alone`` (each lead by itself, pooled), ``together`` (each lead, helped by the
        others: the default delineator only) or ``global`` (one set of points for all leads).
        `cse_verdict` holds the SD to the CSE limit, and `mean_verdict` the mean to Daniel's limit.
        `within_cse` is true for a pass alone.
        """
        return self._judged(view, "delineator", "point")

    def by_lead(self, view: str = "alone") -> pd.DataFrame:
        """Return `by_point` for each lead, with the CSE limit of that lead's group."""
        return self._judged(view, "delineator", "lead", "point")

    def by_record(self) -> pd.DataFrame:
        """Return a row per record and delineator, for the `scored` points in each lead alone."""
        table = _pool(self._scored_sums, ["record", "rhythm", "seen", "delineator"])
        return table.drop(columns=["mean_ms", "sd_ms", "offered"])

    def by_rhythm(self) -> pd.DataFrame:
        """Return a row per rhythm and delineator, for the `scored` points in each lead alone."""
        sums = self._scored_sums
        table = _pool(sums, ["rhythm", "delineator"]).drop(columns=["mean_ms", "sd_ms", "offered"])
        table.insert(1, "records", table["rhythm"].map(sums.groupby("rhythm")["record"].nunique()))
        return table

    def by_polarity(self) -> pd.DataFrame:
        """Return a row per wave, polarity and delineator, for onsets and offsets together.

        A false detection has no polarity, so there is no PPV or F1.
        """
        sums, keys = self._view("alone"), ["wave", "polarity", "delineator"]
        table = _pool(
            sums[sums["point"].isin(self.scored()) & (sums["polarity"] != "unknown")], keys
        )
        return table[[*keys, "labels", "tp", "fn", "se", "rms_ms", "offered"]]

    def records_in(self, view: str) -> list[str]:
        """Return the records that were scored in a view."""
        return list(self._view(view)["record"].unique())

    def interval_errors(self) -> pd.DataFrame:
        """Return each record's global P, PR, QRS and QT error: the mean over its matched beats."""
        rows = [
            (run.delineator, INTERVALS[name], run.record, *values, *IEC_LIMITS_MS[name])
            for name in IEC_LIMITS_MS
            for run in self._runs
            if (values := run.intervals.get(name))
        ]
        names = ["delineator", "interval", "record", "beats", "reference_ms", "error_ms"]
        return pd.DataFrame(rows, columns=[*names, "iec_mean_ms", "iec_sd_ms"])

    def intervals(self) -> pd.DataFrame:
        """Return the mean and SD over records of `interval_errors`, and their `iec_verdict`.

        No outlying record is removed. `within_iec` is true for a pass alone.
        """
        labelled, rows = _labelled(self._view("global")), []
        for interval, limits in IEC_LIMITS_MS.items():
            ends = set(INTERVAL_ENDS[interval])
            for name in self.delineators if ends <= labelled else ():
                sums = np.zeros((len(self.subjects), 3))
                for run in self._of(name):
                    if interval in run.intervals:
                        sums[self._places[run.subject]] += run.intervals[interval][2] ** np.arange(
                            3
                        )
                count, *totals = sums.sum(axis=0)
                found = (int(count), *map(float, moments(count, *totals)), *error_ends(sums))
                rows.append(
                    (INTERVALS[interval], name, *limits, *found, ends <= self._offered[name])
                )
        keys = ["interval", "delineator", "iec_mean_ms", "iec_sd_ms", "records", "mean_ms", "sd_ms"]
        return judge_intervals(pd.DataFrame(rows, columns=[*keys, *ENDS, "offered"]))

    def crashes(self) -> pd.DataFrame:
        """Return the delineator, record, lead and cause of each crash."""
        rows = [
            (run.delineator, run.record, lead, cause)
            for run in self._all
            for lead, cause in run.failures.items()
        ]
        return pd.DataFrame(rows, columns=["delineator", "record", "lead", "cause"])

    def typical_strips(self) -> list[WaveStrip]:
        """Return a strip per delineator, from the record of median F1 over all of them."""
        order = self.by_record().groupby("record")["f1"].mean().sort_values(kind="stable")
        return [run.strip for run in self._runs if run.record == order.index[len(order) // 2]]

    def worst_strips(self, count: int = 4, delineator: str | None = None) -> list[WaveStrip]:
        """Return a strip from each of a delineator's `count` worst records; by default the first's.

        The worst have the lowest F1, and among equals the largest RMS error.
        """
        name, scores = delineator or self.delineators[0], self.by_record()
        strips = {run.record: run.strip for run in self._of(name)}
        scores = scores[scores["delineator"] == name]
        order = scores.sort_values(["f1", "rms_ms"], ascending=[True, False])["record"]
        return [strips[record] for record in order[:count]]

    def _title(self) -> str:
        return f"Delineators on {len(self.records)} records, with each lead alone"

    def _rows(self) -> list[Any]:
        table = self._ranking[["delineator", "points", "f1", "rms_ms"]] if self._runs else None
        return [
            ("", "Points", "F1 (%)", "RMS error (ms)"),
            *([] if table is None else table.values),
        ]

    def _of(self, delineator: str) -> list[DelineatorRun]:
        return [run for run in self._all if run.delineator == delineator]

    @cached_property
    def _ranking(self) -> pd.DataFrame:
        pooled = _pool(self._scored_sums, ["delineator"]).set_index("delineator")
        table = pooled.drop(columns=["mean_ms", "sd_ms", "offered"]).reindex(self.delineators)
        table = table.join(pd.DataFrame(map(self._standing, table.index), table.index))
        table.insert(table.columns.get_loc("p") + 1, "p_holm", holm(table["p"]))
        order = table.reset_index().sort_values(["wins", "f1"], ascending=False, ignore_index=True)
        return order.drop(columns="wins")

    def _standing(self, name: str) -> dict[str, Any]:
        first, runs, points = self.delineators[0], self._of(name), self.by_point()
        counts, points = self._totals(name, self.scored(name)), points[points["delineator"] == name]
        paired = {} if name == first else self.compare(name, first)
        tested = ("difference", "difference_low", "difference_high", "p")
        return {
            **dict(zip(("f1_low", "f1_high"), _f1_interval(counts), strict=True)),
            "few_hold_errors": held_by_few(counts[:, 1:3].sum(axis=1)),
            **{key: paired.get(key, np.nan) for key in tested},
            "cse_met": points["cse_verdict"].eq(PASS).sum(),
            "crashes": sum(len(run.failures) for run in runs),
            "tuned_on": sum(run.tuned for run in runs),
            "cse_judged": is_judged(points["cse_verdict"]).sum(),
            "mean_met": points["mean_verdict"].eq(PASS).sum(),
            "mean_judged": is_judged(points["mean_verdict"]).sum(),
            "points": len(self.scored(name)),
            "shared_points": len(self.scored(name, first)),
            "wins": sum(self._duel(name, other) for other in self.delineators),
        }

    def _duel(self, *pair: str) -> int:
        """Return 1 if the first is the better on the points that both offer, and -1 if worse."""
        one, other = (_statistics(*self._totals(n, self.scored(*pair)).sum(axis=0)) for n in pair)
        margins = np.nan_to_num([one["f1"] - other["f1"], other["rms_ms"] - one["rms_ms"]])
        return int(np.sign(margins[0] or margins[1]))

    @cached_property
    def _sums(self) -> pd.DataFrame:
        if not self._runs:
            raise EcgError("No delineator was run on these records, so there is nothing to score.")
        table = pd.concat([run.sums for run in self._runs], ignore_index=True)
        sizes = [len(run.sums) for run in self._runs]
        for name in ("record", "subject", "rhythm", "seen", "delineator"):
            table[name] = np.repeat([getattr(run, name) for run in self._runs], sizes)
        table["wave"] = table["point"].map({p: w for w, points in WAVES.items() for p in points})
        offered = {(name, point) for name, points in self._offered.items() for point in points}
        table["offered"] = pd.MultiIndex.from_frame(table[["delineator", "point"]]).isin(offered)
        table["labels"] = table["tp"] + table["fn"]
        table["fn"] *= table["offered"]
        orders = {"point": POINTS, "polarity": POLARITIES, "wave": list(WAVES)}
        orders |= {"subject": self.subjects, "delineator": self.delineators}
        for name in ("record", "rhythm", "lead", *orders):
            table[name] = pd.Categorical(table[name], orders.get(name, table[name].unique()))
        return table

    @cached_property
    def _labelled(self) -> set[str]:
        return _labelled(self._view("alone"))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {subject: place for place, subject in enumerate(self.subjects)}

    @cached_property
    def _scored_sums(self) -> pd.DataFrame:
        alone = self._view("alone")
        scored = {(name, point) for name in self.delineators for point in self.scored(name)}
        return alone[pd.MultiIndex.from_frame(alone[["delineator", "point"]]).isin(scored)]

    @cached_property
    def _alone(self) -> np.ndarray:
        """The `SUMS` of each lead alone, by delineator, point and subject."""
        return _spread(self._view("alone"), ["delineator", "point", "subject"])

    def _totals(self, delineator: str, points: Collection[str]) -> np.ndarray:
        """Return subjects x `SUMS`. A subject with nothing to count has a row, to stay paired."""
        if delineator not in self.delineators:
            raise unknown("delineator", delineator, self.delineators)
        own = self._alone[self.delineators.index(delineator)]
        return own[np.isin(POINTS, list(points))].sum(axis=0)

    def _view(self, view: str) -> pd.DataFrame:
        if view not in _VIEWS:
            raise unknown("view", view, _VIEWS)
        return self._sums[self._sums["view"] == view]

    def _judged(self, view: str, *keys: str) -> pd.DataFrame:
        if (view, *keys) not in self._tables:
            sums = self._view(view)
            table, by_subject = _pool(sums, list(keys)), _spread(sums, [*keys, "subject"])
            places = (sums[key].cat.categories.get_indexer(table[key]) for key in keys)
            groups = by_subject[tuple(places)]
            if "lead" not in keys:
                table[["f1_low", "f1_high"]] = np.reshape(list(map(_f1_interval, groups)), (-1, 2))
            errors = groups[..., [SUMS.index(name) for name in _ERROR_SUMS]]
            table[ENDS] = np.reshape(list(map(error_ends, errors)), (-1, len(ENDS)))
            self._tables[view, *keys] = judge_points(table)
        return self._tables[view, *keys].copy()


def _offered(runs: list[DelineatorRun]) -> set[str]:
    points = {point for run in runs for point in run.offered}
    if len(runs) == 1:
        points |= runs[0].columns
    # One that never gave a point has missed all that it meant to give.
    return points or {point for run in runs for point in run.columns} or set(POINTS)


def _labelled(sums: pd.DataFrame) -> set[str]:
    return set(sums.loc[sums["labels"] > 0, "point"].unique())


def _spread(sums: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Return the `SUMS` on an axis for each key, with zeros where nothing was counted."""
    spread = np.zeros([*(len(sums[key].cat.categories) for key in keys), len(SUMS)])
    np.add.at(spread, tuple(sums[key].cat.codes for key in keys), sums[SUMS].to_numpy(float))
    return spread


def _f1(totals: np.ndarray) -> float:
    return float(rates(*totals.sum(axis=0)[:3])["f1"])


def _f1_interval(totals: np.ndarray) -> tuple[float, float]:
    ends = score_intervals(*totals.T[:3])
    return ends["f1_low"], ends["f1_high"]


def _rms_difference(count: Any, squares: Any, other_count: Any, other_squares: Any) -> Any:
    return np.sqrt(ratio(abs(squares), count)) - np.sqrt(ratio(abs(other_squares), other_count))


def _statistics(tp: Any, fp: Any, fn: Any, total: Any, squares: Any) -> dict[str, Any]:
    mean, sd = moments(tp, total, squares)
    found = {name: rate for name, rate in rates(tp, fp, fn).items() if name != "error_rate"}
    return found | {"mean_ms": mean, "sd_ms": sd, "rms_ms": np.sqrt(ratio(squares, tp))}


def _pool(sums: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    totals = sums.groupby(keys)[[*SUMS, "labels", "offered"]].sum().reset_index()
    table = totals[keys].astype({key: str for key in keys if key != "seen"})
    if "point" in keys:
        table["point_name"] = table["point"].map(POINT_LABELS)
    table[["labels", *SUMS[:3]]] = totals[["labels", *SUMS[:3]]]
    found = _statistics(*(totals[name].to_numpy() for name in SUMS))
    return table.assign(**found, offered=totals["offered"] > 0)
