"""From time stamps and counters to an even grid of samples.

An ECG's converter runs evenly, whatever its stamps say. So jitter, rounding and stamps shared by
a packet are noise about a line, and only a lasting step away from that line is lost samples.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ecglib import _wording
from ecglib._arrays import true_runs
from ecglib.errors import EcgError
from ecglib.io._limits import most_slips, sample_type

_WINDOW = 25  # stamps on each side that decide whether a step lasts
_BLOCK = 256  # stamps whose mean is looked at first, so that a long file is searched only in part
_HOLE_PERIODS = 5  # no value is interpolated across more than this
_BURST_S = 2e-4  # rows this close, with pauses between, were stamped as a packet was unpacked
_DRIFT = 2e-5  # how far two clocks may wander apart, as a share of the length
WAY_OUT = (
    "Name a better time column with time=, or sort the rows by time. If they are in order and none "
    "is missing, pass time=False and fs=."
)

Losses = tuple[float, dict[int, int], float]  # period, samples lost after rows, noise


class RunsBackError(Exception):
    """The time steps back by `args[0]` seconds at the row `args[1]`."""


@dataclass(frozen=True)
class Grid:
    """Where the rows go: in order, with `lost[row]` samples after some, or at their `times_s`."""

    fs: float
    lost: Mapping[int, int] = field(default_factory=dict)
    times_s: np.ndarray | None = None

    def positions(self, count: int) -> np.ndarray:
        """The sample at which each of `count` rows stands."""
        if self.times_s is not None:
            return np.rint(self.times_s * self.fs)
        skipped = np.zeros(count + 1)
        skipped[np.array(list(self.lost), dtype=int) + 1] = list(self.lost.values())
        return np.arange(count) + np.cumsum(skipped[:-1])

    def length(self, count: int) -> float:
        """The samples that `count` rows span."""
        if self.times_s is not None:
            return self.times_s[-1] * self.fs + 1
        return count + sum(self.lost.values())

    def part(self, first: int, stop: int) -> "Grid":
        """The grid of these rows alone."""
        if self.times_s is not None:
            return Grid(self.fs, times_s=self.times_s[first:stop] - self.times_s[first])
        return Grid(self.fs, {r - first: n for r, n in self.lost.items() if first <= r < stop - 1})

    def place(self, values: np.ndarray) -> np.ndarray:
        """One column on the grid, with NaN where there was no row."""
        if self.times_s is not None:
            length = math.floor(self.times_s[-1] * self.fs + 0.5) + 1
            sample_type(length)
            placed = np.interp(np.arange(length) / self.fs, self.times_s, values)
            for row in np.flatnonzero(np.diff(self.times_s) * self.fs > _HOLE_PERIODS):
                before, after = self.times_s[row : row + 2] * self.fs
                placed[round(before) + 1 : round(after)] = np.nan
            return placed
        if not self.lost:
            return values
        length = len(values) + sum(self.lost.values())
        placed = np.empty(length, sample_type(length))
        first = at = 0
        for last, count in [*self.lost.items(), (len(values) - 1, 0)]:
            stop = at + last + 1 - first
            placed[at:stop], placed[stop : stop + count] = values[first : last + 1], np.nan
            first, at = last + 1, stop + count
        return placed

    def note(self) -> str:
        """What was done to the samples, if anything."""
        if self.times_s is not None:
            return f"The time stamps are uneven; the samples were interpolated at {self.fs:g} Hz."
        if not self.lost:
            return ""
        gaps = _wording.count(len(self.lost), "gap")
        return f"Dropped samples are NaN: {sum(self.lost.values()):,} in {gaps}."


def rough_period(stamps: np.ndarray) -> float:
    """The time between rows, good enough to tell its unit."""
    every = max(1, len(stamps) // 5000)
    # The lag must span a packet or a coarse stamp, and yet seldom span a gap.
    for lag in (min(len(stamps) // 8, 256), min(len(stamps) // 3, 4096)):
        lag = max(1, lag)
        if period := float(np.median(stamps[lag::every] - stamps[:-lag:every])) / lag:
            break
    return period


def is_unix_time(seconds: float) -> bool:
    """Whether a number of seconds since 1970 falls between the years 1998 and 2103."""
    return 9e8 < seconds < 4.2e9


def is_coarse(step: float) -> bool:
    """Whether a step may be the last digit of the stamps and not the sampling period."""
    return step > 0 and abs(math.log10(step) - round(math.log10(step))) < 1e-3


def fit_grid(times_s: np.ndarray, *, believe_stamps: bool = False) -> Grid:
    """Fit stamps that start at 0. A slow sensor's uneven stamps are believed, not smoothed."""
    steps = np.diff(times_s)
    low, high, period = steps.min(), steps.max(), times_s[-1] / len(steps)
    if period <= 0:
        raise EcgError(f"Its time does not advance from the first row to the last. {WAY_OUT}")
    sparse = np.linspace(0, len(steps), 200).astype(int)
    wander = np.ptp(times_s[sparse] - sparse * period)
    if high - low < 0.3 * period and wander < 0.3 * period:  # the common case, and a quick one
        return Grid(_rate(period, max(high - low, wander), times_s[-1]))
    if high < 2 * period and wander < 0.8 * period:
        spread = np.ptp(times_s - np.arange(len(times_s)) * period)
        if spread < 0.8 * period:  # a lost sample would make it a whole period
            return Grid(_rate(period, spread, times_s[-1]))
    usual = float(np.median(steps[:: max(1, len(steps) // 100_000) | 1]))
    if believe_stamps and low > 0 and usual > period / 4:
        return Grid(_rate(steps[steps < 1.75 * usual].mean(), 0, 1), times_s=times_s)
    exact = _exact_losses(steps, usual, low)
    period, lost, noise = exact or _noisy_losses(times_s, steps)
    positions = (
        sparse + np.cumsum([0, *lost.values()], dtype=float)[np.searchsorted(list(lost), sparse)]
    )
    spread = np.ptp(np.percentile(times_s[sparse] - positions * period, [2, 98]))
    if spread > max(3 * period + 3 * noise, _DRIFT * times_s[-1]):
        if low <= 0:
            raise EcgError(f"Its time stamps keep to no steady rate. {WAY_OUT}")
        return Grid(_rate(period, 0, 1), times_s=times_s)
    error = min(max(noise, spread), period) * math.sqrt(1 + len(lost))
    fs = _rate(period, error, len(steps) * period)
    # Over a very long gap, the period's last digits would add up to whole samples.
    lost |= {row: round(steps[row] * fs) - 1 for row, n in lost.items() if exact and n > 1000}
    return Grid(fs, lost)


def _rate(period: float, error_s: float, length_s: float) -> float:
    """The roundest rate that stamps with this error allow."""
    fs = 1 / period
    slack = fs * min(max(error_s / length_s, 1e-9), 2e-3)
    return next((round(fs, n) for n in range(8) if abs(round(fs, n) - fs) <= slack), fs)


def _exact_losses(steps: np.ndarray, usual: float, shortest: float) -> Losses | None:
    """The losses, if the stamps are so exact that every step speaks for itself."""
    if usual <= 0 or shortest < 0.7 * usual:
        return None
    long = np.flatnonzero(steps > 1.3 * usual)
    if len(long) > len(steps) / 2 or (steps[long] < 1.6 * usual).any():
        return None
    if usual < _BURST_S and np.count_nonzero(steps[long] > 10 * usual) > 4:
        return None
    if is_coarse(usual) and len(spacing := np.diff(long[:2000])) > 10:
        every = np.median(spacing)
        if every <= 30 and np.mean(np.abs(spacing - every) <= 1) > 0.8:
            return None  # long steps in a rhythm: 750 Hz in whole ms, not 1 kHz with losses
    period = float(steps.sum() - steps[long].sum()) / (len(steps) - len(long))
    lost = {int(row): round(steps[row] / period) - 1 for row in long}
    return period, lost, 2 * (period - shortest)


def _noisy_losses(times_s: np.ndarray, steps: np.ndarray) -> Losses:
    """The losses among stamps that have jitter or come in bursts."""
    period = rough_period(times_s)
    if period <= 0:
        raise EcgError(f"Its time stamps are out of order, or too coarse. {WAY_OUT}")
    # Of a burst or a shared stamp, only the first row tells the time.
    crowded = (steps < period / 4) & (steps > -period / 4)
    bursts = np.count_nonzero(crowded) > 0.4 * len(steps)
    if not bursts:  # then a stall leaves a crowd, but a lone short step is jitter
        crowded &= np.roll(crowded, 1) | np.roll(crowded, -1)
    telling = np.append(not bursts, ~crowded)
    rows, times = np.flatnonzero(telling), times_s[telling]
    if len(rows) < 3:
        raise EcgError(f"Its time stamps are too coarse to give a rate. {WAY_OUT}")
    lag, every = max(1, min(len(rows) // 8, 8 if bursts else 64)), max(1, len(rows) // 20_000)
    spans = [values[lag::every] - values[:-lag:every] for values in (times, rows)]
    period, suspects = float(np.median(spans[0] / spans[1])), None
    for _ in range(3):
        if not period > 0:
            raise EcgError(f"Its time stamps are out of order. {WAY_OUT}")
        jumps = times[1::every] - times[:-1:every]
        jumps -= (rows[1::every] - rows[:-1:every]) * period
        sigma = float(np.percentile(np.abs(jumps - np.median(jumps)), 80)) / 1.81
        suspects = _suspects(rows, times, period) if suspects is None else suspects
        breaks = [
            start + at
            for start, stop in suspects
            for at in _find_breaks(times[start:stop] - rows[start:stop] * period, period, sigma)
        ]
        period = _shared_slope(rows[::every], times[::every], -(-np.array(breaks, int) // every))
    # Whole packets get lost, which settles what noisy stamps cannot.
    sizes = np.diff(rows) if bursts else np.zeros(1)
    packet = int(sizes[0]) if bursts and np.ptp(sizes) == 0 and sigma > period / 4 else 1
    lost = _count_losses(rows, times, breaks, period, sigma, packet)
    return period, lost, 4 * sigma + float(np.median(sizes)) * period


def _suspects(rows: np.ndarray, times: np.ndarray, period: float) -> np.ndarray:
    """The (start, stop) of the stretches in which the mean lateness moves, and of both ends."""
    blocks = len(rows) // _BLOCK
    if blocks < 20:
        return np.array([[0, len(rows)]])
    mean_row, mean_time = (
        v[: blocks * _BLOCK].reshape(blocks, -1).sum(1) / _BLOCK for v in (rows, times)
    )
    moves = np.diff(mean_time - mean_row * period)
    moved = np.pad(np.abs(moves - np.median(moves)) > period / 4, 1, constant_values=True)
    stretches = true_runs(np.convolve(moved, np.ones(4))[1:-2] > 0) * _BLOCK
    return stretches.clip(max=len(rows))


def _find_breaks(late: np.ndarray, period: float, sigma: float) -> list[int]:
    """Where the stamps' lateness, of standard deviation `sigma`, steps and stays."""
    from scipy.ndimage import median_filter

    jumps, half = np.diff(late), min(_WINDOW // 2, len(late) // 8)
    level = np.pad(median_filter(late, 2 * half + 1, mode="nearest"), half, mode="edge")
    lasting = level[2 * half + 1 :] - level[: -2 * half - 1]
    plain_to_see = max(0.6 * period, 6 * sigma)
    limit = np.full(len(jumps), max(0.6 * period, 10 * sigma / math.sqrt(2 * half + 1)))
    limit[:half] = limit[len(limit) - half :] = np.maximum(plain_to_see, limit[0])
    breaks: set[int] = set()
    for sign in (1, -1):
        for start, stop in true_runs(sign * lasting > limit):
            near = sign * jumps[start:stop]
            clear = np.flatnonzero((near > plain_to_see) & (near < 2 * sign * lasting[start:stop]))
            breaks.update(start + 1 + (clear if len(clear) else near.argmax(0, keepdims=True)))
    return sorted(breaks)


def _shared_slope(rows: np.ndarray, times: np.ndarray, breaks: np.ndarray) -> float:
    """The least-squares period of the stretches between breaks, each with its own intercept."""
    starts = np.unique(np.append(breaks[breaks < len(rows)], 0))
    counts = np.diff(starts, append=len(rows))
    x, y = (v - np.repeat(np.add.reduceat(v, starts) / counts, counts) for v in (rows, times))
    return float(np.sum(x * y) / np.sum(x * x))


def _count_losses(
    rows: np.ndarray, times: np.ndarray, breaks: list[int], period: float, sigma: float, packet: int
) -> dict[int, int]:
    def lateness(start: int, stop: int) -> float:
        return float(np.median(times[start:stop] - rows[start:stop] * period))

    lost: dict[int, int] = {}
    edges = [0, *breaks, len(rows)]
    for first, at, last in zip(edges, edges[1:], edges[2:], strict=False):
        step = lateness(at, min(last, at + 200)) - lateness(max(first, at - 200), at)
        count, back_s = packet * round(step / period / packet), times[at - 1] - times[at]
        if count < -2 and back_s > max(2 * period, 6 * sigma):
            raise RunsBackError(back_s, int(rows[at]))
        row = int(rows[at]) - 1
        while count < 0 and lost:  # stamps that catch up were late, and nothing was lost
            row, earlier = lost.popitem()
            count += earlier
        if count > 0:
            lost[row] = count
    return lost


def mend_counts(values: np.ndarray) -> np.ndarray:
    """A counter in which each lone garbled count is replaced by what its neighbours call for."""
    before, middle, after = values[:-2], values[1:-1], values[2:]
    rows = np.flatnonzero((after - before == 2) & ~((before <= middle) & (middle <= after))) + 1
    if not 0 < len(rows) <= most_slips(len(values)):
        return values
    mended = values.copy()
    mended[rows] = values[rows - 1] + 1
    return mended


def counter_steps(values: np.ndarray) -> np.ndarray | None:
    """How far a sample or packet counter moves at each row, or None if it is no counter."""
    if len(values) < 3 or (values[:1000] % 1 > 0).any():
        return None
    for rows in (5000, None):  # a signal is ruled out on its first rows
        part = mend_counts(values[:rows])
        part = part[:-1] if rows and len(values) > rows else part
        if not np.isfinite(part).all():
            return None
        steps = np.diff(part.astype(np.int64))
        if steps.min() < 0:
            top = int(part.max()) + 1
            decimal = 10 ** round(math.log10(max(top, 1)))
            steps[steps < 0] += top if top == decimal else 1 << (top - 1).bit_length()
        moves = steps[steps != 0]
        if part.min() < 0 or len(moves) < 2 or part.max() < 2 or np.mean(moves == 1) < 0.8:
            return None
    return steps


def counter_grid(steps: np.ndarray, fs: float) -> Grid:
    """The grid on which each count that was skipped is a lost sample, or a lost packet."""
    size = int(np.median(np.diff(np.flatnonzero(steps))))
    return Grid(fs, {int(row): int(steps[row] - 1) * size for row in np.flatnonzero(steps > 1)})
