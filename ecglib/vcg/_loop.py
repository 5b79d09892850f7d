"""The representative QRS loop of a recording (Kijonka et al. 2024, section 2).

Beats are arrays of beats x samples x (X, Y, Z).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecglib._arrays import spread
from ecglib._brief import brief
from ecglib._checks import check_number, checked
from ecglib.beats import (
    MethodLike,
    align_beats,
    cut_beats,
    detect_beats,
    premature,
    rate_window,
    whole,
)
from ecglib.errors import EcgError, unknown
from ecglib.filters import apply_filter, find_mains
from ecglib.recording import Recording
from ecglib.vcg._transforms import to_vcg
from ecglib.vcg._wave_bounds import delineate_beat, isoelectric_window, widen_by_slope

_HIGH_PASS = {"type": "fir", "highpass_hz": 1, "transition_hz": 0.5}
_LOW_PASS = {"type": "butterworth", "lowpass_hz": 150, "order": 4}
_METHODS = ("default", "kijonka2024")
_FEWEST_BEATS = 3
_MOST_BEATS_IN_MEDIAN = 300
_PEAK_SEARCH_S = 0.008

_LEAST_LIKENESS = 0.7
_NEGLIGIBLE = 0.02  # of an axis's range: a smaller deviation is never an outlier


@checked
@brief
@dataclass(frozen=True, eq=False, repr=False)
class QrsLoop:
    """A recording's representative QRS loop, and how its beats vary about it.

    Attributes
    ----------
    loop
        Samples x (X, Y, Z) in mV at `fs`, with the isoelectric level at the origin.
    fs
        The recording's sampling rate in Hz.
    time_ms
        The time of each sample from the synchronisation mark, the QRS peak in X.
    beats, kept, shifts_ms, deviations_percent
        For each detected beat: the sample of its mark, whether it is in the mean, its shift, and
        its largest distance from `loop` in the measure of `delta_max`.
    median_beat, median_beat_ms
        The whole beat on which the bounds were set, and its times from the mark.
    aligned
        Beats x samples x (X, Y, Z) after synchronisation; NaN for a beat cut short by a gap or end.
    delta_max
        The largest distance of a kept beat from `loop` on any axis, in percent of the axis's range.
    delta_max_all, delta_max_unsynchronised
        The same before synchronisation, with every beat and with outliers removed.
    qrs_ms
        The QRS duration. The loop is a little longer, as it starts in the PQ segment.
    isoelectric
        ``"pq"``, or ``"left_bound"`` where there is no flat PQ segment to take the level from.
    mains_hz
        Where the automatic notch was set, or None if it was not needed.

    Examples
    --------
    >>> from ecglib import phantom
    >>> result = representative_loop(phantom.simulate().recording)
    >>> len(result.kept) == len(result.beats), result.delta_max < 20
    (True, True)
    """

    loop: np.ndarray
    time_ms: np.ndarray
    fs: float
    beats: np.ndarray
    kept: np.ndarray
    shifts_ms: np.ndarray
    deviations_percent: np.ndarray
    median_beat: np.ndarray
    median_beat_ms: np.ndarray
    aligned: np.ndarray
    delta_max: float
    delta_max_all: float
    delta_max_unsynchronised: float
    qrs_ms: float
    isoelectric: str
    mains_hz: float | None

    def _title(self) -> str:
        return f"QrsLoop of {self.kept.sum()} of {len(self.kept)} beats"

    def _rows(self) -> list[tuple[str, float]]:
        return [
            ("QRS duration (ms)", self.qrs_ms),
            ("delta_max, all beats (%)", self.delta_max_all),
            ("without outliers (%)", self.delta_max_unsynchronised),
            ("and synchronised (%)", self.delta_max),
        ]


@checked
def representative_loop(
    recording: Recording,
    *,
    method: str = "default",
    transform: str | np.ndarray = "auto",
    detector: MethodLike = "default",
    delineator: MethodLike = "default",
    max_shift_ms: float = 8.0,
    passes: int = 3,
    iqr_factor: float = 3.0,
) -> QrsLoop:
    """Average a recording's QRS loops, after levelling and synchronising them.

    Parameters
    ----------
    recording
        Frank leads or the standard leads, in mV, at any sampling rate.
    method
        ``"kijonka2024"`` shifts beats in 1 ms steps to the least mean square error, as published.
        ``"default"`` adds a 150 Hz low-pass, and shifts in 0.25 ms steps to the least peak error.
        That is what `delta_max` measures, and it was tuned on it, so it reads lower by design.
    transform
        As the `method` of `to_vcg`. By default, Frank leads where present and Kors' otherwise.
    detector, delineator
        As the `method` of `ecglib.detect_beats` and `ecglib.delineate`.
    max_shift_ms, passes
        How far a beat may be shifted towards the median beat, and how often that is renewed.
    iqr_factor
        A beat is left out if its deviation on any axis is this many interquartile ranges above
        the upper quartile.

    Returns
    -------
    QrsLoop
        The loop, and how the beats vary about it.

    Notes
    -----
    Both methods depart from Kijonka et al. in this: the delineator bounds the median beat, in place
    of wavelet rules on every beat, and one PQ window serves all beats. Shifts between samples are
    interpolated. Beats unlike the dominant one are left out before the quartiles are taken, since
    the rule is blind to ectopics once they make up a quarter of the beats.

    References
    ----------
    Kijonka, Vavra, Penhaker and Kubicek (2024). Representative QRS loop of the VCG record
    evaluation. Frontiers in Physiology 14, 1260074. doi:10.3389/fphys.2023.1260074

    Examples
    --------
    >>> from ecglib import phantom
    >>> representative_loop(phantom.simulate().recording).loop.shape[1]
    3
    """
    if method not in _METHODS:
        raise unknown("loop method", method, _METHODS)
    check_number("max_shift_ms", max_shift_ms, 0, 50)
    check_number("passes", passes, 0, 100, whole=True)
    check_number("iqr_factor", iqr_factor, 0, math.inf)
    vcg = to_vcg(recording, transform)
    vcg.require_mv("a QRS loop")
    fs, mains_hz, as_paper = vcg.fs, find_mains(vcg.signal, vcg.fs), method == "kijonka2024"
    notch = {"type": "notch", "mains_hz": mains_hz} if mains_hz else None
    signal = apply_filter(vcg.signal, fs, [_HIGH_PASS, notch, None if as_paper else _LOW_PASS])

    detected = detect_beats(signal, fs, detector)
    _require_beats(len(detected), vcg)
    rr_s = float(np.clip(np.median(np.diff(detected)) / fs, 0.2, 2))
    on_time = ~premature(detected)
    positions = align_beats(signal, fs, detected, reference=on_time)
    anchor, after = rate_window(rr_s, fs)
    sample = positions[on_time][spread(on_time.sum(), _MOST_BEATS_IN_MEDIAN)]
    typical = cut_beats(signal, sample, anchor, after)
    _require_beats(whole(typical).sum(), vcg, fewest=1)
    median = np.median(typical[whole(typical)], axis=0)

    waves = delineate_beat(median, anchor, rr_s, fs, delineator)
    onset, offset = widen_by_slope(median, waves["qrs_on"], waves["qrs_off"], fs)
    level = isoelectric_window(median, onset, offset, fs)
    pq = level or slice(onset, onset + 1)
    first = pq.stop - 1
    median -= median[pq].mean(axis=0)
    x = median[onset : offset + 1, 0]
    peak = onset + int(np.abs(x).argmax())
    marks = _x_peaks(signal, fs, positions + peak - anchor, np.sign(x[peak - onset]))

    # Each beat runs from its PQ window to the right bound, with room to shift on either side.
    margin = math.ceil(max_shift_ms * fs / 1000) + 3
    beats = cut_beats(signal, marks, peak - pq.start + margin, offset - peak + margin)
    usable = whole(beats)
    _require_beats(usable.sum(), vcg)
    beats = beats[usable]
    beats -= beats[:, margin : margin + pq.stop - pq.start].mean(axis=1, keepdims=True)
    shifted, lags_ms = shifted_copies(
        beats[:, first - pq.start :], margin, fs, max_shift_ms, step_ms=1 if as_paper else 0.25
    )

    unshifted = shifted[:, np.abs(lags_ms).argmin()]
    alike = like_dominant(unshifted, median[first : offset + 1])
    choice = synchronise_beats(shifted, lags_ms, alike, passes, peak=not as_paper)
    synchronised = shifted[np.arange(len(shifted)), choice]
    inside = within_fence(synchronised, alike, iqr_factor)

    aligned = np.full((len(marks), *synchronised.shape[1:]), np.nan)
    kept, shifts_ms = np.zeros(len(marks), dtype=bool), np.full(len(marks), np.nan)
    aligned[usable], kept[usable], shifts_ms[usable] = synchronised, inside, lags_ms[choice]
    loop = synchronised[inside].mean(axis=0)
    return QrsLoop(
        loop=loop,
        time_ms=(np.arange(first, offset + 1) - peak) * 1000 / fs,
        fs=fs,
        beats=marks,
        kept=kept,
        shifts_ms=shifts_ms,
        deviations_percent=deviations(aligned, loop),
        median_beat=median,
        median_beat_ms=(np.arange(len(median)) - peak) * 1000 / fs,
        aligned=aligned,
        delta_max=delta_max(synchronised[inside]),
        delta_max_all=delta_max(unshifted),
        delta_max_unsynchronised=delta_max(unshifted[within_fence(unshifted, alike, iqr_factor)]),
        qrs_ms=(offset - onset) * 1000 / fs,
        isoelectric="pq" if level else "left_bound",
        mains_hz=mains_hz,
    )


def _require_beats(count: int, vcg: Recording, fewest: int = _FEWEST_BEATS) -> None:
    if count < fewest:
        raise EcgError(
            f"{vcg._label} has {count} whole beats in {vcg.duration_s:g} s, too few for a "
            "representative loop. Check its sampling rate and leads, or use a longer stretch."
        )


def _x_peaks(signal: np.ndarray, fs: float, near: np.ndarray, sign: float) -> np.ndarray:
    reach = int(_PEAK_SEARCH_S * fs)
    x = sign * cut_beats(signal[:, :1], near, reach, reach)
    marks = near + np.where(whole(x), x[:, :, 0].argmax(axis=1) - reach, 0)
    return np.clip(marks, 0, len(signal) - 1)


def delta_max(beats: np.ndarray) -> float:
    """Return the largest distance from the mean beat, in percent of its range (equation 15)."""
    return float(deviations(beats, beats.mean(axis=0)).max())


def deviations(beats: np.ndarray, loop: np.ndarray) -> np.ndarray:
    """Return each beat's largest distance from `loop` on any axis, in percent of its range."""
    return 100 * (np.abs(beats - loop) / _ranges(loop)).max(axis=(1, 2))


def _ranges(beat: np.ndarray) -> np.ndarray:
    """The range of each axis. A dead axis gets an infinite one, so that it never counts."""
    ranges = np.ptp(beat, axis=0)
    return np.where(ranges > 1e-6 * ranges.max(), ranges, np.inf)


def shifted_copies(
    beats: np.ndarray, margin: int, fs: float, max_shift_ms: float, *, step_ms: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a view of beats x shifts x samples x axes without the margins, and the shifts."""
    from scipy.interpolate import make_interp_spline

    factor, length = math.ceil(1000 / (step_ms * fs)), beats.shape[1]
    steps = int(max_shift_ms * fs * factor / 1000)
    span = (length - 2 * margin - 1) * factor + 1
    spline = make_interp_spline(np.arange(length), beats, k=5, axis=1)
    fine = spline(margin + np.arange(-steps, span + steps) / factor)
    shifted = sliding_window_view(fine, span, axis=1)[..., ::factor].swapaxes(2, 3)
    return shifted, np.arange(-steps, steps + 1) * 1000 / (fs * factor)


def like_dominant(beats: np.ndarray, dominant: np.ndarray) -> np.ndarray:
    """Flag the beats that correlate with the dominant one, or all of them if too few do."""
    centred, dominant = beats - beats.mean(axis=1, keepdims=True), dominant - dominant.mean(axis=0)
    sizes = np.sqrt((centred**2).sum(axis=(1, 2)) * (dominant**2).sum())
    alike = (centred * dominant).sum(axis=(1, 2)) >= _LEAST_LIKENESS * sizes
    return alike if alike.sum() >= max(len(beats) / 3, 2) else np.ones(len(beats), dtype=bool)


def synchronise_beats(
    shifted: np.ndarray, lags_ms: np.ndarray, alike: np.ndarray, passes: int, *, peak: bool
) -> np.ndarray:
    """Choose for each beat the shift whose worst axis is nearest the median (equations 9 to 12).

    Nearness is the mean square error over the axis's range or, with `peak`, the largest error.
    """
    order = np.abs(lags_ms).argsort(kind="stable")  # so that a tie goes to the smaller shift
    choice = np.full(len(shifted), order[0])
    for _ in range(passes):
        median = np.median(shifted[alike.nonzero()[0], choice[alike]], axis=0)
        ranges, worst = _ranges(median), []
        for shift in order:
            error = shifted[:, shift] - median
            size = np.abs(error).max(axis=1) if peak else (error**2).mean(axis=1)
            worst.append((size / ranges).max(axis=1))
        choice = order[np.argmin(worst, axis=0)]
    return choice


def within_fence(beats: np.ndarray, alike: np.ndarray, iqr_factor: float) -> np.ndarray:
    """Flag the beats that are not extreme on any axis (equations 13 and 14)."""
    mean = beats[alike].mean(axis=0)
    # The paper divides the square by the range once; on one axis that scales all beats alike.
    deviation = (((beats - mean) / _ranges(mean)) ** 2).max(axis=1)
    low, high = np.percentile(deviation[alike], [25, 75], axis=0)
    fence = np.maximum(high + iqr_factor * (high - low), _NEGLIGIBLE**2)
    inside = alike & (deviation <= fence).all(axis=1)
    return inside if inside.sum() > 1 else alike
