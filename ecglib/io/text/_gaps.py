"""Filling gaps with NaN, up to a limit, and reading either side of a longer one."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ecglib.errors import EcgError
from ecglib.io._limits import check_gaps, sample_type
from ecglib.io._source import Request, Source
from ecglib.io.text._time_stamps import Grid


def on_grid(source: Source, grid: Grid, request: Request, lines: pd.Index | None = None) -> Source:
    """Place the source's rows. Where gaps would dwarf them, only the caller's window is placed."""
    count, width = max((len(t.signal) for t in source.traces), default=0), len(source.traces)
    rows, lead_in = slice(None), 0
    if count and grid.length(count) > count:
        try:
            check_gaps(grid.length(count) * width, count * width, "")
        except EcgError:
            rows, lead_in = _window(grid, count, width, request, lines)
            grid = grid.part(rows.start, rows.stop)
            fs = request.fs or grid.fs
            source.offset_s = round(request.start_s * fs) / (fs if math.isnan(grid.fs) else grid.fs)
        sample_type(grid.length(len(source.traces[0].signal[rows])) * width)
    source.traces = [
        replace(trace, signal=grid.place(trace.signal[rows]), fs=grid.fs) for trace in source.traces
    ]
    for trace in source.traces if lead_in else []:
        trace.signal = np.concatenate([np.full(lead_in, np.nan), trace.signal])
    source.notes += [note for note in [grid.note()] if note]
    return source


def _window(
    grid: Grid, count: int, width: int, request: Request, lines: pd.Index | None
) -> tuple[slice, int]:
    """The rows in the caller's window and the NaN before them, unless those too are mostly gap."""
    fs, positions = request.fs or grid.fs, grid.positions(count)
    if math.isnan(fs):
        raise EcgError("It gives no sampling rate. Pass fs= in Hz.")
    start = round(request.start_s * fs)
    first, stop = np.searchsorted(positions, [start, np.rint((request.stop_s or math.inf) * fs)])
    edges = np.append(start - 1, positions[first:stop]) if stop > first else positions
    jump = int(np.diff(edges).argmax())
    row = max(int(np.searchsorted(positions, edges[jump + 1])), 1)
    ends_s, resumes_s = (positions[row - 1] + 1) / fs, positions[row] / fs
    where = "" if lines is None else f" at line {lines[row]}"
    way_out = (
        f"Split the file{where or ' there'}."
        if request.sensor
        else f"Read the part before it with stop_s={ends_s:.14g}, or the part after it with "
        f"start_s={resumes_s:.14g}."
    )
    cause = f"Its clock jumps by {_duration(resumes_s - ends_s)}{where}. {way_out}"
    if stop <= first:
        raise EcgError(f"It holds no sample in that window. {cause}")
    check_gaps((positions[stop - 1] + 1 - start) * width, (stop - first) * width, cause)
    return slice(int(first), int(stop)), int(positions[first] - start)


def _duration(seconds: float) -> str:
    units = (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60))
    name, size = next(((n, s) for n, s in units if seconds >= 2 * s), ("s", 1))
    return f"{round(seconds / size, 1):g} {name}"
