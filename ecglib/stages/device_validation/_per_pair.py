"""From one pair of recordings to its paired measurements."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from ecglib._arrays import spread, touches
from ecglib._checks import Signed, check_number, checked
from ecglib.beats import lead_quality, poor_stretches
from ecglib.errors import EcgError, unknown
from ecglib.filters import FilterChoice
from ecglib.leads import FRANK, STANDARD, standard_name
from ecglib.recording import Recording
from ecglib.stages.device_validation import _exclusions as rules
from ecglib.stages.device_validation import _rhythm_pair
from ecglib.stages.device_validation._comparison import Comparison, Progress
from ecglib.stages.device_validation._devices import way_out
from ecglib.stages.device_validation._events import Event
from ecglib.stages.device_validation._lead_measures import Signal, measure_lead
from ecglib.stages.device_validation._pairs import Pair
from ecglib.stages.device_validation._parameter_types import Judge, Quality
from ecglib.sync import (
    BY_RHYTHM,
    IDENTICAL,
    SAME_VIEW,
    Synchronisation,
    align,
    ecg_rhythm,
    find_clock,
    named_leads,
)

OTHER_LEAD = "the devices are not known to record the same lead"
RHYTHM_ASKED = "that was asked for"

_TRACE_POINTS = 300
_SURELY_INVERTED = 0.8
_NO_SPANS = np.empty((0, 2))


@checked
def compare_pair(
    pair: Pair,
    *,
    leads: Sequence[str] | None = None,
    lead_map: Mapping[str, str] | None = None,
    near_s: Signed = 0.0,
    quality: Quality = "reference",
    delineator: str | Callable[..., Any] | FilterChoice = "default",
    delineate_minutes: int | None = 120,
    qtc: str = "fridericia",
    judge: Judge = "auto",
    events: Sequence[Event] = (),
    epoch_s: float = 5.0,
    window_s: float = 300.0,
    trust_clocks: bool = False,
) -> Comparison:
    """Align a pair, measure each device on its own, and pair the measurements.

    Parameters
    ----------
    pair
        From `list_pairs`, `read_pairs` or `virtual_pairs`.
    leads
        The leads to compare, by the reference's names. By default, all that the devices share.
    lead_map, near_s
        As in `synchronise`.
    quality
        Whose poor stretches are left out. ``reference`` holds the test device to account for its
        own noise; ``both`` suits a device that discards such stretches itself.
    delineator
        A `method` of `ecglib.delineate`.
    delineate_minutes
        If the devices share over twice as many minutes, waves are measured on this many, evenly
        spread. RR and the counts of beats always use all. None delineates everything.
    qtc
        One of `ecglib.waves.QTC_FORMULAS`.
    judge
        ``auto`` judges waves only if both devices are known to record the same lead. ``rhythm``
        never judges them, and ``all`` always.
    events
        From `read_events`. Only the time in a condition then counts.
    epoch_s, window_s
        The length of an epoch of heart rate, and about that of a window of HRV.
    trust_clocks
        Where intervals cannot prove that the heart is the same, go by the stamps or `near_s`.

    Returns
    -------
    Comparison
        The pair's clock and counts in `summary`, and its measurements. `Cohort` joins them.

    Notes
    -----
    Daniel (2023) removed doubtful points and outliers by eye. Here no beat is left out for
    disagreeing, and intervals stay as each device's own clock measured them.

    Examples
    --------
    >>> compare_pair(list_pairs("clinic.edf", "strap.csv")[0]).summary  # doctest: +SKIP
    """
    if quality not in get_args(Quality):
        raise unknown("quality rule", quality, get_args(Quality))
    if delineate_minutes is not None:
        check_number("delineate_minutes", delineate_minutes, 1, whole=True)
    check_number("epoch_s", epoch_s, 1)
    check_number("window_s", window_s, 10)
    reference, test = pair.devices()
    work = Progress(pair, reference, test, events, epoch_s, window_s)
    for role, device in (("reference", reference), ("test", test)):
        work.notes += [f"{role.title()}: {note}{way_out(role, note)}" for note in device.data.notes]
        if device.review:
            work.notes.append(
                f"{role.title()}: The beats are its reviewed labels, {device.review.note}. "
                f"{np.diff(device.marked_s).sum():.1f} s that are marked as bad count as poor."
            )
    rated = {"none": 0, "reference": 1, "both": 2}[quality]
    if not isinstance(reference.data, Recording) or not isinstance(test.data, Recording):
        return _compare_rhythms(work, leads, near_s, rated, trust_clocks)
    waves = {"delineator": delineator, "delineate_minutes": delineate_minutes, "qtc": qtc}
    return _compare_ecgs(
        work, reference.data, test.data, leads, lead_map or {}, near_s, rated, judge, waves
    )


def _compare_rhythms(
    work: Progress, leads: Sequence[str] | None, near_s: float, rated: int, trust_clocks: bool
) -> Comparison:
    rhythms, poor = [], []
    for number, (role, device) in enumerate((("reference", work.reference), ("test", work.test))):
        data, spans = device.data, _NO_SPANS
        if isinstance(data, Recording):
            ecg = _only(data, list(leads)) if leads and role == "reference" else data
            data = ecg_rhythm(role, ecg, device.review)
            beats = pd.Series(data.times_s) if number < rated else None
            spans = _common([_poor(ecg, lead, beats) for lead in ecg.leads])
            gaps = rules.gaps_s(np.isnan(ecg.signal).all(axis=1), ecg.fs)
            spans = np.concatenate([spans, gaps]) if role == "reference" else spans
        rhythms.append(replace(data, start_clock_s=device.start_clock_s))
        poor.append(np.concatenate([spans, device.marked_s]))
    reference, test = rhythms
    found = align(reference, test, near_s, trust_clocks=trust_clocks)
    work.notes += found.notes
    own = reference.times_s[0], reference.times_s[-1]
    shared = max(own[0], found.test_s[0]), min(own[1], found.test_s[-1])
    work.cut(own, shared, found.clock.offset_s)
    sides: list[Any] = [
        _rhythm_pair.own_series(reference, reference.times_s, poor[0]),
        _rhythm_pair.own_series(test, found.test_s, poor[1]),
    ]
    timeline, results = None, []
    if "rate" not in (reference.kind, test.kind):
        timeline = work.in_conditions(_rhythm_pair.lay_out_rhythms(reference, test, found, poor))
        results = [_rhythm_pair.measure_intervals(timeline, reference, sides, found)]
    fit, ends = found.clock, np.array([-1, 1])
    clock = _clock(
        found.method,
        shared,
        np.append(fit.offset_s, fit.offset_s + ends * fit.offset_margin_s),
        1e6 * np.append(found.scale, found.scale + ends * found.scale_margin),
        found.method != BY_RHYTHM,
        1000 * fit.scatter_s,
        len(fit.jumps),
    )
    # Late stamps would show the phone's delays, and not the device's clock.
    own_clocks = found.method == BY_RHYTHM and "stamps" not in (reference.timing, test.timing)
    some = spread(len(found.rows), _TRACE_POINTS * own_clocks)
    x, y = reference.times_s[found.rows[some]], test.times_s[found.columns[some]]
    trace = np.column_stack([x - shared[0], 1000 * (y - x - (y - x)[:1].sum())])
    return work.finish(clock, trace, timeline, results, [sides])


def _compare_ecgs(
    work: Progress,
    reference: Recording,
    test: Recording,
    leads: Sequence[str] | None,
    lead_map: Mapping[str, str],
    near_s: float,
    rated: int,
    judge: Judge,
    waves: dict[str, Any],
) -> Comparison:
    reference, test, named, left_out = _chosen(reference, test, leads, lead_map)
    sync = find_clock(reference, test, named, near_s, (work.reference.review, work.test.review))
    work.notes += [*sync.notes, *left_out]
    end = sync.offset_s + (test.duration_s - sync.jumps["size_ms"].sum() / 1000) / (
        1 + sync.drift_ppm / 1e6
    )
    shared = max(0.0, sync.offset_s), min(reference.duration_s, end)
    work.cut((0.0, reference.duration_s), shared, sync.offset_s)

    views = list(sync.leads.itertuples())
    beats = {key: sync.beats[key] for key in ("reference_s", "test_s")[:rated]}
    theirs_poor = [_poor(reference, view.reference, beats.get("reference_s")) for view in views]
    ours_poor = [_poor(test, view.test, beats.get("test_s")) for view in views]
    theirs_poor = [np.concatenate([spans, work.reference.marked_s]) for spans in theirs_poor]
    ours_poor = [np.concatenate([spans, work.test.marked_s]) for spans in ours_poor]
    timeline = rules.lay_out(sync, reference, test, [_common(theirs_poor), _common(ours_poor)])
    timeline = work.in_conditions(timeline)
    tied = {standard_name(lead) for lead in lead_map}
    if work.pair.test_recorder or (leads and len(reference.leads) == 1):
        tied = set(test.leads)
    results, series = [], []
    for view, *poor in zip(views, theirs_poor, ours_poor, strict=True):
        inverted = bool(view.inverted and view.correlation >= _SURELY_INVERTED)
        ours = -test.lead(view.test) if inverted else test.lead(view.test)
        standard = view.test in (*STANDARD, *FRANK) or re.fullmatch(r"MLI{1,3}", view.test)
        known = (
            view.test in tied or (standard and not view.inferred) or view.correlation >= IDENTICAL
        )
        judged = judge == "all" or (judge == "auto" and bool(known))
        alike = judged or not view.inferred or view.correlation >= SAME_VIEW
        result, own = measure_lead(
            timeline,
            Signal(reference.lead(view.reference), reference.fs, poor[0]),
            Signal(ours, test.fs, poor[1]),
            normal=np.asarray(sync.normal),
            drift=sync.drift_ppm / 1e6,
            shapes=alike,
            amplitudes=alike and reference.calibrated and test.calibrated,
            **waves,
        )
        about = {
            "lead": view.test if view.inferred else view.reference,
            "test_lead": view.test,
            "reference_lead": view.reference,
            "inferred": view.inferred,
            "inverted": inverted,
            "mean_beat_r": view.correlation,
            "not_comparable": "" if judged else RHYTHM_ASKED if judge == "rhythm" else OTHER_LEAD,
        }
        results.append(replace(result, about=about))
        series.append(own)
        work.notes += _lead_notes(view, inverted, judged or judge == "rhythm")
    for role, recording in (("reference", reference), ("test", test)):
        if not recording.calibrated and not all(r.about["not_comparable"] for r in results):
            work.notes.append(
                f"ST level, R amplitude and gain are not assessed without the {role} device's "
                f"unit (--{role}-units)."
            )
    clock = _clock(
        BY_RHYTHM,
        shared,
        (sync.offset_s, *sync.offset_ci),
        (sync.drift_ppm, *sync.drift_ci),
        sync.ambiguous,
        sync.scatter_ms,
        len(sync.jumps),
    )
    return work.finish(clock, _trace(sync), timeline, results, series)


def _chosen(
    reference: Recording, test: Recording, leads: Sequence[str] | None, lead_map: Mapping[str, str]
) -> tuple[Recording, Recording, dict[str, str], list[str]]:
    """Keep the leads to compare, and say which of the test device's had no partner."""
    try:
        named = named_leads(reference, test, lead_map)
    except EcgError as error:
        raise EcgError(
            f"{error} Write each --lead (or lead_map entry) as TEST=REFERENCE."
        ) from error
    wanted = [standard_name(lead) for lead in ([leads] if isinstance(leads, str) else leads or ())]
    if not named:
        return _only(reference, wanted or reference.leads), test, named, []
    if lacking := [lead for lead in wanted if lead not in named.values()]:
        raise EcgError(
            f"Lead {', '.join(lacking)} is not on both devices. The reference has "
            f"{', '.join(reference.leads)} and the test has {', '.join(test.leads)}. Tie "
            "different names together with --lead TEST=REFERENCE, or the parameter lead_map."
        )
    alone = [] if wanted else [lead for lead in test.leads if lead not in named]
    notes = [f"Test lead {', '.join(alone)} has no namesake in the reference, and was left out."]
    named = {ours: theirs for ours, theirs in named.items() if not wanted or theirs in wanted}
    if len(set(named.values())) < len(named):
        raise EcgError(f"Two test leads go with one reference lead in {named}. Compare each alone.")
    theirs = _only(reference, list(named.values()))
    return theirs, _only(test, list(named)), named, notes if alone else []


def _only(recording: Recording, leads: Sequence[str]) -> Recording:
    return recording if list(leads) == list(recording.leads) else recording.select(leads)


def _poor(recording: Recording, lead: str, beats_s: pd.Series | None) -> np.ndarray:
    """Return a lead's poor stretches, or none if its device's beats are not given."""
    if beats_s is None:
        return np.empty((0, 2))
    beats = np.unique(np.round(beats_s.dropna() * recording.fs).astype(int))
    table = lead_quality(recording.lead(lead), recording.fs, beats=beats)
    return poor_stretches(table.assign(lead=lead))


def _common(spans: list[np.ndarray]) -> np.ndarray:
    """Return the stretches that lie in a span of every lead."""
    edges = np.unique(np.concatenate(spans))
    pieces = np.column_stack([edges[:-1], edges[1:]])
    middles = pieces.mean(axis=1)
    return pieces[np.all([touches(middles, middles, s) for s in spans], axis=0)]


def _lead_notes(view: Any, inverted: bool, settled: bool) -> list[str]:
    notes = []
    if inverted:
        notes.append(f"Test lead {view.test} is upside down, and was turned over.")
    if view.inferred:
        notes.append(
            f"No lead names match, so test lead {view.test} was compared with the reference lead "
            f"most like it, {view.reference}."
        )
    if not settled:
        notes.append(
            f"Nothing shows that test lead {view.test} and reference lead {view.reference} are the "
            "same lead, and waves differ between leads even on one device. If the electrodes were "
            f"side by side, say so with --lead {view.test}={view.reference}, or use --judge all."
        )
    return notes


def _clock(
    method: str,
    shared: tuple[float, float],
    offset_s: Any,
    drift_ppm: Any,
    ambiguous: bool,
    scatter_ms: float,
    jumps: int,
) -> dict[str, Any]:
    """Return the clock's columns of the summary. Offset and drift come with their intervals."""
    return {
        "overlap_s": float(shared[1] - shared[0]),
        "aligned_by": method,
        **dict(zip(("offset_s", "offset_low", "offset_high"), offset_s, strict=True)),
        "ambiguous": ambiguous,
        **dict(zip(("drift_ppm", "drift_low", "drift_high"), drift_ppm, strict=True)),
        "scatter_ms": scatter_ms,
        "jumps": jumps,
    }


def _trace(sync: Synchronisation) -> np.ndarray:
    both: pd.DataFrame = sync.beats.dropna().iloc[1:-1]  # an end may cut the outermost
    x, y = both.to_numpy()[spread(len(both), _TRACE_POINTS)].T
    start = max(sync.offset_s, 0)
    return np.column_stack([x - start, 1000 * (y - sync.to_test(start) - (x - start))])
