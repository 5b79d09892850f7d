"""Delineation with a filter of its own for each lead and fiducial point (Daniel 2023, 3.2.5)."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ecglib.filters import FilterChoice, apply_filter, daniel_choice
from ecglib.recording import POINTS
from ecglib.waves._delineate import run_alone
from ecglib.waves._delineators import NEUROKIT_METHODS, resolve_delineator
from ecglib.waves._dwt_peak import dwt_peak
from ecglib.waves._neurokit import delineate_at, neurokit_peaks
from ecglib.waves._points import COLUMN, as_array
from ecglib.waves._scoring import pair_rows

_thesis_choice: Callable[[], FilterChoice] = cache(daniel_choice)


def with_neurokit_filter(lead: np.ndarray, fs: float) -> np.ndarray:
    """Run DWT-Peak after NeuroKit2's cleaning, as in table 4.3 of the thesis."""
    return with_choice(lead, fs, FilterChoice(filter="neurokit"), None)


def with_thesis_filters(lead: np.ndarray, fs: float, name: str | None) -> np.ndarray:
    """Run DWT-Peak with the filters of tables 3.10 to 3.17."""
    return with_choice(lead, fs, _thesis_choice(), name)


def with_choice(lead: np.ndarray, fs: float, choice: FilterChoice, name: str | None) -> np.ndarray:
    """Find the beats under the filter of `r_peak`, then each point under its own filter."""
    name = name or "II"
    specs = {point: choice.for_point(name, point) for point in POINTS}
    distinct = {repr(spec): spec for spec in specs.values()}
    filtered = {key: apply_filter(lead, fs, spec) for key, spec in distinct.items()}
    recipes = {point: (repr(specs[point]), choice.algorithm(name, point)) for point in POINTS}

    key, algorithm = recipes["r_peak"]
    results = {}
    if algorithm in ("dwt_peak", *NEUROKIT_METHODS):
        beats = as_array({"r_peak": neurokit_peaks(filtered[key], fs)})
    else:
        beats = run_alone(resolve_delineator(algorithm), filtered[key], fs, name)
        results[key, algorithm] = beats
    for key, algorithm in recipes.values():
        if (key, algorithm) not in results:
            results[key, algorithm] = at_beats(filtered[key], beats, fs, algorithm, name)
    return np.column_stack([results[recipes[point]][:, COLUMN[point]] for point in POINTS])


def at_beats(
    filtered: np.ndarray, beats: np.ndarray, fs: float, algorithm: str, name: str
) -> np.ndarray:
    """Return an algorithm's points for the rows of `beats`."""
    if algorithm in ("dwt_peak", *NEUROKIT_METHODS):
        r_peaks = beats[:, COLUMN["r_peak"]].astype(np.int64)
        if algorithm == "dwt_peak":
            return as_array(dwt_peak(filtered, r_peaks, fs))
        return as_array(delineate_at(filtered, r_peaks, fs, algorithm))
    found = run_alone(resolve_delineator(algorithm), filtered, fs, name)
    rows, found_rows = pair_rows(beats, found, fs)
    points = np.full_like(beats, np.nan)
    points[rows] = found[found_rows]
    return points
