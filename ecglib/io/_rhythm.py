"""A device's output that is no waveform, and how its late stamps become the times of beats."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from ecglib._brief import Rows, brief, cell, span
from ecglib._checks import checked

RhythmKind = Literal["intervals", "beats", "rate"]

DAY_S = 86400.0
_EXACT_S = 0.012  # stamps that keep this close to the intervals are the beats' own times
_SCALES = np.linspace(-0.035, 0.035, 71)
_WANDER = 0.002
_SILENCE_S = 5.0
_SMOOTH_BEATS = 301


@checked
@brief
@dataclass(frozen=True, eq=False, repr=False)
class Rhythm:
    """Intervals, beat times or heart rates, as `read_rhythm` returns them.

    Attributes
    ----------
    kind
        ``intervals``, ``beats`` or ``rate``.
    times_s
        The time of each beat, of each rate, or of the beat that ends each interval.
    intervals_ms
        The intervals as the device wrote them, or those between the beats. None for a rate.
    rate_bpm
        The heart rates, with NaN where the device gave none. None for the other kinds.
    follows
        For each interval, whether it starts where the one before ends. False after a dropout.
    timing
        Where the times come from: the ``device``, the ``sum`` of its intervals, or that sum and
        the late ``stamps`` of a receiver.
    start_clock_s
        The wall clock at time 0, as written: seconds since 1970, or since midnight if the file
        gives no date that is beyond doubt. None if it has no clock.
    normal
        For labelled beats, which are normal.
    optical
        Whether the beats are known to be pulses of an optical sensor.
    name, simulated, notes
        As in `Recording`.

    Examples
    --------
    >>> Rhythm("beats", np.array([0.5, 1.25, 2.25, 3.05]), name="strap")
    Rhythm strap
      kind          beats
      length        4 in 2.55 s
      intervals_ms  median 800, from 750 to 1,000
    """

    kind: RhythmKind
    times_s: np.ndarray
    intervals_ms: np.ndarray | None = None
    rate_bpm: np.ndarray | None = None
    _: KW_ONLY
    follows: np.ndarray | None = None
    timing: Literal["device", "sum", "stamps"] = "device"
    start_clock_s: float | None = None
    normal: np.ndarray | None = None
    optical: bool = False
    name: str = ""
    simulated: bool = False
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.kind == "beats" and self.intervals_ms is None:
            object.__setattr__(self, "intervals_ms", 1000 * np.diff(self.times_s))

    def _title(self) -> str:
        return f"Rhythm {self.name}".strip() + " (simulated)" * self.simulated

    def _rows(self) -> Rows:
        length_s = np.ptp(self.times_s) if len(self.times_s) else 0
        yield "kind", self.kind
        yield "length", f"{len(self.times_s):,} in {cell(length_s)} s"
        for name, values in (("intervals_ms", self.intervals_ms), ("rate_bpm", self.rate_bpm)):
            if values is not None and np.isfinite(values).any():
                low, median, high = np.nanpercentile(values, [0, 50, 100])
                yield name, f"median {cell(median)}, from {span(low, high)}"


def from_intervals(intervals_s: np.ndarray, stamps_s: np.ndarray | None = None) -> Rhythm:
    """Time intervals by their sum, and bridge the dropouts by their stamps if they have any."""
    total, milliseconds = np.cumsum(intervals_s), np.round(1000 * intervals_s, 6)
    if stamps_s is None:
        return Rhythm("intervals", total, milliseconds, follows=total > total[0], timing="sum")
    excess = np.diff(stamps_s, prepend=-np.inf) - intervals_s
    close = np.abs(excess) <= _EXACT_S
    if close.mean() > 0.5 and (excess >= -_EXACT_S).all() and (close | (excess > 0.2)).all():
        return Rhythm("intervals", stamps_s, milliseconds, follows=close)
    lost, level = _dropouts(total, stamps_s - total, 0.5 * float(np.median(intervals_s)))
    times_s = np.maximum.accumulate(total + level) + 1e-9 * np.arange(len(total))
    follows = np.append(False, lost[1:] == 0)
    return Rhythm("intervals", times_s, milliseconds, follows=follows, timing="stamps")


def _dropouts(total: np.ndarray, late: np.ndarray, least_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the time lost before each interval, and what to add to the sum to get its time.

    A stamp is never early, so only the floor of the lateness tells the time. That floor slopes
    if the intervals are out of scale, and steps up at each dropout.
    """
    from scipy.signal import savgol_filter

    def floor(slope: float) -> np.ndarray:
        return np.minimum.accumulate((late - slope * total)[::-1])[::-1]

    def misfit(slope: float) -> float:
        level = floor(slope)
        climbing = np.minimum(np.diff(level), least_s).sum() / total[-1]
        return float(np.mean(late - slope * total - level) + 30 * climbing + abs(slope))

    slope = min(_SCALES, key=misfit) - _WANDER
    level = floor(slope)
    steps = np.diff(level, prepend=level[0])
    # The last stamps before a silence have no later one to show that they were only late.
    usual_delay = np.percentile(late - slope * total - level, 95)
    for end in [*np.flatnonzero(steps > _SILENCE_S), len(steps)]:
        for row in range(max(end - 3, 1), end):
            if steps[row] <= usual_delay + least_s:
                level[row:end] -= steps[row]
    steps = np.diff(level, prepend=level[0])
    lost = np.where(steps > least_s, steps, 0)
    rest = level + slope * total - np.cumsum(lost)
    width = min(_SMOOTH_BEATS, len(rest))
    return lost, np.cumsum(lost) + (savgol_filter(rest, width, 1) if width > 2 else rest)
