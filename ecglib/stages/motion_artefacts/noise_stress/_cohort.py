"""Tables that sum up a noise stress test over records."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from ecglib._arrays import ratio
from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.beats import BEAT_CLASSES, CLASSES, INDICES, OURS, USABLE, held_out, moments, rates
from ecglib.errors import EcgError, unknown
from ecglib.stages.motion_artefacts.noise_stress._false_beats import Mimic
from ecglib.stages.motion_artefacts.noise_stress._per_record import (
    CLEAN,
    StressResult,
    nearest_level,
)
from ecglib.stages.motion_artefacts.noise_stress._pyysing_findings import (
    TYPES,
    check_findings,
    tally,
)
from ecglib.stats import (
    Check,
    decide,
    f1_difference,
    interval_columns,
    resample_scores,
    resample_sums,
    score_intervals,
)

_COUNTS = ["tp", "fp", "fn"]
_LEAST_SHORTFALL = 0.01  # percentage points of F1

_BOOTSTRAP_BINS = 100


@checked
@brief
class NoiseStress:
    """The results of `stress_record` for a dataset, as tables. Rates are in percent.

    Tables that compare detectors use only the records on which neither the default detector nor
    the quality index was fitted. If there are none, all records are used and `held_out` is False.
    Intervals are 95 % bootstrap intervals over subjects.

    Parameters
    ----------
    results
        One `StressResult` per record, or a mapping to them.
    seed
        Fixes the bootstrap.
    every_record
        Compare the detectors on the training records too.

    Attributes
    ----------
    detectors, snrs_db
        What was tested, with the highest SNR first.
    compared
        The names of the records on which detectors are compared.
    held_out
        Whether nothing was fitted on those records.
    records
        The names of all records.
    noise_seen, noise_related
        Whether the networks were trained on this channel of this noise record, and on any of it.
    reference_db
        The tested SNR nearest to 5 dB, at which single figures are quoted.
    """

    def __init__(
        self,
        results: Iterable[StressResult] | Mapping[str, StressResult],
        *,
        seed: int = 0,
        every_record: bool = False,
    ) -> None:
        self._results = list(results.values() if isinstance(results, Mapping) else results)
        if not self._results:
            raise EcgError("There are no results to sum up. Run stress_record on a record first.")
        self._seed = seed
        counts = self._results[0].counts
        self.detectors: list[str] = counts["detector"].unique().tolist()
        self.snrs_db: list[float] = counts["snr_db"].unique().tolist()[1:]
        unseen = [result.record for result in held_out(self._results)]
        self.noise_seen = any(result.noise_seen for result in self._results)
        self.noise_related = any(result.noise_related for result in self._results)
        self.records = [result.record for result in self._results]
        self.compared = self.records if every_record or not unseen else unseen
        self.held_out = self.compared == unseen
        self.reference_db = nearest_level(self.snrs_db)

    def _title(self) -> str:
        return f"F1 (%) in noise, on {len(self.compared)} of {len(self.records)} records"

    def _rows(self) -> list[tuple[object, ...]]:
        f1 = self.scores().groupby("detector", sort=False)["f1"]
        heading = ("", "as recorded", *(f"{level:g} dB" for level in self.snrs_db))
        return [heading, *((name, *values) for name, values in f1)]

    def on_every_record(self) -> "NoiseStress":
        """Return the same results with no record left out."""
        return NoiseStress(self._results, seed=self._seed, every_record=True)

    def trial(self, name: Literal["as_pyysing", "in_unseen_noise"]) -> "NoiseStress | None":
        """Return one of the further trials of `stress_record`, or None if it did not run."""
        results = [found for result in self._results if (found := getattr(result, name))]
        return NoiseStress(results, seed=self._seed) if results else None

    @property
    def offset_db(self) -> float:
        """How much stronger the noise is by Pyysing's definition than by ``rms``: the median."""
        return _median(pd.Series([result.offset_db for result in self._results]))

    def _gather(self, name: str) -> pd.DataFrame:
        tables = [
            getattr(one, name).assign(record=one.record, subject=one.subject, seen=one.seen)
            for one in self._results
        ]
        table = pd.concat([t for t in tables if len(t)] or tables[:1], ignore_index=True)
        if "detector" in table:
            table["detector"] = pd.Categorical(table["detector"], self.detectors)
        return table

    def _compared(self, table: pd.DataFrame, *, own_only: bool = False) -> pd.DataFrame:
        """Leave out the training records: for every detector, or just for the default one."""
        keep = table["record"].isin(self.compared)
        return table[keep | (table["detector"] != OURS)] if own_only else table[keep]

    @cached_property
    def per_record(self) -> pd.DataFrame:
        """A row per record, detector and SNR, with training records marked as `seen`."""
        table = self._gather("counts")
        table = table.assign(**rates(*(table[count] for count in _COUNTS)))
        first = ["record", "subject", "seen", "detector", "snr_db"]
        return table[[*first, *table.columns.drop(first)]]

    def scores(self) -> pd.DataFrame:
        """Return pooled Se, PPV and F1 with intervals, and medians, by detector and SNR."""
        return self._scores.copy()

    @cached_property
    def _scores(self) -> pd.DataFrame:
        rows = []
        for (detector, snr_db), group in _by_level(self._compared(self.per_record)):
            totals = group[_COUNTS].sum()
            row = {"detector": detector, "snr_db": snr_db, "records": len(group), **totals}
            by_subject = group.groupby("subject", observed=True)[_COUNTS].sum()
            pooled = rates(*totals) | score_intervals(*by_subject.to_numpy().T)
            for name in ("se", "ppv", "f1"):
                row |= {name + end: pooled[name + end] for end in ("", "_low", "_high")}
                row[f"{name}_median"] = _median(group[name])
            rows.append(row | {"failures": int((group["failure"] != "").sum())})
        return pd.DataFrame(rows).astype({"detector": str})

    def judged(self, f1_limit: float) -> pd.DataFrame:
        """Return `scores` with a `verdict` on whether F1 reaches a limit, from its interval."""
        ends = self._scores[["f1", "f1_low", "f1_high"]].to_numpy()
        verdicts = [decide([Check(f1, low, high, least=f1_limit)]) for f1, low, high in ends]
        return self._scores.assign(verdict=verdicts)

    def counts(self, detector: str) -> pd.DataFrame:
        """Return a detector's row for each compared record at `reference_db`."""
        table = self._compared(self.per_record)
        return table[(table["detector"] == detector) & (table["snr_db"] == self.reference_db)]

    def difference_p(self, detector: str, other: str) -> float:
        """Return the paired p-value of two detectors' difference in F1 at `reference_db`."""
        sums = (self.counts(name).groupby("subject")[_COUNTS].sum() for name in (detector, other))
        return f1_difference(*(table.to_numpy() for table in sums))[2]

    def _draws(self, group: pd.DataFrame) -> dict[str, np.ndarray]:
        return resample_scores(rates, group[_COUNTS], group["subject"], seed=self._seed)

    def ranking(self, *, f1_limit: float = 99.0) -> pd.DataFrame:
        """Rank detectors by their mean F1 over the SNRs, and find where F1 falls below a limit.

        `limit_snr_db` is interpolated between the two tested SNRs on either side. It is NaN when
        the crossing lies outside them, and `limit` then says on which side. `crashes` counts
        the runs, one for each record and SNR, in which the detector raised an error.

        That crossing is an estimate. What the intervals prove is in `passes_at_db` and
        `fails_at_db`, which list the SNRs at which the limit is met and missed.
        """
        rows, table, judged = [], self._compared(self.per_record), self.judged(f1_limit)
        for detector, own in table.groupby("detector", observed=True):
            levels = [group for _, group in _by_level(own)]
            f1 = np.array([rates(*group[_COUNTS].sum())["f1"] for group in levels])
            bounds = interval_columns(
                "f1_mean", np.mean([self._draws(group)["f1"] for group in levels[1:]], 0)
            )
            verdicts = judged[judged["detector"] == detector].set_index("snr_db")["verdict"]
            snr_db, words = _crossing([CLEAN, *self.snrs_db], f1, f1_limit)
            rows.append(
                {"detector": detector, "records": len(levels[0])}
                | {"f1_clean": f1[0], "f1_lowest": f1[-1], "f1_mean": f1[1:].mean()}
                | bounds
                | {"limit_snr_db": snr_db, "limit": words}
                | {"crashes": int((own["failure"] != "").sum())}
                | {
                    column: ", ".join(f"{level:g}" for level in verdicts.index[verdicts == word])
                    for column, word in (("passes_at_db", "pass"), ("fails_at_db", "fail"))
                }
            )
        ranked = pd.DataFrame(rows).sort_values("f1_mean", ascending=False, kind="stable")
        return ranked.reset_index(drop=True)

    def misses(self, by: Literal["class", "type"] = "class") -> pd.DataFrame:
        """Return the missed beats by detector and SNR, as Pyysing's table 3 or 4.

        Each class (N, S, V, F, Q) or type (N, V, A, R, L, P) has the columns `<name>_beats`,
        `<name>_missed` and `<name>`, the percentage missed. The default detector is scored on
        unseen records, and the others on all.
        """
        groupings = {"class": (BEAT_CLASSES, CLASSES), "type": (TYPES, tuple(TYPES.values()))}
        if by not in groupings:
            raise unknown("grouping of beats", by, groupings)
        names, order = groupings[by]
        rows = []
        for (detector, snr_db), group in _by_level(self._misses):
            sums = group[["beats", "missed"]].groupby(group["symbol"].map(names)).sum()
            row = {"detector": detector, "snr_db": snr_db, "records": group["record"].nunique()}
            for name, beats, missed in sums.reindex(order, fill_value=0).itertuples():
                row |= {f"{name}_beats": beats, f"{name}_missed": missed}
                row[name] = float(100 * ratio(missed, beats))
            rows.append(row)
        return pd.DataFrame(rows)

    @cached_property
    def _misses(self) -> pd.DataFrame:
        return self._compared(self._gather("misses"), own_only=True)

    def rhythm(self) -> pd.DataFrame:
        """Return the errors of heart rate and RMSSD by detector and SNR, over records.

        `rate_error_bpm` (mean absolute error in 10 s windows) and `rate_within_percent` (windows
        within 5 bpm) are means. `rmssd_error_ms` is a median, given with its quartiles.
        """
        return pd.DataFrame(
            {"detector": detector, "snr_db": snr_db}
            | group[["rate_error_bpm", "rate_within_percent"]].mean().to_dict()
            | {
                f"rmssd_error{suffix}_ms": group["rmssd_error_ms"].quantile(share)
                for suffix, share in (("", 0.5), ("_q1", 0.25), ("_q3", 0.75))
            }
            for (detector, snr_db), group in _by_level(self._compared(self.per_record))
        )

    def qt(self) -> pd.DataFrame:
        """Return, by SNR, the mean and SD of each beat's change in QT, and the share measured."""
        table = self._compared(self._gather("qt"))
        sums = table.groupby("snr_db", sort=False)[["beats", "measured", "total_ms", "squares_ms2"]]
        totals = sums.sum().reset_index()
        mean, sd = moments(totals["measured"], totals["total_ms"], totals["squares_ms2"])
        share = 100 * ratio(totals["measured"], totals["beats"])
        return totals[["snr_db", "beats"]].assign(measured_percent=share, mean_ms=mean, sd_ms=sd)

    @property
    def measured(self) -> bool:
        """Whether quality and QT were measured on any compared record."""
        return any(len(one.windows) for one in self._results if one.record in self.compared)

    def windows(self) -> pd.DataFrame:
        """Return the quality indices and detection errors of every compared 10 s window."""
        return self._compared(self._gather("windows"))

    def prediction(self) -> pd.DataFrame:
        """Return how well each quality index tells the windows in which a detector errs.

        Per detector: the area under the ROC curve of each index over all SNRs, that of `quality`
        on the records as they are (`quality_clean`), and what excluding poor windows does.
        """
        return error_prediction(self.windows(), self.detectors, self._seed)

    def lead_choice(self) -> pd.DataFrame:
        """Return errors per 100 beats on the first lead and on the lead of highest quality."""
        table = self._gather("lead_choice")
        if table.empty or (table := self._compared(table)).empty:
            return pd.DataFrame()
        groups = table.groupby(["detector", "snr_db"], observed=True)
        sums = groups[["switched", "beats", "first_errors", "best_errors"]].sum()
        return sums.assign(
            records=groups.size(),
            first_rate=100 * ratio(sums["first_errors"], sums["beats"]),
            best_rate=100 * ratio(sums["best_errors"], sums["beats"]),
        ).reset_index()

    def mimics(self, count: int = 3) -> list[Mimic]:
        """Return the artefacts that fooled most detectors, each from another record."""
        found = [result.mimic for result in self._results if result.mimic]
        return sorted(found, key=lambda mimic: -len(mimic.fooled))[:count]

    def thesis(self) -> pd.DataFrame:
        """Test Pyysing's two findings for each detector, at the SNR nearest to 5 dB.

        `precision_verdict` says whether PPV fell further than Se, and `ventricular_verdict`
        whether V was the most missed beat type. Columns that start with `thesis_` hold the
        published figures for the detector's counterpart, if it has one.
        """
        counts = self._compared(self.per_record, own_only=True)
        return check_findings(counts, self._misses, self.reference_db, self._seed)

    def verdicts(self) -> dict[str, str]:
        """Say for how many detectors the findings `precision` and `ventricular` hold."""
        table = self.thesis()
        return {name: tally(table, f"{name}_verdict") for name in ("precision", "ventricular")}


def _by_level(table: pd.DataFrame) -> Iterable[tuple[tuple[str, float], pd.DataFrame]]:
    ordered = table.sort_values(["detector", "snr_db"], ascending=[True, False], kind="stable")
    return ordered.groupby(["detector", "snr_db"], sort=False, observed=True)


def _median(values: pd.Series) -> float:
    return float(values.quantile(0.5))  # unlike median(), silent when every value is missing


def _crossing(snrs_db: list[float], f1: np.ndarray, limit: float) -> tuple[float, str]:
    """Return the SNR at which F1 first falls below `limit` as noise grows, and it in words."""
    below = np.flatnonzero(~(f1 >= limit))
    if not len(below):
        return np.nan, f"below {snrs_db[-1]:g} dB"
    if (i := below[0]) <= 1:
        return np.nan, f"above {snrs_db[1]:g} dB" if i else "without added noise"
    # Errors multiply with each decibel lost, so the shortfall is interpolated on a log scale.
    wanted, *ends = np.log(np.maximum(100 - np.r_[limit, f1[i - 1 : i + 1]], _LEAST_SHORTFALL))
    snr_db = float(np.interp(wanted, ends, snrs_db[i - 1 : i + 1]))
    return snr_db, f"at {snr_db:.1f} dB"


def error_prediction(windows: pd.DataFrame, detectors: list[str], seed: int) -> pd.DataFrame:
    """Return a row per detector: areas under the ROC curve, and the effect of exclusion."""
    values = windows[[*INDICES, "quality"]].fillna(0.0)
    poor, clean = (values["quality"] < USABLE).to_numpy(), (windows["snr_db"] == CLEAN).to_numpy()
    rows = []
    for detector in detectors:
        errors = windows[f"errors:{detector}"].to_numpy()
        wrong = errors > 0
        draws = _area_draws(values["quality"], wrong, windows["subject"], seed)
        rows.append(
            {"detector": detector, "windows": len(wrong), "windows_with_errors": wrong.sum()}
            | {name: roc_area(values[name].to_numpy(), wrong) for name in values}
            | interval_columns("quality", draws)
            | {"quality_clean": roc_area(values["quality"].to_numpy()[clean], wrong[clean])}
            | {
                "excluded_percent": float(100 * ratio(poor.sum(), len(poor))),
                "clean_excluded_percent": float(100 * ratio(poor[clean].sum(), clean.sum())),
                "errors_excluded_percent": float(100 * ratio(errors[poor].sum(), errors.sum())),
            }
        )
    return pd.DataFrame(rows)


def roc_area(index: np.ndarray, wrong: np.ndarray) -> float:
    """Return the chance that a window with errors has a lower index than one without."""
    levels, level = np.unique(index, return_inverse=True)
    return float(_area(*(np.bincount(level, flags, len(levels)) for flags in (wrong, ~wrong))))


def _area(wrong: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the area from counts at rising levels of the index (last axis). Ties count half."""
    lower = wrong.cumsum(axis=-1) - wrong / 2
    return ratio((right * lower).sum(axis=-1), wrong.sum(axis=-1) * right.sum(axis=-1))


def _area_draws(index: pd.Series, wrong: np.ndarray, subjects: pd.Series, seed: int) -> np.ndarray:
    # Counts in narrow bins of rank add up over subjects, so the shared bootstrap can draw them.
    bins = ((index.rank(method="min").to_numpy() - 1) * _BOOTSTRAP_BINS / len(index)).astype(int)
    names, subject = np.unique(subjects.to_numpy(str), return_inverse=True)
    counts = np.zeros((len(names), 2, _BOOTSTRAP_BINS))
    np.add.at(counts, (subject, wrong.astype(int), bins), 1)
    draws = resample_sums(counts, names, seed=seed)
    return _area(draws[:, 1], draws[:, 0])
