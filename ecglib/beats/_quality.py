"""Signal quality, window by window and lead by lead."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal as sps
from scipy.special import expit

from ecglib._arrays import bridge_gaps, ratio, true_runs
from ecglib._checks import as_leads, check_number, checked
from ecglib.beats._detect import check_ecg, run_detector
from ecglib.beats._detectors import resolve_detector
from ecglib.beats._network import network_beats
from ecglib.beats._scoring import match_beats
from ecglib.beats._species import (
    HUMAN,
    LOWEST_FS,
    Species,
    adult_fs,
    time_scale,
    warn_if_too_fast,
    without_hum,
)
from ecglib.errors import EcgError, unknown
from ecglib.leads import standard_name
from ecglib.recording import Recording

__all__ = ["best_lead", "poor_stretches", "signal_quality"]

INDICES = ("kurtosis", "spectral_ratio", "agreement", "correlation", "confidence")
USABLE = 0.5
HEAVY_ARTEFACT_DB = 5.0  # the SNR that Pyysing (2018) calls high noise

# The weights of `predictors`, as printed by tools/fit_signal_quality.py.
_WEIGHTS = np.array([-9.091, -0.174, -1.247, -1.017, -0.633, -1.967])

# Of the fast detectors, it is the least often fooled by clean P and T waves.
_SECOND_DETECTOR = "mellestrand2017"
_WORK_FS = 125.0
_LOW_HZ = 0.67
_NO_ARTEFACT = 1e-6  # of the signal's power; less is rounding error
_SHORTEST_WINDOW_S = 2.0
_CHUNK_S, _MARGIN_S = 3600.0, 5.0
_MOST_DEAD = 0.2  # share of a window that may be missing or flat
_FLAT_S = 2.0
_BEAT_S = (-0.15, 0.25)
_NEIGHBOURS = 6
_FAST_BPM = 160.0  # beyond this, the second detector is also run in slow motion


@checked
def signal_quality(
    recording: Recording, *, window_s: float = 10.0, species: Species = HUMAN, artefact: Any = None
) -> pd.DataFrame:
    """Rate each window of each lead.

    Parameters
    ----------
    recording
        The ECG. No index depends on amplitude or polarity, so raw counts will do.
    window_s
        Window length in seconds. A remainder under half a window joins the last one.
    species
        As in `detect_beats`. The indices' bands and spans follow its scale of time.
    artefact
        What inertial sensors predict of the recording, from `ecglib.motion.predict_artefact`:
        samples x leads, in the recording's unit. A window is then also poor if that artefact lies
        within 5 dB of the rest of the signal, even where its beats can still be found.

    Returns
    -------
    pandas.DataFrame
        A row per lead and window, with `lead`, `start_s`, `stop_s` and:

        - `kurtosis`: Pearson's, of the signal above 0.67 Hz; 3 for Gaussian noise.
        - `spectral_ratio`: power at 5-15 Hz over power at 5-40 Hz.
        - `agreement`: F1 (0 to 1) between the default detector and one of Shannon energy.
        - `correlation`: mean correlation of each beat with its template.
        - `confidence`: mean of `beat_confidence`.
        - `quality`: the five in one, 0 to 1: the modelled chance that a QRS detector makes no
          error in 10 s of such signal. It is 0 where over a fifth of the window is missing or
          flat, or where no beat is found. From 0.5 up a window counts as usable.

        With `artefact` there are two more columns. `sensed_snr_db` is the power of the rest over
        that of the artefact, above 0.67 Hz, and is infinite where the sensors predict nothing.
        `ecg_quality` is the quality without sensors. `quality` is then the lower of that and
        ``1 / (1 + 10 ** ((5 - sensed_snr_db) / 10))``.

    Notes
    -----
    Kurtosis and spectral ratio are NeuroKit2's kSQI and pSQI, computed for all windows at once.
    A beat's template is the window's mean beat or the most similar of its twelve neighbours,
    whichever fits better, so that repeated ectopic beats do not pass for noise.

    References
    ----------
    Li, Mark and Clifford (2008). Robust heart rate estimation from multiple asynchronous noisy
    sources using signal quality indices and a Kalman filter. Physiological Measurement 29, 15-32.
    doi:10.1088/0967-3334/29/1/002

    Orphanidou et al. (2015). Signal-quality indices for the electrocardiogram and
    photoplethysmogram: derivation and applications to wireless monitoring. IEEE Journal of
    Biomedical and Health Informatics 19, 832-838. doi:10.1109/JBHI.2014.2338351

    Zhao and Zhang (2018). SQI quality evaluation mechanism of single-lead ECG signal based on
    simple heuristic fusion and fuzzy comprehensive evaluation. Frontiers in Physiology 9, 727.
    doi:10.3389/fphys.2018.00727

    Examples
    --------
    >>> from ecglib import phantom
    >>> table = signal_quality(phantom.simulate(duration=20).recording.select(["II"]))
    >>> (table.quality > 0.5).tolist()
    [True, True]
    """
    signal, fs = check_ecg(recording.signal, recording.fs)
    sensed = None if artefact is None else as_leads(artefact, "artefact")
    if sensed is not None and sensed.shape != signal.shape:
        raise EcgError(
            f"The artefact has {len(sensed)} samples of {sensed.shape[1]} leads, and the recording "
            f"{len(signal)} of {signal.shape[1]}. Give predict_artefact the same recording."
        )
    tables = []
    for column, (name, lead) in enumerate(zip(recording.leads, signal.T, strict=True)):
        table = lead_quality(lead, fs, window_s=window_s, species=species).assign(lead=name)
        table = table[["lead", "start_s", "stop_s", *INDICES, "quality"]]
        tables.append(
            table if sensed is None else with_artefact(table, lead, sensed[:, column], fs)
        )
    return pd.concat(tables, ignore_index=True)


@checked
def best_lead(quality: pd.DataFrame) -> str:
    """Name the lead with the highest mean quality in a table from `signal_quality`.

    Parameters
    ----------
    quality
        A table with the columns `lead` and `quality`.

    Returns
    -------
    str
        The lead's name. Of equals, the first wins.

    Examples
    --------
    >>> best_lead(pd.DataFrame({"lead": ["I", "II"], "quality": [0.4, 0.9]}))
    'II'
    """
    return str(quality.groupby("lead", sort=False)["quality"].mean().idxmax())


@checked
def poor_stretches(
    quality: pd.DataFrame, *, lead: str | None = None, threshold: float = USABLE
) -> np.ndarray:
    """Return the (start, stop) in seconds of each run of windows below a quality threshold.

    Parameters
    ----------
    quality
        A table from `signal_quality`.
    lead
        The lead to judge by; the best lead if not given.
    threshold
        Windows with a lower quality (0 to 1) are poor.

    Returns
    -------
    numpy.ndarray
        Stretches x 2, in time order.

    Examples
    --------
    >>> windows = {"lead": "II", "start_s": [0, 10, 20], "stop_s": [10, 20, 30]}
    >>> poor_stretches(pd.DataFrame(windows | {"quality": [0.9, 0.2, 0.1]})).tolist()
    [[10.0, 30.0]]
    """
    check_number("threshold", threshold, 0, 1)
    name = best_lead(quality) if lead is None else standard_name(lead)
    rows = quality[quality["lead"] == name]
    if rows.empty:
        raise unknown("lead", lead, quality["lead"].unique())
    poor = rows[rows["quality"] < threshold].sort_values("start_s")
    start, stop = poor["start_s"].to_numpy(float), poor["stop_s"].to_numpy(float)
    breaks = start[1:] > stop[:-1]
    return np.c_[np.r_[start[:1], start[1:][breaks]], np.r_[stop[:-1][breaks], stop[-1:]]]


def lead_quality(
    lead: np.ndarray,
    fs: float,
    *,
    window_s: float = 10.0,
    beats: np.ndarray | None = None,
    confidence: np.ndarray | None = None,
    species: Species = HUMAN,
) -> pd.DataFrame:
    """Rate one lead. The correlation is that of `beats`, or else of the default detector's.

    A caller that has both results of `network_beats` saves running it again by passing them.
    """
    edges = _window_edges(len(lead), fs, window_s)
    step, margin = math.ceil(_CHUNK_S / window_s), round(_MARGIN_S * fs)
    scale, parts = time_scale(species), []
    for first in range(0, len(edges) - 1, step):
        own = edges[first : first + step + 1]
        start, stop = max(own[0] - margin, 0), own[-1] + margin
        chunk = np.asarray(lead[start:stop], dtype=float)
        rate = adult_fs(fs, scale)
        chunk = without_hum(chunk, fs, scale)
        inside = slice(None) if beats is None else (beats >= start) & (beats < stop)
        if beats is not None and confidence is not None:
            found, sure = beats[inside] - start, confidence[inside]
        else:
            found, sure = network_beats(chunk[:, None], rate)
        if beats is None:
            warn_if_too_fast(chunk[:, None], fs, found, species)
        given = found if beats is None else beats[inside] - start
        parts.append(_indices(chunk, rate, own - start, found, sure, given))
    table = pd.DataFrame(np.vstack(parts), columns=INDICES)
    table["quality"] = np.nan_to_num(expit((predictors(table) * _WEIGHTS).sum(axis=1)))
    return table.assign(start_s=edges[:-1] / fs, stop_s=edges[1:] / fs)


def with_artefact(
    windows: pd.DataFrame, lead: np.ndarray, artefact: np.ndarray, fs: float
) -> pd.DataFrame:
    """Cap the quality of a lead's windows by the SNR that a known artefact leaves in each."""
    edges = np.append(np.rint(windows["start_s"].to_numpy() * fs).astype(int), len(lead))
    known = np.isfinite(lead) & np.isfinite(artefact)
    sections = sps.butter(2, _LOW_HZ, "highpass", fs=fs, output="sos")
    rest, noise = (
        _sums(known * sps.sosfiltfilt(sections, bridge_gaps(part)) ** 2, edges)
        for part in (lead - artefact, artefact)
    )
    # The filter smears an artefact into the windows beside it, which have none.
    noise[_sums(known & (artefact != 0), edges) == 0] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        snr_db = np.where(noise > _NO_ARTEFACT * rest, 10 * np.log10(rest / noise), np.inf)
    cap = expit((snr_db - HEAVY_ARTEFACT_DB) * np.log(10) / 10)
    alone = windows["quality"]
    return windows.assign(quality=np.minimum(alone, cap), sensed_snr_db=snr_db, ecg_quality=alone)


def predictors(table: pd.DataFrame) -> np.ndarray:
    """Return the terms of the logistic model: a constant, and one for each index."""
    return np.column_stack(
        [
            np.ones(len(table)),
            np.log(table["kurtosis"].clip(3, 20)),
            table["spectral_ratio"],
            np.log(1.02 - table["agreement"]),
            np.log(1.005 - table["correlation"]),
            np.log(1.02 - table["confidence"]),
        ]
    )


def _window_edges(length: int, fs: float, window_s: float) -> np.ndarray:
    check_number("window_s", window_s, _SHORTEST_WINDOW_S)
    if length < _SHORTEST_WINDOW_S * fs:
        raise EcgError(
            f"Signal quality needs at least {_SHORTEST_WINDOW_S:g} s of signal, "
            f"not {length / fs:g} s. Check the sampling rate."
        )
    count = max(int(length / fs / window_s + 0.5), 1)
    return np.append(np.rint(np.arange(count) * window_s * fs).astype(int), length)


def _indices(
    lead: np.ndarray,
    fs: float,
    edges: np.ndarray,
    beats: np.ndarray,
    confidence: np.ndarray,
    given: np.ndarray,
) -> np.ndarray:
    """Return windows x `INDICES`, with NaN for dead windows."""
    known = np.isfinite(lead)
    dead = _sums(~known | _flat(lead, fs), edges) > _MOST_DEAD * np.diff(edges)
    if dead.all():
        return np.full((len(dead), len(INDICES)), np.nan)
    agreement, counts = _agreement(lead, fs, edges, beats), _count(beats, edges)
    if (fast := 60 * fs * counts > _FAST_BPM * np.diff(edges)).any():
        slowed = _agreement(lead, max(fs / 2, LOWEST_FS), edges, beats)
        agreement[fast] = np.fmax(agreement, slowed)[fast]
    sure = ratio(np.diff(np.r_[0, np.cumsum(confidence)][np.searchsorted(beats, edges)]), counts)

    if not known.all():
        lead = bridge_gaps(lead)
    scale = Fraction(min(_WORK_FS / fs, 1.0)).limit_denominator(50 + round(fs / _WORK_FS))
    slow = sps.resample_poly(lead - lead[0], scale.numerator, scale.denominator, padtype="edge")
    rate, slow_edges = fs * float(scale), np.rint(edges * float(scale)).astype(int)
    top_hz = min(40.0, 0.45 * rate)
    slow = sps.sosfiltfilt(
        sps.butter(2, [_LOW_HZ, top_hz], "bandpass", fs=rate, output="sos"), slow
    )
    squares = slow * slow
    kurtosis = ratio(
        np.diff(slow_edges) * _sums(squares * squares, slow_edges), _sums(squares, slow_edges) ** 2
    )
    bands = (sps.butter(4, [5, top], "bandpass", fs=rate, output="sos") for top in (15, top_hz))
    spectral = ratio(*(_sums(sps.sosfilt(band, slow) ** 2, slow_edges) for band in bands))
    correlation = _template_correlation(slow, rate, given * float(scale), slow_edges)
    table = np.c_[kurtosis, np.minimum(spectral, 1), np.minimum(agreement, 1), correlation, sure]
    table[dead] = np.nan
    return table


def _agreement(lead: np.ndarray, fs: float, edges: np.ndarray, beats: np.ndarray) -> np.ndarray:
    second = run_detector(resolve_detector(_SECOND_DETECTOR), lead[:, None], fs)
    shared = beats[match_beats(beats, second, fs)[0]]
    return ratio(2 * _count(shared, edges), _count(beats, edges) + _count(second, edges))


def _template_correlation(
    lead: np.ndarray, fs: float, beats: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    offsets = np.arange(round(_BEAT_S[0] * fs), round(_BEAT_S[1] * fs))
    beats = beats[(beats + offsets[0] >= 0) & (beats + offsets[-1] < len(lead))]
    shapes = np.interp(beats[:, None] + offsets, np.arange(len(lead)), lead)
    shapes = _unit_rows(shapes - shapes.mean(axis=1, keepdims=True))
    window = np.searchsorted(edges, beats, side="right")  # 0 and len(edges) are the margins
    totals = np.zeros((len(edges) + 1, len(offsets)))
    np.add.at(totals, window, shapes)
    # Each beat is left out of its own template, or noise would match itself.
    best = (shapes * _unit_rows(totals[window] - shapes)).sum(axis=1)
    for step in range(1, _NEIGHBOURS + 1):
        alike = (shapes[step:] * shapes[:-step]).sum(axis=1)
        best[step:] = np.maximum(best[step:], alike)
        best[:-step] = np.maximum(best[:-step], alike)
    sums, counts = (np.bincount(window, weights, len(totals))[1:-1] for weights in (best, None))
    return np.minimum(ratio(sums, counts), 1)


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return np.nan_to_num(ratio(rows, np.sqrt((rows * rows).sum(axis=1, keepdims=True))))


def _flat(lead: np.ndarray, fs: float) -> np.ndarray:
    flat = np.zeros(len(lead), dtype=bool)
    runs = true_runs(lead[1:] == lead[:-1])
    for start, stop in runs[runs[:, 1] - runs[:, 0] >= _FLAT_S * fs - 1]:
        flat[start : stop + 1] = True
    return flat


def _sums(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values[: edges[-1]], edges[:-1], dtype=float)


def _count(positions: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.diff(np.searchsorted(positions, edges))
