"""Single rows whose time stamp or count was garbled, as a serial line or a full buffer does."""

import numpy as np

from ecglib.io._limits import most_slips
from ecglib.io.text._time_stamps import counter_steps, mend_counts, rough_period

_NEIGHBOURS = 5  # on each side, so that up to three garbled rows may stand together
_OUT_OF_LINE, _FAR_FROM_END = 20, 100  # sampling periods


def garbled_stamps(stamps: np.ndarray) -> np.ndarray:
    """The rows whose stamp lies far above, or far below, those before and those after it.

    A jump of the clock is not garbled, since the rows after it agree with it.
    """
    none = np.empty(0, dtype=int)
    if stamps.dtype.kind == "f" and not (timed := np.isfinite(stamps)).all():
        return np.flatnonzero(timed)[garbled_stamps(stamps[timed])]
    if len(stamps) < 4 * _NEIGHBOURS:
        return none
    if stamps.dtype.kind == "u":
        stamps = stamps.astype(float)
    steps, period = np.diff(stamps), abs(rough_period(stamps))
    limit = max(_OUT_OF_LINE * period, 10 * float(np.median(np.abs(steps[:1000]))))
    if not period or (steps.max() <= limit and steps.min() >= -limit):
        return none
    jumps = np.flatnonzero(np.abs(steps) > limit)
    # A garbled stamp steps against the flow of time, unless it is the first or the last.
    back = jumps[steps[jumps] * np.sign(rough_period(stamps)) < 0]
    if len(back) > most_slips(len(stamps)):  # then the clock is out of order
        return none
    rows = np.unique((back[:, None] + np.arange(-2, 4)).clip(1, len(stamps) - 2))
    around = np.arange(1, _NEIGHBOURS + 1)
    before, after = (
        stamps[rows] - np.median(stamps[(rows[:, None] + side).clip(0, len(stamps) - 1)], axis=1)
        for side in (-around, around)
    )
    found = list(rows[(np.minimum(before, after) > limit) | (np.maximum(before, after) < -limit)])
    for row, inward in ((0, np.abs(steps[:1000])), (len(stamps) - 1, np.abs(steps[:-1000:-1]))):
        far = max(_FAR_FROM_END * period, limit, 3 * np.sort(inward[1:])[-3])
        if inward[0] > far > inward[1]:
            found.append(row)
    return np.unique(np.array(found, dtype=int))


def garbled_counts(counts: np.ndarray) -> np.ndarray:
    """The rows of a sample counter that hold another number than their neighbours call for."""
    if counter_steps(counts) is None:
        return np.empty(0, dtype=int)
    return np.flatnonzero(mend_counts(counts) != counts)


def is_inserted(stamps: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether exact stamps leave no place for a sample at each of these rows."""
    sound = np.delete(stamps, rows).astype(float)
    steps = np.abs(np.diff(sound[:1000]))
    low, usual, high = np.nanpercentile(steps, [5, 50, 95])
    after = (rows - np.arange(len(rows))).clip(0, len(sound))
    at_end = (after == 0) | (after == len(sound))
    after = after.clip(1, len(sound) - 1)
    tight = np.abs(sound[after] - sound[after - 1]) < 1.5 * usual
    return tight & ~at_end & (high - low < 0.5 * usual)
