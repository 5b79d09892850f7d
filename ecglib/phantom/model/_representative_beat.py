"""The representative beat of a 12-lead recording."""

from dataclasses import dataclass

import numpy as np

from ecglib._arrays import bridge_gaps
from ecglib.beats import align_beats, cut_beats, detect_beats, whole
from ecglib.errors import EcgError
from ecglib.filters import apply_filter
from ecglib.leads import INDEPENDENT
from ecglib.phantom.model._model import expected_t_off_s
from ecglib.recording import POINTS, Recording
from ecglib.vcg import independent_leads, missing_leads
from ecglib.waves import delineate

_LONGEST_S = 180.0
_DELINEATED_S = 12.0
_LONGEST_BEAT_S = 2.0
QRS_HALF_S = 0.08
_SMOOTHING_S = 0.02
SAME_SHAPE = 0.9  # correlation of two QRS complexes over all leads
_PREMATURE = 0.85  # of the median beat length
_OUTLIER_SDS = 3.0
_SHORTEST_LEAD_IN_S = 0.02


@dataclass(frozen=True, eq=False)
class Template:
    """A beat as samples x 8 independent leads, with its R peak at sample `anchor`."""

    signal: np.ndarray
    anchor: int
    rr_s: float
    points_s: dict[str, float]
    beats_used: int
    beats_found: int


@dataclass(frozen=True, eq=False)
class Beats:
    """The filtered 8 leads, every beat's aligned position, and which have the dominant shape."""

    signal: np.ndarray
    fs: float
    positions: np.ndarray
    previous_s: np.ndarray
    next_s: np.ndarray
    chosen: np.ndarray
    rr_s: float
    label: str


def find_beats(recording: Recording, filter_rr_s: float | None = None) -> Beats:
    """Find the beats. The high-pass suits their median length, unless another is given."""
    signal, fs = usable_signal(recording), recording.fs
    found = detect_beats(signal, fs)
    if len(found) < 2:
        raise EcgError(
            f"{recording._label} has {len(found)} detectable beats, and a beat model needs at "
            "least 2. Give a longer or cleaner stretch."
        )
    intervals = np.diff(found) / fs
    # Means of neighbouring intervals, so that bigeminy gives its true rate.
    rr_s = float(np.median((intervals[1:] + intervals[:-1]) / 2 if len(found) > 2 else intervals))
    # Below half the heart rate there is wander but no ECG, so this leaves the ST segment alone.
    corner_hz = min(0.67, 0.5 / (filter_rr_s or rr_s))
    wander = {"type": "butterworth", "highpass_hz": corner_hz, "order": 4}
    signal = apply_filter(signal, fs, [wander, {"type": "butterworth", "lowpass_hz": 150}, "notch"])

    previous_s, next_s = np.r_[rr_s, intervals], np.r_[intervals, np.inf]
    positions = align_beats(signal, fs, found)
    chosen = _dominant(signal, fs, positions, previous_s / rr_s)
    if not len(chosen):
        raise EcgError(f"{recording._label} has no beat clear of gaps. Give another stretch.")
    return Beats(signal, fs, positions, previous_s, next_s, chosen, rr_s, recording._label)


def representative_beat(found: Beats) -> Template:
    """Return the median of the aligned beats of the dominant shape, one beat length long."""
    signal, fs, rr_s = found.signal, found.fs, found.rr_s
    positions = align_beats(signal, fs, found.positions[found.chosen])
    points_s = median_points(signal, fs, positions, found.label)
    positions = positions + round(points_s["r_peak"] * fs)
    points_s = {point: time - points_s["r_peak"] for point, time in points_s.items()}

    anchor, length = _window(points_s, rr_s, fs)
    beats = cut_levelled(found, positions, points_s, rr_s, (anchor, length))
    median, used = median_beat(beats)
    stop = max(np.flatnonzero(np.isfinite(median).all(axis=1)).max(initial=0), anchor) + 1
    return Template(bridge_gaps(median[:stop]), anchor, rr_s, points_s, used, len(found.positions))


def median_beat(beats: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the median without outliers, NaN where few beats reach, and how many made it."""
    beats = _without_outliers(beats)
    covered = np.isfinite(beats).all(axis=2).sum(axis=0) >= max(1, len(beats) // 4)
    return np.where(covered[:, None], _median(beats), np.nan), len(beats)


def align_to(
    template: np.ndarray, anchor: int, signal: np.ndarray, fs: float, positions: np.ndarray
) -> np.ndarray:
    """Move each position to where the template's `anchor` falls when their QRS match best."""
    margin = round(0.2 * fs)
    padded = np.pad(template, ((margin, margin), (0, 0)), mode="edge")
    joined = np.vstack([padded, np.full((1, signal.shape[1]), np.nan), signal])
    places = np.r_[margin + anchor, positions + len(padded) + 1]
    only_first = np.arange(len(places)) == 0
    moved = align_beats(joined, fs, places, max_shift_ms=80, passes=1, reference=only_first)
    return moved[1:] - len(padded) - 1


def qrs_likeness(
    signal: np.ndarray, fs: float, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Index the beats whose QRS is whole, and correlate each pair over all leads."""
    from scipy.ndimage import uniform_filter1d

    half = round(QRS_HALF_S * fs)
    complexes = cut_beats(signal, positions, half, half)
    usable = np.flatnonzero(whole(complexes))
    if not len(usable):
        return usable, np.empty((0, 0))
    # Smoothed, because a pacing spike is sampled differently in every beat.
    complexes = uniform_filter1d(complexes[usable], max(1, round(_SMOOTHING_S * fs)), axis=1)
    rows = (complexes - complexes.mean(axis=1, keepdims=True)).reshape(len(usable), -1)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-12
    return usable, rows @ rows.T


def usable_signal(recording: Recording) -> np.ndarray:
    """Return up to three minutes of the 8 independent leads, from their first whole sample."""
    if missing := missing_leads(recording):
        raise EcgError(
            f"{recording._label} lacks lead {', '.join(missing)}: a beat model needs two limb "
            f"leads and V1 to V6. It has {', '.join(recording.leads)}."
        )
    recording.require_mv("a beat model")
    signal = independent_leads(recording)
    known = np.isfinite(signal)
    if empty := [
        lead for lead, some in zip(INDEPENDENT, known.any(axis=0), strict=True) if not some
    ]:
        raise EcgError(
            f"{recording._label} has no samples in lead {', '.join(empty)}, and a beat model "
            "needs them. Give another recording."
        )
    start = int(known.all(axis=1).argmax())
    return signal[start : start + round(_LONGEST_S * recording.fs)]


def _dominant(
    signal: np.ndarray, fs: float, positions: np.ndarray, lateness: np.ndarray
) -> np.ndarray:
    """Index the beats of the commonest QRS shape. Early beats vote less, which settles bigeminy."""
    usable, likeness = qrs_likeness(signal, fs, positions)
    if not len(usable):
        return usable
    votes = np.minimum(lateness[usable], 1.0) ** 2
    leader = likeness[(np.maximum(likeness, 0) ** 8 @ votes).argmax()]
    # In heavy noise no two beats are alike, and the likest quarter must do.
    members = usable[leader >= min(SAME_SHAPE, np.quantile(leader, 0.75))]
    on_time = members[lateness[members] >= _PREMATURE]
    return on_time if 2 * len(on_time) >= len(members) else members


def median_points(
    signal: np.ndarray, fs: float, positions: np.ndarray, label: str
) -> dict[str, float]:
    """Delineate the stretch richest in these beats. A wave counts if half of them have it."""
    length, margin = round(_DELINEATED_S * fs), round(fs)
    counts = np.searchsorted(positions, positions + length - 2 * margin) - np.arange(len(positions))
    start = max(0, min(positions[counts.argmax()] - margin, len(signal) - length))
    table = delineate(signal[start : start + length], fs)[list(POINTS)].to_numpy(float) + start
    r_peaks = table[:, POINTS.index("r_peak")]
    nearest = positions[np.abs(r_peaks[:, None] - positions).argmin(axis=1)]
    times = ((table - nearest[:, None]) / fs)[np.abs(r_peaks - nearest) < 0.15 * fs]

    points = dict.fromkeys(POINTS, np.nan)
    for first in (0, 3, 6):
        wave = times[:, first : first + 3]
        complete = wave[np.isfinite(wave).all(axis=1)]
        if len(complete) and (first == 3 or 2 * len(complete) >= len(wave)):
            points.update(zip(POINTS[first:], np.median(complete, axis=0).tolist(), strict=False))
    if not points["qrs_on"] < points["qrs_off"]:
        raise EcgError(f"{label} has no QRS complex that can be bounded. Give a cleaner stretch.")
    if not points["t_off"] > points["qrs_off"]:
        points.update(dict.fromkeys(POINTS[6:], np.nan))
    if not points["p_on"] < points["qrs_on"]:
        points.update(dict.fromkeys(POINTS[:3], np.nan))
    return points


def onset_of(points_s: dict[str, float]) -> float:
    """Return the start of P, or of the QRS if there is no P."""
    return points_s["p_on" if np.isfinite(points_s["p_on"]) else "qrs_on"]


def _window(points_s: dict[str, float], rr_s: float, fs: float) -> tuple[int, int]:
    """Return the sample of R and the length of a window of one beat, from just before P."""
    onset_s, longest_s = onset_of(points_s), 0.06 if np.isfinite(points_s["p_on"]) else 0.2
    rest_s = rr_s - (expected_t_off_s(points_s, rr_s) - onset_s)
    before_s = float(np.clip(0.3 * rest_s, _SHORTEST_LEAD_IN_S, longest_s)) - onset_s
    after_s = max(min(rr_s, _LONGEST_BEAT_S) - before_s, points_s["qrs_off"] + 0.1)
    return round(before_s * fs), round(before_s * fs) + round(after_s * fs)


def cut_levelled(
    found: Beats,
    positions: np.ndarray,
    points_s: dict[str, float],
    rr_s: float,
    window: tuple[int, int],
) -> np.ndarray:
    """Cut the dominant beats, zero them before P, and blank them where an early beat follows."""
    (before, length), fs, next_s = window, found.fs, found.next_s[found.chosen]
    before_s, onset_s, t_off_s = before / fs, onset_of(points_s), expected_t_off_s(points_s, rr_s)
    beats = cut_beats(found.signal, positions, before, length - before - 1)
    time_s = (np.arange(beats.shape[1]) - before) / fs
    own_s = np.maximum(next_s - before_s + 0.03, np.minimum(t_off_s + 0.02, next_s - QRS_HALF_S))
    beats[time_s > own_s[:, None]] = np.nan
    lead_in = beats[:, : max(1, before + round(onset_s * fs))]
    level = _median(lead_in.swapaxes(0, 1))  # a mean would follow a pacing spike
    seen = np.isfinite(level).all(axis=1)
    return beats[seen] - level[seen, None] if seen.any() else beats


def _median(beats: np.ndarray) -> np.ndarray:
    """The median along the first axis, ignoring NaN. NumPy's `nanmedian` is slower, and warns."""
    ordered, count = np.sort(beats, axis=0), np.isfinite(beats).sum(axis=0, keepdims=True)
    middle = [np.take_along_axis(ordered, index // 2, axis=0)[0] for index in (count - 1, count)]
    return (middle[0] + middle[1]) / 2


def _without_outliers(beats: np.ndarray) -> np.ndarray:
    """Drop beats far from the median. Where all are alike, all stay."""
    squares = (beats - _median(beats)) ** 2
    known = np.maximum(np.isfinite(squares).sum(axis=(1, 2)), 1)
    distance = np.sqrt(np.nansum(squares, axis=(1, 2)) / known)
    typical = np.median(distance)
    spread = 1.4826 * np.median(np.abs(distance - typical))
    return beats[distance <= max(typical + _OUTLIER_SDS * spread, 1.5 * typical, 0.01)]
