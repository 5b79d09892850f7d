"""One call for every delineator."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import SelfChecked, checked
from ecglib._crashes import checking_result, counted
from ecglib.beats import (
    HUMAN,
    Method,
    Species,
    check_ecg,
    live_stretches,
    on_signal,
    refuse_seconds,
    returned_positions,
    warn_if_too_fast,
)
from ecglib.errors import EcgError, unknown
from ecglib.leads import standard_name
from ecglib.recording import POINTS, Recording
from ecglib.waves._delineators import DelineatorLike, resolve_delineator
from ecglib.waves._global_points import combine_leads
from ecglib.waves._points import WAVES, anchors, as_array, as_frame


@checked
def delineate(
    signal: Any,
    fs: float,
    method: SelfChecked[DelineatorLike] = "default",
    *,
    lead: str | None = None,
    species: Species = HUMAN,
) -> pd.DataFrame:
    """Find the onset, peak and offset of each P wave, QRS complex and T wave.

    Parameters
    ----------
    signal
        One lead, or samples x leads, in mV, with NaN in gaps. Several leads give the global
        boundaries; `delineate_leads` gives those of each lead.
    fs
        Sampling rate in Hz.
    method
        A name in `DELINEATORS`; a `ecglib.filters.FilterChoice`, which filters anew for each
        point; a function; or ``"module:function"``. A function is called as
        ``function(lead, fs)`` on each unbroken stretch of each lead. It returns a table or dict
        with `r_peak` (or a QRS boundary) and any of the other columns below. Set
        ``function.all_leads = True`` to be given samples x leads, gaps included.
    lead
        The name of a single lead. Only ``daniel2023`` and a choice of filters depend on it; they
        assume II without it.
    species
        ``human``, ``dog``, ``rabbit``, ``rat``, ``mouse``, or a typical heart rate in bpm, such as
        140 for a fetus or newborn. Built-in methods then work on that heart's scale of time.
        If the complexes are too narrow and fast for the species, a warning says so, and the
        default delineator gives `r_peak` alone.

    Returns
    -------
    pandas.DataFrame
        A row per beat with the columns ``p_on p_peak p_off qrs_on r_peak qrs_off t_on t_peak
        t_off``: 0-based sample positions as floats, NaN where a wave is absent.

    Examples
    --------
    >>> from ecglib import phantom
    >>> recording = phantom.simulate(heart_rate=60, duration=10).recording
    >>> delineate(recording.lead("II"), recording.fs).shape
    (10, 9)

    References
    ----------
    Martínez, Almeida, Olmos, Rocha and Laguna (2004). A wavelet-based ECG delineator: evaluation on
    standard databases. IEEE Transactions on Biomedical Engineering 51, 570-581.

    Emrich, Gargano, Koka and Muma (2024). Physiology-informed ECG delineation based on peak
    prominence. 32nd European Signal Processing Conference, 1402-1406.

    Makowski et al. (2021). NeuroKit2: a Python toolbox for neurophysiological signal processing.
    Behavior Research Methods 53, 1689-1696.

    Daniel (2023). Validation of LoggerOne system's 5-lead ECG. Master's thesis, Universidade da
    Beira Interior.
    """
    leads, rate = check_ecg(signal, fs)
    if lead is not None and leads.shape[1] > 1:
        raise EcgError("lead names a single lead. For several, use delineate_leads(recording).")
    resolved = resolve_delineator(method).for_species(species)
    name = None if lead is None else standard_name(lead)
    if resolved.all_leads:
        points = run_together(resolved, leads, rate)
    else:
        each = [run_alone(resolved, column, rate, name) for column in leads.T]
        points = each[0] if len(each) == 1 else combine_leads(each, rate / resolved.scale)
    beats = anchors(points)
    if resolved.built_in and warn_if_too_fast(leads, rate, beats[np.isfinite(beats)], species):
        points = _believable(points, resolved)
    return as_frame(points)


@checked
def delineate_leads(
    recording: Recording, method: DelineatorLike = "default", *, species: Species = HUMAN
) -> pd.DataFrame:
    """Delineate every lead of a recording.

    The default delineator finds the beats on all leads together, so each lead has the same rows.
    Every other method sees one lead at a time.

    Parameters
    ----------
    recording
        The ECG, in mV.
    method, species
        As in `delineate`.

    Returns
    -------
    pandas.DataFrame
        A row per lead and beat: the column `lead`, then those of `delineate`.

    Examples
    --------
    >>> from ecglib import phantom
    >>> delineate_leads(phantom.simulate(heart_rate=60, duration=10).recording).shape
    (120, 10)
    """
    leads, fs = check_ecg(recording.signal, recording.fs)
    resolved = resolve_delineator(method).for_species(species)
    each = run_leads(resolved, leads, fs, recording.leads)
    beats = anchors(max(each, key=len))
    if resolved.built_in and warn_if_too_fast(leads, fs, beats[np.isfinite(beats)], species):
        each = [_believable(points, resolved) for points in each]
    table = as_frame(np.vstack(each))
    table.insert(0, "lead", np.repeat(recording.leads, [len(points) for points in each]))
    return table


def _believable(points: np.ndarray, method: Method) -> np.ndarray:
    """Keep only the beats of our network: it draws an adult's waves around narrower ones."""
    return np.where(np.array(POINTS) == "r_peak", points, np.nan) if method.is_ours else points


def run_leads(
    method: Method, leads: np.ndarray, fs: float, names: Sequence[str]
) -> list[np.ndarray]:
    """Return each lead's points, with the leads together if the method can use that."""
    if method.is_ours and len(leads):
        from ecglib.waves._network import network_delineate_leads

        return [as_array(table) for table in network_delineate_leads(*method.as_adult(leads, fs))]
    return [run_alone(method, lead, fs, name) for lead, name in zip(leads.T, names, strict=True)]


def run_together(
    method: Method, leads: np.ndarray, fs: float, columns: set[str] | None = None
) -> np.ndarray:
    """Return the points of a method that takes all leads at once. See `run_alone` for `columns`."""
    return _call(method, leads, fs, None, columns) if len(leads) else np.empty((0, len(POINTS)))


def run_alone(
    method: Method, lead: np.ndarray, fs: float, name: str | None, columns: set[str] | None = None
) -> np.ndarray:
    """Return the points of one lead, as beats x 9.

    The points for which a user's function returned a column are added to `columns`.
    """
    if method.all_leads:
        return run_together(method, lead[:, None], fs, columns)
    found = [np.empty((0, len(POINTS)))]
    for start, stretch in live_stretches(lead, fs):
        points = _call(method, stretch, fs, name, columns)
        original = lead[start : start + len(stretch)]
        centres = anchors(points)
        points = points[np.isnan(centres) | on_signal(centres, original, fs)]
        points[~on_signal(points, original, fs)] = np.nan
        found.append(start + points[~np.isnan(points).all(axis=1)])
    return np.vstack(found)


def _call(
    method: Method, signal: np.ndarray, fs: float, lead: str | None, columns: set[str] | None
) -> np.ndarray:
    with counted(str(method), own=not method.built_in):
        returned = method(signal, fs, lead)
        if method.built_in:
            points = as_array(returned)
            points[(points < 0) | (points > len(signal) - 1)] = np.nan
        else:
            with checking_result(method.function):
                points = _checked(returned, method, len(signal))
                refuse_seconds(anchors(points), method, len(signal), fs)
            if columns is not None:
                columns.update(point for point in POINTS if point in returned)
    centres = anchors(points)
    when = np.where(np.isnan(centres), np.fmin.reduce(points, axis=1), centres)
    return points[np.argsort(when, kind="stable")]


def _checked(returned: Any, method: Method, length: int) -> np.ndarray:
    wanted = f"Return a table or dict with a row per beat and the columns {', '.join(POINTS)}."
    if not isinstance(returned, pd.DataFrame | Mapping):
        raise EcgError(f"The {method} returned {type(returned).__name__}. {wanted}")
    if len(returned) == 0:
        return np.empty((0, len(POINTS)))
    absent = [point for point in POINTS if point not in returned]
    for name in map(str, returned):
        misspelt = name not in POINTS and get_close_matches(name.lower(), absent, n=1, cutoff=0.7)
        if misspelt and name.lower()[0] == misspelt[0][0] and name.lower() != "q_peak":
            raise EcgError(f"In the result of the {method}: {unknown('column', name, POINTS)}")
    if not any(point in returned for point in WAVES["QRS"]):
        raise EcgError(f"The {method} returned {list(returned)}, with no r_peak. {wanted}")
    columns = {
        point: returned_positions(returned[point], method, length, point)
        for point in POINTS
        if point in returned
    }
    sizes = {point: len(values) for point, values in columns.items()}
    if len(set(sizes.values())) > 1:
        raise EcgError(
            f"The {method} returned columns of unequal length, {sizes}. "
            "Give each one value per beat, and NaN where the wave is absent."
        )
    return as_array(columns)
