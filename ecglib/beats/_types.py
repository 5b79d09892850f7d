"""Beat types: small networks judge each lead's features, and the cleaner leads count for more."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_softmax, logsumexp, softmax

from ecglib._arrays import touches, true_runs
from ecglib._checks import checked
from ecglib.beats._detect import check_ecg, is_live, on_signal
from ecglib.beats._rr import premature, shifted
from ecglib.beats._scoring import BEAT_CLASSES, as_positions
from ecglib.beats._species import HUMAN, Species, adult_fs, time_scale, without_hum
from ecglib.beats._type_features import describe_beats
from ecglib.errors import EcgError

# I is a normally conducted beat of an irregular rhythm.
OUTPUTS = ("N", "I", "S", "V", "Q")
_IRREGULAR_BEATS, _IRREGULAR_ODDS = 81, 0.25
_SURE = 0.6
_SUDDEN = 0.7  # times the interval before
_FEWEST_BEATS = 3
_COMPLEX_S = 0.05
_END_S = 0.1  # a complex nearer than this to an end of the signal is cut short, and looks ectopic
_DROPPED_S = 0.01  # a line across so short a gap leaves a complex its shape


@checked
def classify_beats(signal: Any, fs: float, beats: Any, *, species: Species = HUMAN) -> np.ndarray:
    """Tell normal beats from ectopic ones.

    A beat is judged by its timing, by its likeness to the record's own dominant complex, by its
    width and by its P wave. In an irregular stretch, such as atrial fibrillation, none is S.

    Parameters
    ----------
    signal
        One lead, or samples x leads, with NaN in gaps. Its unit and polarity do not matter.
    fs
        Sampling rate in Hz.
    beats
        The 0-based samples of all the beats, as `detect_beats` gives them.
    species
        As in `detect_beats`. The model learnt from humans only, so an animal's beat is S only
        if it is also suddenly and markedly early.

    Returns
    -------
    numpy.ndarray
        For each beat, in the order given: ``N`` (normal, also with bundle branch block), ``S``
        (supraventricular ectopic), ``V`` (ventricular ectopic) or ``Q`` (unknown: in doubt, in
        noise, at a gap or an end, or no beat at all). A rhythm that is paced throughout
        passes for N.

    Examples
    --------
    >>> from ecglib import detect_beats, phantom
    >>> lead = phantom.simulate("bigeminy", heart_rate=60, duration=10).recording.lead("II")
    >>> "".join(classify_beats(lead, 500, detect_beats(lead, 500)))[:8]
    'NVNVNVNV'

    References
    ----------
    de Chazal, O'Dwyer and Reilly (2004). Automatic classification of heartbeats using ECG
    morphology and heartbeat interval features. IEEE Trans Biomed Eng 51, 1196-1206.
    doi:10.1109/TBME.2004.827359
    """
    leads, rate = check_ecg(signal, fs)
    scale = time_scale(species)
    return type_beats(without_hum(leads, rate, scale), adult_fs(rate, scale), beats, species)[0]


def as_types(symbols: Any, name: str) -> np.ndarray:
    """Return the class (N, S, V, F or Q) of each WFDB beat code, or refuse them."""
    codes = [str(symbol) for symbol in symbols]
    if strange := set(codes) - set(BEAT_CLASSES):
        raise EcgError(
            f"{name} has the type {min(strange)!r}. Use N, S, V, F and Q, or WFDB's beat codes."
        )
    return np.array([BEAT_CLASSES[code] for code in codes], dtype="<U1")


def check_beats(beats: Any, length: int, fs: float) -> np.ndarray:
    """Return positions that can be those of beats in a signal of `length` samples."""
    given = as_positions(beats, "beats")
    if len(given) and not 0 <= given.min() <= given.max() <= length - 1:
        raise EcgError(
            f"beats run from {given.min():.10g} to {given.max():.10g}, but the signal has "
            f"{length} samples. Give 0-based sample positions in this signal."
        )
    if len(steps := np.diff(np.unique(given))) > 1 and np.median(steps) < _COMPLEX_S * fs:
        raise EcgError("The beats are too close together. Give them as samples, not seconds.")
    return given


def type_beats(
    leads: np.ndarray, fs: float, beats: Any, species: Species = HUMAN
) -> tuple[np.ndarray, np.ndarray]:
    """Return each beat's type, and whether it lies in an irregular stretch.

    `fs` is the rate at which the samples look like an adult's.
    """
    positions, back = np.unique(check_beats(beats, len(leads), fs), return_inverse=True)
    votes, weights = np.zeros((len(positions), len(OUTPUTS))), np.zeros(len(positions))
    whole = np.minimum(positions, len(leads) - 1 - positions) >= _END_S * fs
    for lead in filter(is_live, leads.T):
        gaps = _gaps(lead, _DROPPED_S * fs)
        cut = touches(positions - _COMPLEX_S * fs, positions + _COMPLEX_S * fs, gaps)
        shown = on_signal(positions, lead, fs) & whole & ~cut
        if shown.sum() >= _FEWEST_BEATS:
            own = positions[shown]
            features, noise = describe_beats(lead, fs, own, intervals_s(lead, fs, own))
            weight = 1 / (noise + 0.02)
            votes[shown] += weight[:, None] * log_odds(features, _model())
            weights[shown] += weight
    types, irregular = np.full(len(positions), "Q"), np.zeros(len(positions), dtype=bool)
    judged = weights > 0
    odds = votes[judged] / weights[judged, None]
    if is_animal(species):
        # Its sinus rhythm swings in ways that the model takes for ectopic runs or fibrillation.
        rr = np.diff(positions, prepend=np.nan)
        sudden = (premature(positions, species) & (rr < _SUDDEN * shifted(rr, -1, np.nan)))[judged]
        odds[:, 0] = logsumexp(odds[:, :3], axis=1, b=np.c_[np.ones((len(odds), 2)), ~sudden])
        odds[:, 1], odds[~sudden, 2] = -np.inf, -np.inf
    types[judged], irregular[judged] = decide(odds)
    return types[back], irregular[back]


def is_animal(species: Species) -> bool:
    """Tell whether the species is named, and is not ours. A heart rate may be a newborn's."""
    return isinstance(species, str) and species.lower() != HUMAN


def intervals_s(lead: np.ndarray, fs: float, beats: np.ndarray) -> np.ndarray:
    """Return the interval before each beat; NaN where a gap could hide a beat in it."""
    gaps = _gaps(lead, _COMPLEX_S * fs)
    return np.r_[
        np.nan, np.where(touches(beats[:-1], beats[1:], gaps), np.nan, np.diff(beats) / fs)
    ]


def _gaps(lead: np.ndarray, longer_than: float) -> np.ndarray:
    gaps = true_runs(~np.isfinite(lead))
    return gaps[gaps[:, 1] - gaps[:, 0] > longer_than]


def log_odds(features: np.ndarray, model: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return beats x `OUTPUTS`: log probabilities, averaged over the model's networks."""
    inputs = np.clip((features - model["mean"]) / model["scale"], -6, 6)
    outputs = []
    for network in range(len(model["bias0"])):
        values = inputs
        for layer in range(3):
            values = np.maximum(values, 0) if layer else values
            values = values @ model[f"weights{layer}"][network] + model[f"bias{layer}"][network]
        outputs.append(log_softmax(values, axis=1))
    return np.mean(outputs, axis=0)


def decide(odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn log probabilities into types. No beat of an irregular stretch is S."""
    regular, fibrillating, early, ventricular, unknown = softmax(odds, axis=1).T
    around = pd.DataFrame({"for": fibrillating, "against": regular + early})
    around = around.rolling(_IRREGULAR_BEATS, center=True, min_periods=1).sum()
    irregular = (around["for"] > _IRREGULAR_ODDS * around["against"]).to_numpy()
    conducted = regular + fibrillating + early
    types = np.where(~irregular & (early > conducted / 2), "S", "N")
    # One ectopic beat among the normal ones harms HRV more than the loss of several of those.
    types[(types == "N") & (conducted - early * ~irregular < _SURE)] = "Q"
    types = np.where(conducted < 0.5, np.where(ventricular > 0.7 * unknown, "V", "Q"), types)
    return types, irregular


@cache
def _model() -> dict[str, np.ndarray]:
    with (files("ecglib") / "beats" / "beat_types.npz").open("rb") as stream:
        return dict(np.load(stream, allow_pickle=False))
