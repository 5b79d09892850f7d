"""Delineate one record under many filters, and tally the errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ecglib._arrays import bridge_gaps
from ecglib._checks import checked
from ecglib._crashes import counted
from ecglib._wording import method_name
from ecglib.errors import EcgError
from ecglib.filters import NEUROKIT_METHODS as NEUROKIT_FILTERS
from ecglib.filters import FilterChoice, apply_filter, daniel_band, daniel_choice, parse_filter
from ecglib.io import Record
from ecglib.recording import POINTS
from ecglib.stages.filter_selection._excerpts import labelled_excerpt
from ecglib.waves import (
    NEUROKIT_METHODS,
    as_array,
    at_beats,
    neurokit_peaks,
    outcomes,
    resolve_delineator,
    run_alone,
)

WINDOW_MS = 150.0
SUMS = ("tp", "fp", "fn", "total_ms", "squares", "absolute_ms", "crashes")
BASELINE, SEARCH, DANIEL = "Baseline", "Search", "Thesis"  # as the saved tables name them
_NO_BEATS = np.empty((0, len(POINTS)))


@dataclass(frozen=True, eq=False)
class Tally:
    """One record's `SUMS`, as an array of leads x candidates x points x sums."""

    subject: str
    leads: tuple[str, ...]
    candidates: tuple[str, ...]
    sums: np.ndarray


@checked
def beat_candidates(baseline: Any) -> dict[str, Any]:
    """Return the filters tried for the R peak: `baseline`, then NeuroKit2's six presets."""
    return _after(baseline, {name: name for name in NEUROKIT_FILTERS})


@checked
def point_candidates(
    baseline: Any, lowpass_hz: Sequence[float], orders: Sequence[int]
) -> dict[str, Any]:
    """Return the filters tried for the other points: `baseline`, then every band at every order.

    Each band is a zero-phase Butterworth band-pass from 0.5 Hz, as in Daniel (2023).

    Examples
    --------
    >>> list(point_candidates("neurokit", [20, 27], [2]))
    ['neurokit', '20/2', '27/2']
    """
    grid = {f"{hz:g}/{order}": daniel_band(hz, order) for hz in lowpass_hz for order in orders}
    parse_filter(list(grid.values()))
    return _after(baseline, grid)


def _after(baseline: Any, others: dict[str, Any]) -> dict[str, Any]:
    parse_filter(baseline)
    return {baseline if isinstance(baseline, str) else "baseline": baseline} | others


@checked
def score_filters(
    record: Record,
    *,
    candidates: Mapping[str, Any],
    delineator: str = "dwt_peak",
    beats_from: FilterChoice | None = None,
    leads: Sequence[str] | None = None,
    duration_s: float = 10.0,
) -> Tally:
    """Score each candidate filter in each lead of a record with wave labels.

    Without `beats_from`, each candidate is used to find the beats. With it, they are found once
    under that choice's filter for the R peak, and each candidate is used for the other points.
    """
    method = resolve_delineator(delineator)

    def find_beats(filtered: np.ndarray, fs: float, lead: str) -> np.ndarray:
        if delineator in ("dwt_peak", *NEUROKIT_METHODS):
            return as_array({"r_peak": neurokit_peaks(filtered, fs)})
        return run_alone(method, filtered, fs, lead)

    beats: dict[str, np.ndarray] = {}

    def run(samples: np.ndarray, fs: float, lead: str, spec: Any) -> np.ndarray:
        samples = bridge_gaps(samples)
        filtered = apply_filter(samples, fs, spec)
        if beats_from is None:
            return find_beats(filtered, fs, lead)
        if lead not in beats:
            cleaned = apply_filter(samples, fs, beats_from.for_point(lead, "r_peak"))
            beats[lead] = find_beats(cleaned, fs, lead)
        return at_beats(filtered, beats[lead], fs, delineator, lead)

    return _tally(record, candidates, run, leads, duration_s)


def rivals(choice: FilterChoice, baseline: Any) -> dict[str, FilterChoice]:
    """Return the baseline, the search's choice, and Daniel's if it is for the same delineator."""
    both = {BASELINE: FilterChoice(filter=baseline, delineator=choice.delineator), SEARCH: choice}
    daniel = daniel_choice()
    return both | ({DANIEL: daniel} if choice.delineator == daniel.delineator else {})


@checked
def score_choices(
    record: Record,
    *,
    choices: Mapping[str, FilterChoice],
    leads: Sequence[str] | None = None,
    duration_s: float = 10.0,
) -> Tally:
    """Score whole choices of filters on a record, by the route that `ecglib.delineate` takes."""
    methods = {}
    for name, choice in choices.items():  # a crash is reported under the method's label
        label = f"{method_name(choice.delineator)} with the {name.lower()} filters"
        label = "daniel2023" if choice == daniel_choice() else label
        methods[name] = replace(resolve_delineator(choice), label=label)

    def run(samples: np.ndarray, fs: float, lead: str, method: Any) -> np.ndarray:
        return run_alone(method, samples, fs, lead)

    return _tally(record, methods, run, leads, duration_s)


def _tally(
    record: Record,
    candidates: Mapping[str, Any],
    run: Callable[[np.ndarray, float, str, Any], np.ndarray],
    leads: Sequence[str] | None,
    duration_s: float,
) -> Tally:
    """A crash misses every point and is counted, so that a fragile filter cannot gain by it."""
    fs, excerpts = labelled_excerpt(record, leads, duration_s)
    sums = np.zeros((len(excerpts), len(candidates), len(POINTS), len(SUMS)))
    crashes: list[Exception] = []
    for row, (lead, (samples, labels, every_beat)) in enumerate(excerpts.items()):
        for column, candidate in enumerate(candidates.values()):
            try:
                with counted("delineation under a filter", own=False):
                    found, crashed = run(samples, fs, lead, candidate), False
            except Exception as error:  # a peer's or a user's delineator may raise anything
                crashes.append(error)
                found, crashed = _NO_BEATS, True
            for point, each in enumerate(outcomes(labels, found, fs, WINDOW_MS, every_beat)):
                errors = each.errors_ms
                counts = len(errors), each.fp, len(each.missed)
                sizes = errors.sum(), np.square(errors).sum(), np.abs(errors).sum()
                sums[row, column, point] = *counts, *sizes, crashed
    if len(crashes) == len(excerpts) * len(candidates):
        raise EcgError(f"The delineator failed under every filter: {crashes[0]}") from crashes[0]
    return Tally(record.subject, tuple(excerpts), tuple(candidates), sums)
