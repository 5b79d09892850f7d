"""Run several detectors on one record, and keep what a comparison needs."""

import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecglib._arrays import true_runs
from ecglib._brief import brief
from ecglib._checks import checked
from ecglib._crashes import counting_calls
from ecglib.beats import (
    HUMAN,
    LOWEST_FS,
    OURS,
    BeatScore,
    Method,
    MethodLike,
    Species,
    as_labels,
    check_ecg,
    detect_beats,
    is_live,
    poincare_deviation,
    resolve_all,
    resolve_detector,
    run_detector,
    score_beats,
    time_scale,
    trained_on,
)
from ecglib.errors import EcgError
from ecglib.io import Record, review_note
from ecglib.recording import Recording

_STRIP_S = 8.0
_OPENING_S = 10.0
_FEWEST_SHOWN = 4


@brief
@dataclass(frozen=True, eq=False)
class ErrorStrip:
    """The seconds of a record in which a detector errs most. Positions count from `start`."""

    record: str
    detector: str
    lead: str
    calibrated: bool
    fs: float
    start: int
    signal: np.ndarray
    reference: np.ndarray
    detected: np.ndarray
    missed: np.ndarray
    false: np.ndarray

    @property
    def errors(self) -> int:
        """Missed plus false beats in the strip."""
        return len(self.missed) + len(self.false)


class Tally(NamedTuple):
    """The sums of a `BeatScore`, which add up over records and take no room."""

    tp: int
    fp: int
    fn: int
    sum_ms: float
    sum_squares: float


@brief
@dataclass(frozen=True, eq=False)
class DetectorRun:
    """One detector on one record. After a crash, `failure` is its cause and `beats` is empty.

    `resampled_fs` is the rate at which the detector ran, if that was not the record's. `seeded`
    says that the labels began as the default detector's beats.
    """

    record: str
    subject: str
    detector: str
    lead: str
    fs: float
    duration_s: float
    seen: bool
    beats: np.ndarray
    cpu_s: float
    failure: str
    poincare_ms: float
    tally: Tally | None
    by_class: dict[str, tuple[int, int]]
    strip: ErrorStrip | None
    resampled_fs: float | None = None
    seeded: bool = False


@checked
def run_detectors(
    record: Record,
    *,
    detectors: Iterable[MethodLike] = (OURS,),
    lead: str = "first",
    window_ms: float = 150.0,
    start_s: float = 0.0,
    species: Species = HUMAN,
) -> list[DetectorRun]:
    """Run and score detectors on one record. Give the results to `DetectorComparison`.

    A detector that crashes has missed every beat of the record, and its run keeps the cause.

    Parameters
    ----------
    record
        A record of a dataset. Without reference beats it gets the Poincaré deviation only.
    detectors
        Names or functions, as `detect_beats` takes them.
    lead
        A lead's name, ``first`` for the first that is not flat, or ``all``.
    window_ms, start_s
        As in `score_beats`.
    species
        As in `detect_beats`.

    Returns
    -------
    list
        For each detector, its `beats`, its counts (`tally`), its CPU time and any `failure`.

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> (run,) = run_detectors(PhantomRecord("sinus", {"fs": 250}), detectors=["kujala2023"])
    >>> run.tally.tp, run.tally.fp, run.tally.fn
    (10, 0, 0)
    """
    methods = [each.for_species(species) for each in resolve_all(detectors, resolve_detector)]
    recording = record.read()
    if lead not in ("first", "all"):
        recording = recording.select([lead])
    leads, fs = check_ecg(recording.signal, recording.fs)
    first = next((column for column, samples in enumerate(leads.T) if is_live(samples)), 0)
    signal, name = leads[:, first], recording.leads[first]
    labels, unscored = record.beats(), record.unscored()
    if labels is not None and start_s >= recording.duration_s:
        raise EcgError(
            f"Record {record.name} lasts {recording.duration_s:g} s, so nothing is left to score "
            f"after start_s={start_s:g}. Lower start_s."
        )
    gaps = true_runs(~np.isfinite(signal))
    trained = any(method.is_ours for method in methods) and trained_on(record)
    note = review_note(record)

    runs = []
    for method in methods:
        together = lead == "all" and method.all_leads
        beats, cpu_s, failure = _timed(method, leads if together else signal[:, None], fs)
        tally, by_class, strip = None, {}, None
        if labels is not None:
            score = score_beats(
                labels, beats, fs, window_ms=window_ms, start_s=start_s, unscored=unscored
            )
            errors, by_class = score.errors_ms, score.by_class
            tally = Tally(score.tp, score.fp, score.fn, errors.sum(), np.square(errors).sum())
            if window := _worst_window(score, len(signal), fs):
                marks = (as_labels(labels)[0], beats, score.missed, score.false)
                shown = [m[(m >= window.start) & (m < window.stop)] - window.start for m in marks]
                source = (record.name, method.label, name, recording.calibrated, fs, window.start)
                strip = ErrorStrip(*source, signal[window].astype(np.float32), *shown)
        runs.append(
            DetectorRun(
                record=record.name,
                subject=record.subject,
                detector=method.label,
                lead="all" if together else name,
                fs=fs,
                duration_s=recording.duration_s,
                seen=trained,
                beats=beats,
                cpu_s=cpu_s,
                failure=failure,
                poincare_ms=poincare_deviation(beats, fs, gaps=gaps),
                tally=tally,
                by_class=by_class,
                strip=strip,
                resampled_fs=None if method.working_fs(fs) == fs else method.working_fs(fs),
                seeded=bool(note and note.by_detector),
            )
        )
    return runs


def opening(
    record: Record, lead: str = "first", species: Species = HUMAN
) -> tuple[Recording, pd.DataFrame]:
    """Return the first ten beats or so of one lead, and their labels, for the walk-through.

    The lead is the one named if the record has it, and else the first that is not flat.
    """
    if (labels := record.beats()) is None:
        raise EcgError(f"Record {record.name} has no labelled beats. Choose another.")
    strip = record.read().crop(0, _OPENING_S / time_scale(species))
    labels = labels[labels["sample"] < len(strip.signal)]
    with suppress(EcgError):
        strip = strip.select([lead])
    whole = [n for n in strip.leads if is_live(strip.lead(n)) and np.isfinite(strip.lead(n)).all()]
    if not whole or len(labels) < _FEWEST_SHOWN or strip.fs < LOWEST_FS * time_scale(species):
        raise EcgError(f"The start of record {record.name} shows too few beats. Choose another.")
    return strip.select(whole[:1]), labels


def _timed(method: Method, leads: np.ndarray, fs: float) -> tuple[np.ndarray, float, str]:
    if method.built_in:
        _warm_up(method.label)
    started = time.process_time()
    try:
        return run_detector(method, leads, fs), time.process_time() - started, ""
    except EcgError as error:
        return np.empty(0, dtype=np.int64), np.nan, str(error)


@cache
def _warm_up(detector: str) -> None:
    """Pay for imports and model loading once, outside the timed call."""
    with suppress(EcgError), counting_calls():  # apart from the calls on the record
        detect_beats(np.tile(np.bartlett(250) ** 20, 8), 250, detector)


def _worst_window(score: BeatScore, length: int, fs: float) -> slice | None:
    errors = np.sort(np.r_[score.missed, score.false])
    errors = errors[errors < length]
    if len(errors) == 0:
        return None
    width = round(_STRIP_S * fs)
    ends = np.searchsorted(errors, errors + 0.9 * width)
    first = np.argmax(ends - np.arange(len(errors)))
    middle = int(errors[first] + errors[ends[first] - 1]) // 2
    start = max(0, min(middle - width // 2, length - width))
    return slice(start, start + width)
