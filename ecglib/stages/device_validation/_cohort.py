"""Join the comparisons of many pairs into tidy tables."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib._wording import count
from ecglib.errors import EcgError
from ecglib.stages.device_validation._comparison import Comparison
from ecglib.stages.device_validation._devices import KIND_WORDS
from ecglib.stages.device_validation._exclusions import FATES, NO_CONDITION
from ecglib.stages.device_validation._lead_measures import BEAT_MEASURES, LeadResult
from ecglib.stages.device_validation._windows import EPOCH_RATE

_WHO = ("pair", "subject", "condition", "device")
# Measure, name of the category, and the edges between its classes.
_CATEGORIES = (
    ("heart_rate_bpm", "Rate below 60, up to 100 or above 100 bpm", (59.5, 100.5)),
    ("pr_ms", "PR above 200 ms", (200.5,)),
    ("qrs_ms", "QRS of 120 ms or more", (119.5,)),
    ("qtc_ms", "QTc above 460 ms", (460.5,)),
    ("st_level_mv", "ST depressed, level or raised by 0.1 mV", (-0.1, 0.1)),
)


@checked
class Cohort:
    """The results of `compare_pair` for all pairs, as tables.

    Parameters
    ----------
    comparisons
        What `compare_pair` returned for each pair.

    Examples
    --------
    >>> cohort = Cohort(compare_pair(pair) for pair in pairs)  # doctest: +SKIP
    >>> assess(cohort)  # doctest: +SKIP
    """

    def __init__(self, comparisons: Iterable[Comparison]) -> None:
        self.comparisons = list(comparisons)
        if not self.comparisons:
            raise EcgError("There are no pairs to compare.")

    def where(self, *, device: str | None = None, condition: str | None = None) -> "Cohort":
        """Return the part of the cohort that is of one test device, one condition, or both.

        `beats`, `windows`, `counts` and what is made of them hold that part alone.
        """
        kept = [c for c in self.comparisons if device in (None, c.summary["device"])]
        if condition is None:
            return self if len(kept) == len(self.comparisons) else Cohort(kept)

        def only(table: pd.DataFrame) -> pd.DataFrame:
            return table[table["condition"] == condition]

        return Cohort(
            replace(
                c,
                leads=[replace(lead, beats=only(lead.beats)) for lead in c.leads],
                windows=only(c.windows),
                counts=only(c.counts),
            )
            for c in kept
            if len(only(c.counts))
        )

    def __repr__(self) -> str:
        subjects = count(self.pairs["subject"].nunique(), "subject")
        return f"<Cohort: {count(len(self.pairs), 'pair')} of {subjects}>"

    @property
    def kinds(self) -> pd.DataFrame:
        """What each pair's devices gave, as `reference_kind` and `test_kind`."""
        return self.pairs[["reference_kind", "test_kind"]]

    @cached_property
    def two_ecgs(self) -> pd.Series:
        """For each pair, whether both devices gave an ECG."""
        return self.kinds.eq("ecg").all(axis=1)

    def given(self, role: str) -> str:
        """Word what the ``reference`` or the ``test`` device gave, such as "an ECG"."""
        return " or ".join(KIND_WORDS[kind] for kind in self.pairs[f"{role}_kind"].unique())

    def _leads(self) -> Iterator[tuple[dict[str, Any], LeadResult]]:
        for comparison in self.comparisons:
            for result in comparison.leads:
                who = {key: comparison.summary[key] for key in _WHO}
                yield who | {"lead": result.about["lead"]}, result

    def _joined(self, name: str) -> pd.DataFrame:
        """Stack one table of every comparison, each row with its pair, subject and device."""
        parts = [getattr(comparison, name) for comparison in self.comparisons]
        who = self.pairs[["pair", "subject", "device"]].iloc[
            np.repeat(range(len(parts)), list(map(len, parts)))
        ]
        return who.reset_index(drop=True).join(pd.concat(parts, ignore_index=True))

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row per epoch of heart rate and per window of HRV, with both devices' values."""
        return self._joined("windows")

    @cached_property
    def counts(self) -> pd.DataFrame:
        """A row per pair and condition: paired, missed and extra beats, and usable epochs."""
        return self._joined("counts")

    @cached_property
    def not_comparable(self) -> dict[str, str]:
        """The leads whose waves are not judged, and why. Most of a lead's pairs decide for all."""
        leads = self.leads.dropna(subset="not_comparable").groupby("lead")["not_comparable"]
        return {str(lead): why.max() for lead, why in leads if why.ne("").mean() >= 0.5}

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """A row per pair: offset, drift, clock jumps, and paired, missed and extra beats."""
        return pd.DataFrame([comparison.summary for comparison in self.comparisons])

    @cached_property
    def leads(self) -> pd.DataFrame:
        """A row per pair and lead: which leads went together, and the mean scores of shape."""
        scores = ("shape_r", "shape_rms", "shape_sd")
        table = pd.DataFrame(
            who | result.about | result.beats.reindex(columns=scores).mean().to_dict()
            for who, result in self._leads()
        )
        return table.reindex(
            columns=list(dict.fromkeys([*_WHO, "lead", *table, *scores, "not_comparable"]))
        )

    @cached_property
    def beats(self) -> pd.DataFrame:
        """A row per analysed beat and lead, with `<measure>_reference` and `<measure>_test`."""
        labels = pd.DataFrame([who for who, _ in self._leads()], columns=[*_WHO, "lead"])
        parts = [result.beats for _, result in self._leads()]
        who = labels.astype("category").iloc[
            np.repeat(np.arange(len(parts)), np.array(list(map(len, parts)), int))
        ]
        values = pd.concat(parts or [pd.DataFrame({"condition": []})], ignore_index=True)
        ordered = [f"{key}_{side}" for key in BEAT_MEASURES for side in ("reference", "test")]
        ordered = ["time_s", *ordered, "shape_r", "shape_rms", "shape_sd", "qtc_ms_clock"]
        who = who.reset_index(drop=True).assign(condition=values["condition"].astype("category"))
        return who.join(values.reindex(columns=ordered))

    @cached_property
    def flow(self) -> pd.DataFrame:
        """The fate of every beat that either device detected, by lead."""
        totals: dict[str, np.ndarray] = {}
        for who, result in self._leads():
            totals[who["lead"]] = totals.get(who["lead"], 0) + result.flow
        return pd.DataFrame(
            [
                (lead, fate, *row)
                for lead, counts in totals.items()
                for fate, row in zip(("Detected", *FATES), (counts.sum(0), *counts), strict=True)
                if fate != NO_CONDITION or row.any()
            ],
            columns=["lead", "fate", "reference", "test"],
        )

    @cached_property
    def notes(self) -> pd.DataFrame:
        """Each remark on the files or their pairing, with the pairs that it concerns."""
        names: dict[str, list[str]] = {}
        for comparison in self.comparisons:
            for note in comparison.notes:
                names.setdefault(note, []).append(comparison.summary["pair"])
        rows = [(note, len(pairs), ", ".join(pairs)) for note, pairs in names.items()]
        return pd.DataFrame(rows, columns=["note", "count", "pairs"])

    @cached_property
    def measurements(self) -> pd.DataFrame:
        """A row per pair of values, as `assess` takes it, with the part due to the `clock`."""
        beats, labels = self.beats, [*_WHO, "lead"]
        drift = dict(zip(self.pairs["pair"], self.pairs["drift_ppm"] / 1e6, strict=True))
        fast = beats["pair"].map(drift).to_numpy(float)
        parts: list[pd.DataFrame] = []
        for key in BEAT_MEASURES:
            reference, test = beats[f"{key}_reference"], beats[f"{key}_test"]
            if parts and not (reference.count() or test.count()):
                continue
            clock = reference * fast if key.endswith("_ms") else np.nan
            clock = -reference * fast / (1 + fast) if key == "heart_rate_bpm" else clock
            clock = beats["qtc_ms_clock"] if key == "qtc_ms" else clock
            part = beats[labels].assign(measure=key, reference=reference, test=test, clock=clock)
            parts.append(part[reference.notna() | test.notna()])
        windows = self.windows
        fast, measure = windows["pair"].map(drift).to_numpy(float), windows["measure"]
        share = np.select(
            [measure == EPOCH_RATE, measure.str.endswith("_ms")], [-fast / (1 + fast), fast], np.nan
        )
        parts.append(windows.assign(clock=windows["reference"] * share)[parts[0].columns])
        kinds = dict.fromkeys([*labels, "measure"], "category")
        return pd.concat(parts, ignore_index=True).astype(kinds)

    @cached_property
    def categories(self) -> pd.DataFrame:
        """The beats in clinical classes on each device, as `assess_categories` takes them."""
        beats = self.beats
        labels = beats[[*_WHO, "lead"]]
        sides = ("reference", "test")
        present = {side: beats[f"p_ms_{side}"].notna().astype(float) for side in sides}
        delineated = beats["qrs_ms_reference"].notna() & beats["qrs_ms_test"].notna()
        comparable = ~beats["lead"].isin(list(self.not_comparable))
        parts = [labels.assign(measure="P wave present", **present)[delineated & comparable]]
        for key, name, edges in _CATEGORIES:
            values = {side: beats[f"{key}_{side}"] for side in sides}
            classes = {side: v * 0 + np.searchsorted(edges, v) for side, v in values.items()}
            part = labels.assign(measure=name, **classes)[comparable | (key == "heart_rate_bpm")]
            parts.append(part.dropna(subset=list(sides)))
        return pd.concat(parts, ignore_index=True)
