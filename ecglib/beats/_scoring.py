"""Match detections one to one with reference beats, and score a record."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecglib._arrays import ratio, touches
from ecglib._brief import Rows, brief
from ecglib._checks import as_floats, check_fs, check_number, checked
from ecglib.errors import EcgError

_SYMBOLS = {"N": "NLRB", "S": "AaJSjen", "V": "VrE", "F": "F", "Q": "Q/f?"}
BEAT_CLASSES = {symbol: name for name, symbols in _SYMBOLS.items() for symbol in symbols}
CLASSES = tuple(_SYMBOLS)


@checked
def match_beats(
    reference: Any, detected: Any, fs: float, *, window_ms: float = 150.0
) -> tuple[np.ndarray, np.ndarray]:
    """Pair detections with reference beats, one to one, by the rule of WFDB's ``bxb``.

    The earliest event pairs with the next one of the other list if that is within the window,
    unless its own successor is as near to it and has no better partner.

    Parameters
    ----------
    reference, detected
        Sample positions, in any order.
    fs
        Sampling rate in Hz.
    window_ms
        The largest distance of a pair, inclusive.

    Returns
    -------
    reference_index, detected_index
        For each pair in time order, where its members stand in the two inputs.

    Examples
    --------
    >>> match_beats([96, 160], [128, 185], 250)
    (array([0, 1]), array([0, 1]))

    References
    ----------
    Association for the Advancement of Medical Instrumentation (2012). ANSI/AAMI EC57: Testing and
    reporting performance results of cardiac rhythm and ST segment measurement algorithms.
    """
    if window_ms != np.inf:
        check_number("window_ms", window_ms, 0, exclusive=True)
    window = float(window_ms) * check_fs(fs) / 1000 + 1e-9
    truth, found = as_positions(reference, "reference"), as_positions(detected, "detected")
    truth_order, found_order = truth.argsort(kind="stable"), found.argsort(kind="stable")
    pairs = _pair(truth[truth_order].tolist(), found[found_order].tolist(), window)
    rows, columns = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return truth_order[rows], found_order[columns]


def as_positions(values: Any, name: str) -> np.ndarray:
    """Return finite sample positions as a 1-D float array, or refuse them."""
    try:
        positions = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise EcgError(f"{name} must hold sample positions: {error}.") from error
    if positions.ndim != 1 or not np.isfinite(positions).all():
        raise EcgError(f"{name} must be a 1-D list of sample positions, with no missing value.")
    return positions


def _pair(truth: list[float], found: list[float], window: float) -> list[tuple[int, int]]:
    pairs = []
    i = j = 0
    n_truth, n_found = len(truth), len(found)
    truth, found = [*truth, math.inf], [*found, math.inf]
    while i < n_truth and j < n_found:
        detection_first = found[j] < truth[i]
        distance = abs(found[j] - truth[i])
        rival = abs(found[j + 1] - truth[i] if detection_first else truth[i + 1] - found[j])
        if distance <= window and (distance < rival or abs(found[j + 1] - truth[i + 1]) < rival):
            pairs.append((i, j))
            i, j = i + 1, j + 1
        elif detection_first:
            j += 1
        else:
            i += 1
    return pairs


def rates(tp: Any, fp: Any, fn: Any) -> dict[str, Any]:
    """Return `se`, `ppv`, `f1` and `error_rate` in percent, from counts or arrays of counts."""
    return {
        "se": 100 * ratio(tp, tp + fn),
        "ppv": 100 * ratio(tp, tp + fp),
        "f1": 100 * ratio(2 * tp, 2 * tp + fp + fn),
        "error_rate": 100 * ratio(fp + fn, tp + fn),
    }


def moments(count: Any, total: Any, squares: Any) -> tuple[Any, Any]:
    """Return the mean and the sample SD from a count, a sum and a sum of squares."""
    mean = ratio(total, count)
    return mean, np.sqrt(np.maximum(ratio(squares - total * mean, count - 1), 0))


@checked
@brief
@dataclass(frozen=True, eq=False)
class BeatScore:
    """How one detector did on one record. Rates are in percent, and NaN where undefined.

    Attributes
    ----------
    tp, fp, fn
        Matched beats, false detections and missed beats.
    errors_ms
        Detected minus reference time of each matched beat.
    missed, false
        Sample positions of the missed beats and of the false detections.
    by_class
        (beats, missed) for the classes N, S, V, F and Q; empty if no symbols were given.
    se, ppv, f1, error_rate
        Sensitivity, positive predictive value, F1, and errors per reference beat.

    Examples
    --------
    >>> score_beats([100, 400, 700, 1000], [102, 400, 699], 360).se
    75.0
    """

    tp: int
    fp: int
    fn: int
    errors_ms: np.ndarray
    missed: np.ndarray
    false: np.ndarray
    by_class: dict[str, tuple[int, int]]

    def _rows(self) -> Rows:
        return [(name, getattr(self, name)) for name in ("tp", "fp", "fn", "se", "ppv", "f1")]

    def _rate(self, name: str) -> float:
        return float(rates(self.tp, self.fp, self.fn)[name])

    @property
    def se(self) -> float:
        """Sensitivity, TP / (TP + FN)."""
        return self._rate("se")

    @property
    def ppv(self) -> float:
        """Positive predictive value, TP / (TP + FP)."""
        return self._rate("ppv")

    @property
    def f1(self) -> float:
        """2 TP / (2 TP + FP + FN)."""
        return self._rate("f1")

    @property
    def error_rate(self) -> float:
        """Detection error rate, (FP + FN) / (TP + FN)."""
        return self._rate("error_rate")


@checked
def score_beats(
    reference: Any,
    detected: Any,
    fs: float,
    *,
    window_ms: float = 150.0,
    start_s: float = 0.0,
    unscored: Any = None,
) -> BeatScore:
    """Score detections against reference beats by the rules of WFDB's ``bxb``.

    Parameters
    ----------
    reference
        Sample positions, or a table with the columns `sample` and `symbol` (WFDB codes), such as
        `Record.beats` gives. Rows whose symbol is not a beat are left out.
    detected
        Sample positions.
    fs
        Sampling rate in Hz.
    window_ms
        The largest distance at which a detection matches a beat.
    start_s
        Nothing counts before this time. ``bxb`` itself starts at 300 s.
    unscored
        The (start, stop) samples of stretches where nothing counts, such as ventricular flutter.
        A pair that straddles an edge goes where its reference beat is.

    Returns
    -------
    BeatScore
        The counts, the rates in percent, and the positions of the errors.

    Examples
    --------
    >>> score_beats([100, 400, 700], [102, 550, 699], 360)
    BeatScore
      tp   2
      fp   1
      fn   1
      se   66.67
      ppv  66.67
      f1   66.67

    References
    ----------
    Association for the Advancement of Medical Instrumentation (2012). ANSI/AAMI EC57: Testing and
    reporting performance results of cardiac rhythm and ST segment measurement algorithms.
    """
    fs = check_fs(fs)
    truth, classes = as_labels(reference)
    found = as_positions(detected, "detected")
    rows, columns = match_beats(truth, found, fs, window_ms=window_ms)
    spans = np.vstack([[-np.inf, start_s * fs], as_spans("unscored", unscored)])
    counts = ~touches(truth, truth, spans)
    missed, false = counts.copy(), ~touches(found, found, spans)
    missed[rows] = false[columns] = False
    errors_ms = (found[columns] - truth[rows])[counts[rows]] * 1000 / fs
    by_class = {
        name: (int(counts[classes == name].sum()), int(missed[classes == name].sum()))
        for name in (CLASSES if classes is not None else ())
    }
    return BeatScore(
        tp=len(errors_ms),
        fp=int(false.sum()),
        fn=int(missed.sum()),
        errors_ms=errors_ms,
        missed=np.sort(np.rint(truth[missed])).astype(np.int64),
        false=np.sort(np.rint(found[false])).astype(np.int64),
        by_class=by_class,
    )


def as_labels(reference: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the positions of the reference beats, and their classes if they have symbols."""
    if not isinstance(reference, pd.DataFrame):
        return as_positions(reference, "reference"), None
    if "sample" not in reference:
        raise EcgError(f"The reference table needs a 'sample' column; it has {list(reference)}.")
    positions = as_positions(reference["sample"], "reference")
    if "symbol" not in reference:
        return positions, None
    classes = np.array([BEAT_CLASSES.get(symbol, "") for symbol in reference["symbol"].tolist()])
    is_beat = np.isin(classes, CLASSES)
    if len(positions) and not is_beat.any():
        raise EcgError(
            f"No reference symbol is a WFDB beat code ({' '.join(BEAT_CLASSES)}). "
            "Use those codes, or pass the positions alone."
        )
    return positions[is_beat], classes[is_beat].astype(str)


def as_spans(name: str, given: Any) -> np.ndarray:
    spans = as_floats(name, [] if given is None else given)
    if spans.size and spans.shape[-1:] != (2,):
        raise EcgError(f"{name} must list (start, stop) samples, not shape {spans.shape}.")
    return spans.reshape(-1, 2)


@checked
def poincare_deviation(beats: Any, fs: float, *, gaps: Any = None) -> float:
    """Return the RMS distance of a Poincaré plot from its diagonal, in ms.

    It needs no labels: missed and false beats raise it, but so does an irregular rhythm. As in
    Mellestrand (2017, A.2), a beat's length is half the time between its two neighbours.
    Mellestrand names the RMS but prints the formula of the mean distance; this is the RMS.

    Parameters
    ----------
    beats
        Sample positions. With fewer than four the result is NaN.
    fs
        Sampling rate in Hz.
    gaps
        The (start, stop) samples of gaps in the signal. Intervals across them are left out.

    Returns
    -------
    float
        The deviation in ms.

    Examples
    --------
    >>> poincare_deviation([0, 500, 1000, 1500, 2000], 500)
    0.0

    References
    ----------
    Mellestrand (2017). Simulation of 12 lead ECG. Master's thesis, University of Stavanger.
    """
    positions = np.sort(as_positions(beats, "beats"))
    rr_ms = np.diff(positions) * 1000 / check_fs(fs)
    if gaps is not None:
        gaps_passed = np.searchsorted(np.sort(as_spans("gaps", gaps)[:, 0]), positions)
        rr_ms[np.diff(gaps_passed) > 0] = np.nan
    distances = np.diff((rr_ms[:-1] + rr_ms[1:]) / 2) / np.sqrt(2)
    distances = distances[np.isfinite(distances)]
    return float(np.sqrt(np.mean(distances**2))) if distances.size else np.nan
