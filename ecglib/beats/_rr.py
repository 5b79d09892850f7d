"""Artefacts of the RR series: their classes and their correction."""

import numpy as np
import pandas as pd

from ecglib._checks import check_fs, checked
from ecglib.beats._species import HUMAN, Species, time_scale
from ecglib.errors import EcgError, unknown

# The constants of Lipponen and Tarvainen (2019), as Kujala (2023) uses them.
_ALPHA, _C1, _C2 = 5.2, 0.13, 0.17
_MEDIAN_BEATS, _THRESHOLD_BEATS = 11, 91
RR_METHODS = ("default", "kujala2023")
_FLOOR, _CAP = 0.05, 0.25  # of the local cycle
_PREMATURE = 0.85
# A healthy dog's cycle swings with each breath by more than a human's premature beat does.
_DOG_CAP, _DOG_PREMATURE = 0.5, 0.6
FEWEST_RR_BEATS = 4


@checked
def classify_rr(
    positions: np.ndarray, fs: float, *, method: str = "default", species: Species = HUMAN
) -> np.ndarray:
    """Class each beat from the RR series alone (Kujala 2023, section 4.2.2).

    Parameters
    ----------
    positions
        Samples of the beats, in rising order.
    fs
        Sampling rate in Hz.
    method
        ``"kujala2023"`` is Kujala's rule. It calls a beat ectopic that comes early or late (the two
        branches of equation 22), and its thresholds grow with the share of ectopics until they
        pass them all. ``"default"`` caps the thresholds, and judges intervals by the median of
        pairs of them, which is the true cycle in bigeminy too. It takes early beats only, since
        the second branch also flags the normal beat between two ectopics.
    species
        As in `detect_beats`. Every rule is relative to the local cycle, so it holds at any heart
        rate. For ``dog``, the default method also allows for marked sinus arrhythmia.

    Returns
    -------
    numpy.ndarray
        For each beat, ``"normal"``, ``"ectopic"``, ``"extra"`` (a false detection) or
        ``"missed"`` (beats are missing just before this one).

    Notes
    -----
    Both methods depart from Kujala in this: the thresholds are at least 5 % of the local cycle, as
    they vanish in a regular rhythm; a gap may hide several beats; and a missed or extra beat must
    bring the interval nearer the cycle. Timing cannot tell an ectopic from an early beat of atrial
    fibrillation.

    References
    ----------
    Lipponen and Tarvainen (2019). A robust algorithm for heart rate variability time series
    artefact correction using novel beat classification. J Med Eng Technol 43(3), 173-181.
    doi:10.1080/03091902.2019.1640306

    Examples
    --------
    >>> classify_rr([0, 100, 200, 300, 365, 500, 600, 700, 900, 1000, 1100], 100)[[4, 8]].tolist()
    ['ectopic', 'missed']
    """
    if method not in RR_METHODS:
        raise unknown("RR method", method, RR_METHODS)
    most, soonest = _limits(species)
    rr = np.diff(_checked(positions)) / check_fs(fs)
    classes = np.full(len(positions), "normal", dtype="<U7")
    if len(classes) < FEWEST_RR_BEATS:
        return classes
    capped, cycle = method == "default", _cycle(rr, method)
    step = np.diff(rr, prepend=rr[0])
    offset = np.where(rr < cycle, 2, 1) * (rr - cycle)
    floor, cap = _FLOOR * cycle, most * cycle if capped else np.inf
    step /= np.clip(_threshold(step), floor, cap)
    tolerance = np.clip(_threshold(offset), floor, cap)
    after, later = shifted(step, 1), shifted(step, 2)

    rebound = np.where(step > 0, np.minimum(after, later) < -1, np.maximum(after, later) > 1)
    suspect = (np.abs(step) > 1) & (rebound | (np.abs(offset) > 3 * tolerance))
    multiple = np.maximum(np.round(rr / cycle), 1)
    missed = suspect & (multiple > 1) & (np.abs(rr / multiple - cycle) < tolerance)
    joined = rr + shifted(rr, 1, np.inf)
    extra = suspect & (np.abs(joined - cycle) < tolerance) & (joined < 1.25 * cycle)
    extra &= ~shifted(extra, -1)
    pause, catch_up = ectopic_patterns(step)
    if capped:
        early = shifted(rr < soonest * cycle, -1)
        # A long interval that makes up for a short one is a compensatory pause, not a gap.
        missed &= ~early | (rr + shifted(rr, -1) > 2.5 * cycle)
        ectopic = pause | (early & (step > 1))
    else:
        ectopic = pause | (catch_up & ~extra)

    # Interval i runs from beat i to beat i + 1, and the displaced beat is the one that starts it.
    classes[:-1][ectopic & ~missed & ~shifted(extra, -1) & ~shifted(extra, -2)] = "ectopic"
    classes[1:][missed] = "missed"
    classes[1:][extra] = "extra"
    return classes


@checked
def correct_rr(
    positions: np.ndarray, fs: float, *, method: str = "default", species: Species = HUMAN
) -> np.ndarray:
    """Remove extra beats, fill in missed ones and move ectopic ones (Kujala 2023, 4.2.3).

    The result has beats that never happened: use it for heart rate, never to score a detector or
    to cut beats. The interpolation is a monotone cubic, as Kujala's spline can reorder beats.

    Parameters
    ----------
    positions
        Samples of the beats, in rising order.
    fs
        Sampling rate in Hz.
    method, species
        The rule that finds the artefacts, as in `classify_rr`.

    Returns
    -------
    numpy.ndarray
        Rising positions, in fractional samples. Beats that were not moved keep their exact value.

    Examples
    --------
    >>> correct_rr([0, 100, 200, 300, 365, 500, 600, 800, 900, 1000], 100).round().tolist()
    [0.0, 100.0, 200.0, 300.0, 400.0, 500.0, 600.0, 700.0, 800.0, 900.0, 1000.0]
    """
    from scipy.interpolate import PchipInterpolator

    classes = classify_rr(positions, fs, method=method, species=species)
    real = classes != "extra"
    times, classes = np.asarray(positions, dtype=float)[real], classes[real]
    if (classes == "normal").all():
        return times
    rr = np.diff(times)
    multiple = np.maximum(np.round(rr / _cycle(rr, method)), 1)
    number = np.r_[0, np.cumsum(np.where(classes[1:] == "missed", multiple, 1))]
    trusted = classes != "ectopic"
    trusted[[0, -1]] = True
    corrected = PchipInterpolator(number[trusted], times[trusted])(np.arange(number[-1] + 1))
    corrected[number[trusted].astype(int)] = times[trusted]
    return corrected


def ectopic_patterns(step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two branches of Kujala's equation 22, for RR steps in units of their threshold.

    The first flags the long interval after an early beat (steps down, up, down), and the second
    the short interval after a late one (up, down, up).
    """
    before, after = shifted(step, -1), shifted(step, 1)
    return (
        (step > 1) & (np.maximum(before, after) < -_C1 * step - _C2),
        (step < -1) & (np.minimum(before, after) > -_C1 * step + _C2),
    )


def premature(positions: np.ndarray, species: Species = HUMAN) -> np.ndarray:
    """Flag beats that come 15 % (a dog's: 40 %) sooner than the local cycle, pause or no pause."""
    rr, early = np.diff(positions), np.zeros(len(positions), dtype=bool)
    if len(early) >= FEWEST_RR_BEATS:
        early[1:] = rr < _limits(species)[1] * _cycle(rr, "default")
    return early


def _limits(species: Species) -> tuple[float, float]:
    """Return the cap on the thresholds and the limit of prematurity, as shares of the cycle."""
    time_scale(species)
    return (_DOG_CAP, _DOG_PREMATURE) if str(species).lower() == "dog" else (_CAP, _PREMATURE)


def _checked(positions: np.ndarray) -> np.ndarray:
    try:
        array = np.asarray(positions, dtype=float)
    except (TypeError, ValueError) as error:
        raise EcgError(f"Beat positions must be numbers: {error}.") from error
    if array.ndim != 1 or not np.isfinite(array).all() or (np.diff(array) <= 0).any():
        raise EcgError("Beat positions must be a 1-D list of samples that rise, with no repeats.")
    return array


def _local(values: np.ndarray, beats: int, quantile: float) -> np.ndarray:
    """A running quantile whose window shrinks at the ends."""
    window = pd.Series(values).rolling(beats, center=True, min_periods=1)
    return window.quantile(quantile).to_numpy()


def _cycle(rr: np.ndarray, method: str) -> np.ndarray:
    """The local length of a normal interval."""
    if method == "kujala2023":
        return _local(rr, _MEDIAN_BEATS, 0.5)
    pairs = np.r_[rr[0], (rr[1:] + rr[:-1]) / 2]
    return _local(pairs, _MEDIAN_BEATS, 0.5)


def _threshold(series: np.ndarray) -> np.ndarray:
    low, high = (_local(np.abs(series), _THRESHOLD_BEATS, q) for q in (0.25, 0.75))
    return _ALPHA * (high - low) / 2


def shifted(values: np.ndarray, by: int, fill: float = 0) -> np.ndarray:
    """Return values[i + by] at i, and `fill` beyond the ends."""
    padded = np.pad(values, abs(by), constant_values=fill)
    return padded[abs(by) + by :][: len(values)]
