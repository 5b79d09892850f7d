"""Run several delineators on one record, and keep what a comparison needs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._checks import checked
from ecglib.beats import HUMAN, OURS, Method, Species, check_ecg, resolve_all, trained_on
from ecglib.errors import EcgError, unknown
from ecglib.io import Record
from ecglib.leads import standard_name
from ecglib.recording import POINTS, Recording
from ecglib.waves import (
    CHOSEN,
    IEC_LIMITS_MS,
    DelineatorLike,
    anchors,
    as_array,
    built_in_points,
    combine_leads,
    labels_every_beat,
    measure_intervals,
    outcomes,
    pair_rows,
    resolve_delineator,
    run_alone,
    run_leads,
    run_together,
)

SUMS = ["tp", "fp", "fn", "sum_ms", "sum_squares"]

_MARGIN_S = 10.0
_STRIP_S = 3.5
_NO_POINTS = np.empty((0, len(POINTS)))

POLARITIES = ("positive", "negative", "biphasic", "unknown")

_BIPHASIC_SHARE = 0.5  # the smaller lobe against the larger
_SMOOTHING_S = (0.02, 0.004, 0.02)  # P, QRS, T


@brief
@dataclass(frozen=True, eq=False)
class WaveStrip:
    """A few seconds of one lead, with reference and detected points that count from `start`."""

    record: str
    rhythm: str
    lead: str
    delineator: str
    calibrated: bool
    fs: float
    start: int
    signal: np.ndarray
    reference: np.ndarray
    detected: np.ndarray


@brief
@dataclass(frozen=True, eq=False)
class DelineatorRun:
    """One delineator on one record.

    `sums` has the `SUMS` of each view, lead, point and polarity. `intervals` maps each global
    interval to its beats and their mean reference and mean error in ms. `seen` keeps the record
    out of a fair ranking; `tuned` says that this delineator has learnt from it. `offered` holds
    the points that it is known to offer or that it found here, and `columns` those for which a
    user's `own` function returned a column, even an empty one.
    """

    record: str
    subject: str
    rhythm: str
    delineator: str
    seen: bool
    tuned: bool
    lead_labels: bool
    sums: pd.DataFrame
    intervals: dict[str, tuple[int, float, float]]
    failures: dict[str, str]
    strip: WaveStrip
    own: bool = False
    offered: frozenset[str] = frozenset(POINTS)
    columns: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class _Labelled:
    """The labelled part of a recording. `truth` has each lead's points, and "" the global ones."""

    recording: Recording
    start: int
    truth: dict[str, np.ndarray]
    lead_labels: bool
    every_beat: bool

    @cached_property
    def polarity(self) -> dict[str, np.ndarray]:
        """The `wave_polarities` of each entry of `truth`."""
        recording = self.recording
        return {
            name: wave_polarities(lead, self.truth[name], recording.fs)
            for name, lead in zip(recording.leads, recording.signal.T, strict=True)
        } | {"": np.full((len(self.truth[""]), 3), POLARITIES.index("unknown"))}


@checked
def run_delineators(
    record: Record,
    *,
    delineators: Iterable[DelineatorLike] = (OURS,),
    leads: Sequence[str] | None = None,
    window_ms: float = 150.0,
    on_seen_records: Sequence[str] | None = None,
    species: Species = HUMAN,
) -> list[DelineatorRun]:
    """Run and score delineators on one record. Give the results to `DelineatorComparison`.

    A delineator that crashes on a lead has missed all of its points, and the run keeps the cause.

    Parameters
    ----------
    record
        A record with reference waves. Only its labelled part, with 10 s each side, is analysed.
    delineators
        Names, functions or a choice of filters, as `delineate` takes them.
    leads
        The leads to score. None means every labelled lead.
    window_ms
        As in `score_waves`.
    on_seen_records
        The delineators to run on a record that was used in training or to choose filters.
        Such records stay out of the ranking, so a list saves time: those named then score each
        lead alone, and nothing else. None runs everything.
    species
        As in `delineate`.

    Returns
    -------
    list of DelineatorRun
        For each delineator that ran, its counts and sums of errors by lead and point.

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> record = PhantomRecord("one", {"duration": 10, "fs": 250})
    >>> (run,) = run_delineators(record, delineators=["peak"], leads=["II"])
    >>> sorted(run.offered)
    ['p_on', 'p_peak', 'r_peak', 't_off', 't_peak']
    """
    methods = [each.for_species(species) for each in resolve_all(delineators, resolve_delineator)]
    labels = [method.label for method in methods]
    for label in on_seen_records or ():
        if label not in labels:
            raise unknown("delineator in on_seen_records", label, labels)
    learnt = {method.label for method in methods if _has_learnt_from(method, record)}
    alone_only = bool(learnt) and on_seen_records is not None
    if alone_only:
        methods = [method for method in methods if method.label in (on_seen_records or ())]
    labelled = load_labelled(record, leads)
    rhythm = record.info().get("rhythm") or "not stated"
    runs = []
    for method in methods:
        views, failures, columns = _delineate(method, labelled, alone_only=alone_only)
        found = np.isfinite(np.vstack(list(views.values()))).any(axis=0)
        known = [built_in_points(method, lead) for lead in labelled.recording.leads]
        rows = [
            (view, lead, *row)
            for (view, lead), points in views.items()
            for row in _sums(labelled, lead, points, window_ms)
        ]
        # Daniel chose the filters on nearly all of LUDB, which leaves no part to hold out.
        thesis_tuned = method.label == "daniel2023" and record.database == "ludb"
        runs.append(
            DelineatorRun(
                record=record.name,
                subject=record.subject,
                rhythm=rhythm,
                delineator=method.label,
                seen=bool(learnt),
                tuned=method.label in learnt or thesis_tuned,
                lead_labels=labelled.lead_labels,
                sums=pd.DataFrame(rows, columns=["view", "lead", "point", "polarity", *SUMS]),
                intervals=_intervals(labelled, views.get(("global", ""), _NO_POINTS)),
                failures=failures,
                strip=_strip(labelled, views, record.name, rhythm, method.label),
                own=method.built_in is None,
                offered=frozenset(compress(POINTS, found)).union(*known),
                columns=frozenset(columns),
            )
        )
    return runs


def _has_learnt_from(method: Method, record: Record) -> bool:
    if method.built_in and method.label == CHOSEN:
        (choice,) = method.built_in.arguments
        if record.database == choice.database and record.name in choice.chosen_on:
            return True
        return choice.delineator == OURS and trained_on(record, "delineator")
    return method.is_ours and trained_on(record, "delineator")


def load_labelled(record: Record, leads: Sequence[str] | None) -> _Labelled:
    """Read the labelled part of a record, with a margin on each side."""
    table = record.waves()
    if table is None or table.empty:
        raise EcgError(
            f"Record {record.name} has no wave labels. Use ludb, qtdb, a phantom dataset, or "
            "records of your own with wave annotations."
        )
    by_lead = {
        standard_name(str(lead)): as_array(rows)
        for lead, rows in table.groupby(table["lead"].fillna(""), sort=False)
    }
    recording = record.read()
    if leads is not None:
        recording = recording.select(leads)
    names = [name for name in recording.leads if name in by_lead or "" in by_lead]
    if not names:
        raise EcgError(
            f"Record {record.name} has wave labels for {', '.join(by_lead)}, but not for "
            f"{', '.join(recording.leads)}. Choose leads that are labelled."
        )
    signal, fs = check_ecg(recording.select(names).signal, recording.fs)
    truth = {name: by_lead[name if name in by_lead else ""] for name in names}
    truth[""] = by_lead[""] if "" in by_lead else combine_leads(list(truth.values()), fs)
    marks = np.vstack(list(truth.values()))
    start = max(0, int(np.nanmin(marks) - _MARGIN_S * fs))
    signal = signal[start : int(np.nanmax(marks) + _MARGIN_S * fs)]
    truth = {name: points - start for name, points in truth.items()}
    return _Labelled(
        recording=replace(recording, signal=signal, leads=names),
        start=start,
        truth=truth,
        lead_labels=any(name in by_lead for name in names),
        every_beat=labels_every_beat(record, truth[""] + start),
    )


def _delineate(
    method: Method, labelled: _Labelled, *, alone_only: bool
) -> tuple[dict[tuple[str, str], np.ndarray], dict[str, str], set[str]]:
    """Return the points by view and lead, each crash's cause by lead, and the columns returned."""
    signal, fs, names = labelled.recording.signal, labelled.recording.fs, labelled.recording.leads
    failures = {}
    columns: set[str] = set()

    def attempt(where: str, work: Callable[[], Any], otherwise: Any = _NO_POINTS) -> Any:
        try:
            return work()
        except EcgError as error:
            failures[where] = str(error)
            return otherwise

    views = {
        ("alone", name): attempt(name, partial(run_alone, method, lead, fs, name, columns))
        for name, lead in zip(names, signal.T, strict=True)
    }
    if alone_only:
        return views, failures, columns
    if method.all_leads and len(names) > 1:
        views["global", ""] = attempt("all", partial(run_together, method, signal, fs, columns))
    else:
        views["global", ""] = combine_leads(list(views.values()), fs / method.scale)
    if method.is_ours and labelled.lead_labels and len(names) > 1:
        each = attempt(
            "all", partial(run_leads, method, signal, fs, names), [_NO_POINTS] * len(names)
        )
        views |= {("together", name): points for name, points in zip(names, each, strict=True)}
    return views, failures, columns


def _sums(
    labelled: _Labelled, lead: str, found: np.ndarray, window_ms: float
) -> Iterator[tuple[Any, ...]]:
    truth, fs = labelled.truth[lead], labelled.recording.fs
    for column, outcome in enumerate(outcomes(truth, found, fs, window_ms, labelled.every_beat)):
        kinds = labelled.polarity[lead][:, column // 3]
        for kind, polarity in enumerate(POLARITIES):
            errors = outcome.errors_ms[kinds[outcome.found] == kind]
            fn = np.count_nonzero(kinds[outcome.missed] == kind)
            fp = outcome.fp if polarity == "unknown" else 0  # no wave stands behind a false point
            if len(errors) or fp or fn:
                yield (
                    POINTS[column],
                    polarity,
                    len(errors),
                    fp,
                    fn,
                    errors.sum(),
                    np.square(errors).sum(),
                )


def _intervals(labelled: _Labelled, found: np.ndarray) -> dict[str, tuple[int, float, float]]:
    truth, fs = labelled.truth[""], labelled.recording.fs
    true_rows, found_rows = pair_rows(truth, found, fs)
    reference = measure_intervals(truth[true_rows], fs)
    errors = measure_intervals(found[found_rows], fs) - reference
    return {
        name: (int(both.sum()), reference[name][both].mean(), errors[name].mean())
        for name in IEC_LIMITS_MS
        if (both := errors[name].notna()).any()
    }


def _strip(
    labelled: _Labelled,
    views: dict[tuple[str, str], np.ndarray],
    record: str,
    rhythm: str,
    delineator: str,
) -> WaveStrip:
    recording = labelled.recording
    lead = "II" if "II" in recording.leads else recording.leads[0]
    truth, width = labelled.truth[lead], round(_STRIP_S * recording.fs)
    second_beat = truth[min(1, len(truth) - 1)]  # the first often lacks its P label
    start = max(0, int(np.nanmin(second_beat) - 0.2 * recording.fs))
    near = [p[abs(anchors(p) - start - width / 2) < width] for p in (truth, views["alone", lead])]
    return WaveStrip(
        record=record,
        rhythm=rhythm,
        lead=lead,
        delineator=delineator,
        calibrated=recording.calibrated,
        fs=recording.fs,
        start=labelled.start + start,
        signal=recording.lead(lead)[start : start + width].astype(np.float32),
        reference=near[0] - start,
        detected=near[1] - start,
    )


def wave_polarities(lead: np.ndarray, points: np.ndarray, fs: float) -> np.ndarray:
    """Return, for beats x (P, QRS, T), an index into `POLARITIES`.

    A wave's lobes are measured from the chord that joins its ends. A missing end is taken to
    mirror the other one about the peak.
    """
    kinds = np.full((len(points), 3), POLARITIES.index("unknown"))
    for wave, smoothing_s in enumerate(_SMOOTHING_S):
        width = max(1, round(smoothing_s * fs))
        onsets, peaks, offsets = points[:, 3 * wave : 3 * wave + 3].T
        starts = np.where(np.isnan(onsets), 2 * peaks - offsets, onsets)
        stops = np.where(np.isnan(offsets), 2 * peaks - onsets, offsets)
        for row in np.flatnonzero((starts >= 0) & (stops < len(lead)) & (stops - starts > width)):
            samples = lead[round(starts[row]) : round(stops[row]) + 1]
            smooth = np.convolve(samples, np.full(width, 1 / width), mode="valid")
            lobes = smooth - np.linspace(smooth[0], smooth[-1], len(smooth))
            up, down = lobes.max(), -lobes.min()
            if min(up, down) > _BIPHASIC_SHARE * max(up, down):
                kinds[row, wave] = POLARITIES.index("biphasic")
            elif max(up, down) > 0:
                kinds[row, wave] = POLARITIES.index("positive" if up > down else "negative")
    return kinds
