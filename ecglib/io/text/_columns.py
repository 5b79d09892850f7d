"""From columns of numbers to signals: which column keeps the time, and what the others are."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecglib._arrays import as_signed
from ecglib.errors import EcgError, unknown
from ecglib.io._channel_names import is_time, kind, plain, to_seconds
from ecglib.io._channels_to_leads import find
from ecglib.io._source import RATE_TOLERANCE, Request, Source, Trace
from ecglib.io.text._gaps import on_grid
from ecglib.io.text._garbled import garbled_counts, garbled_stamps, is_inserted
from ecglib.io.text._preamble import RATE_KEY
from ecglib.io.text._remarks import counted
from ecglib.io.text._time_stamps import (
    WAY_OUT,
    Grid,
    RunsBackError,
    counter_grid,
    counter_steps,
    fit_grid,
    is_coarse,
    is_unix_time,
    rough_period,
)

CLOCK = "clock"  # the unit of a column of clock readings, once they are in seconds
_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Each range spans one factor of 1000, so just one unit of time fits it.
_ECG_RATES, _SENSOR_RATES = (20.0, 20_000.0), (2.0, 2000.0)
_HOST_CLOCK = re.compile(r"phone|system|host|pc|receiv|arriv|local|wall")


@dataclass
class _Timing:
    """The column that times the rows, and the caller's and the file's word on the rate."""

    column: Trace
    request: Request
    stated_fs: float

    def seconds_per_unit(self, stamps: np.ndarray, notes: list[str]) -> float | None:
        """The column's unit in seconds, or None if it counts samples."""
        name, given = self.column.name, self.request.time_unit
        if given is not None:
            if to_seconds(given) is None and given != "samples":
                raise unknown("time_unit", given, [*_UNITS, "samples"])
            return to_seconds(given)
        period = rough_period(stamps)
        if not period > 0:
            raise EcgError(f"The time in {name} is out of order, or too coarse. {WAY_OUT}")
        expected = self.request.fs or self.stated_fs
        unit = 1.0 if self.column.unit == CLOCK else to_seconds(self.column.unit)
        if unit is not None:
            rate = 1 / (period * unit)
            if self.request.sensor or not math.isnan(expected) or 20 <= rate <= 1e5:
                return unit
            if 1e-5 <= np.median(np.diff(stamps[:5000])) * unit <= 1 / 20:
                return unit  # short stretches at an ECG's rate, with long gaps between them
            raise EcgError(
                f"The time in {name} gives {rate:.4g} samples per second, which is no ECG's rate. "
                "Pass its real unit as time_unit=, or pass time=False and fs=."
            )
        units = dict(_UNITS)
        if 2e4 < stamps[0] < 1e6 and period < 5e-6:  # a spreadsheet's or MATLAB's date
            units = {"days": 86400.0}
        epochs = [key for key, size in units.items() if is_unix_time(stamps[0] * size)]
        if abs(period - 1) < 0.2 and not epochs and counter_steps(stamps) is not None:
            return None  # 0, 1, 2 may as well be samples as milliseconds
        low, high = _SENSOR_RATES if self.request.sensor else _ECG_RATES
        if not math.isnan(expected):
            low, high = expected / 31, expected * 32
        fits = [key for key, size in units.items() if low <= 1 / (period * size) < high]
        if self.request.sensor and epochs and 1 / (period * units[epochs[0]]) < high:
            fits = epochs
        if not fits:
            raise EcgError(f"The unit of the time in {name} is unclear. Pass time_unit=.")
        notes.append(f"The time in {name} has no unit, and was taken to be in {fits[0]}.")
        return units[fits[0]]


def from_columns(
    columns: list[Trace],
    request: Request,
    stated_fs: float = math.nan,
    *,
    packets: bool = True,
    lines: pd.Index | None = None,
) -> Source:
    """Put columns of one length on an even grid. Their `fs` is ignored.

    `lines` are the rows' lines in a text file, by which messages name them.
    """
    source = Source([])
    lines = (
        pd.RangeIndex(1, len(columns[0].signal) + 1 if columns else 1) if lines is None else lines
    )
    for column in list(columns):
        constant = re.fullmatch(RATE_KEY, plain(column.name)) and len(columns) > 1
        if constant and np.nanmin(column.signal) == np.nanmax(column.signal) > 0:
            stated_fs = float(np.nanmax(column.signal))
            columns = [other for other in columns if other is not column]
    clocks, counters = timekeepers(columns, request)
    signals = [c for c in columns if not any(c is keeper for keeper in clocks + counters)]
    signals += [c for c in clocks + counters if _is_asked_for(c, request)]
    for column in signals:  # before any sample is interpolated
        column.signal, change = as_signed(column.signal)
        source.warnings += [f"{column.name} {change}"] if change else []
    _rule_out_markers(signals)
    grid = Grid(stated_fs)
    if request.time is not False and clocks and signals and len(clocks[0].signal) > 1:
        lines = _leave_out_garbled(clocks[0], signals, lines, source.warnings)
        stamps, lines = _order_rows(clocks[0], signals, lines, source)
        if packets:
            stamps, signals = _unpack(stamps, signals, request, source.notes)
            lines = lines.repeat(len(stamps) // len(lines)) if len(stamps) > len(lines) else lines
        try:
            grid = _time_grid(_Timing(clocks[0], request, stated_fs), stamps, source.notes)
        except RunsBackError as error:
            back_s, row = error.args
            raise EcgError(
                f"Its time runs back by {back_s:.3g} s at line {lines[row]}. If another recording "
                "starts there, split the file at that line; time=False and fs= would join the two "
                "end to end. If the rows are out of order, sort them by time."
            ) from None
    elif request.time is not False and counters:
        every = [(steps, c) for c in counters if (steps := counter_steps(c.signal)) is not None]
        steps, counter = max(every, key=lambda each: np.count_nonzero(each[0]))
        _blank(signals, garbled_counts(counter.signal), lines, "count", source.warnings)
        grid = counter_grid(steps, stated_fs)
    source.traces = signals
    return on_grid(source, grid, request, lines)


def _blank(
    signals: list[Trace], rows: np.ndarray, lines: pd.Index, what: str, warnings: list[str]
) -> None:
    if len(rows):
        warnings.append(counted(lines[rows], f"with a garbled {what}"))
        for column in signals:
            column.signal = column.signal.astype(float)
            column.signal[rows] = np.nan


def _leave_out_garbled(
    clock: Trace, signals: list[Trace], lines: pd.Index, warnings: list[str]
) -> pd.Index:
    """Blank the rows whose stamp is garbled, and return the lines of the rows that stay."""
    if not len(rows := garbled_stamps(clock.signal)):
        return lines
    _blank(signals, rows, lines, "time stamp", warnings)
    inserted = rows[is_inserted(clock.signal, rows)]
    clock.signal = clock.signal.astype(float)
    clock.signal[rows] = np.nan
    for column in {id(each): each for each in (clock, *signals)}.values():
        column.signal = np.delete(column.signal, inserted)
    return lines.delete(inserted)


def timekeepers(columns: list[Trace], request: Request) -> tuple[list[Trace], list[Trace]]:
    """The time columns, best first, and the counters."""
    clocks, counters = [], []
    named = None if request.time is None or request.time is False else find(columns, request.time)
    for column in columns if len(columns) > 1 else []:
        role = kind(column.name, column.unit)
        if column is named or column.is_lead or role == "lead" or _is_asked_for(column, request):
            continue
        timed = column.unit == CLOCK or is_time(column.name)
        if timed or (to_seconds(column.unit) and _rises(column.signal)):
            clocks.append(column)
        elif counter_steps(column.signal) is not None:
            counters.append(column)
        elif role != "other" and column is columns[0] and _rises(column.signal):
            clocks.append(column)
    clocks.sort(key=_clock_rank)
    return ([named, *clocks] if named else clocks), counters


def _clock_rank(column: Trace) -> tuple[bool, bool, bool, bool]:
    """A device's own clock is steadier than that of the phone which received the samples."""
    host = bool(_HOST_CLOCK.search(plain(column.name)))
    return not _rises(column.signal), host, column.unit == CLOCK, not to_seconds(column.unit)


def _is_asked_for(column: Trace, request: Request) -> bool:
    return any(wanted in (column.name, *column.aliases) for wanted in request.columns or ())


def _rises(values: np.ndarray) -> bool:
    sample = values[:: max(1, len(values) // 200)].astype(float)
    steps = np.diff(sample[~np.isnan(sample)])
    rising = np.count_nonzero(steps > 0) > min(2, len(steps) - 1)
    return bool(len(steps) and rising and np.mean(steps >= 0) > 0.95)


def _rule_out_markers(signals: list[Trace]) -> None:
    """Among columns that no name explains, one with few levels, or that only rises, is no lead."""
    for column in signals if len(signals) > 1 else []:
        if column.is_lead is None and not column.unit and kind(column.name, "") == "unknown":
            sample = column.signal[:: max(1, len(column.signal) // 20_000)].astype(float)
            sample = sample[~np.isnan(sample)]
            changes = np.count_nonzero(np.diff(sample))
            few = len(np.unique(sample)) <= 8 or changes < 0.02 * len(sample)
            if len(column.signal) > 50 and (few or _rises(column.signal)):
                column.is_lead = False


def _order_rows(
    clock: Trace, signals: list[Trace], lines: pd.Index, source: Source
) -> tuple[np.ndarray, pd.Index]:
    """Return the stamp and the line of every row that stays, oldest first."""
    stamps, notes = clock.signal, source.notes
    if stamps.dtype.kind == "f" and not (timed := np.isfinite(stamps)).all():
        if timed.sum() < 2:
            raise EcgError(f"{clock.name} holds no times. {WAY_OUT}")
        if timed.mean() > 0.6:
            known = np.flatnonzero(timed)
            stamps = stamps.copy()
            stamps[known] = _unwrap(stamps[known])
            period = rough_period(stamps[known])
            rows = np.arange(len(stamps))
            stamps = np.interp(rows, known, stamps[known] - known * period) + rows * period
            notes.append(
                f"Rows without a time ({len(rows) - len(known):,}) were timed by their place."
            )
        else:  # a packet's stamp stands on its first row only
            latest = np.maximum.accumulate(np.where(timed, np.arange(len(timed)), timed.argmax()))
            stamps = stamps[latest]
    order: np.ndarray | slice = slice(None)
    if stamps[-1] < stamps[0] and _rises(stamps[::-1]):
        order = slice(None, None, -1)
        notes.append("The rows ran from the newest to the oldest, and were reversed.")
    elif 0 < len(twins := np.flatnonzero(stamps[1:] == stamps[:-1])) < 0.05 * len(stamps):
        for column in signals:
            twins = twins[~(np.abs(column.signal[twins] - column.signal[twins + 1]) > 0)]
        usual = float(np.median(np.diff(stamps[:5000])))
        if len(twins) and (len(twins) < 4 or not is_coarse(usual)):
            order = np.delete(np.arange(len(stamps)), twins)
            source.warnings.append(counted(lines[twins + 1], "that repeated the one above"))
    elif stamps[-1] < stamps[-2] and all(np.isnan(c.signal[-1]) for c in signals):
        order = slice(-1)
        source.warnings.append(counted(lines[-1:], "that is cut short"))
    for column in signals:
        column.signal = column.signal[order]
    return stamps[order], lines[order]


def _unpack(
    stamps: np.ndarray, signals: list[Trace], request: Request, notes: list[str]
) -> tuple[np.ndarray, list[Trace]]:
    """Unroll rows of one stamp and many samples, such as ``timestamp,sample_0,...,sample_15``."""
    stems = {re.sub(r"[\W_]*\d+\W*$", "", column.name) for column in signals}
    if len(signals) < 4 or len(stems - {"column"}) > 1 or len(stamps) < 20 or request.columns:
        return stamps, signals
    block = np.column_stack([column.signal[:2000] for column in signals]).astype(float)
    # In a packet, the next sample is the next cell; among leads, it is the cell below.
    across = np.nanmean(np.abs(block[1:, 0] - block[:-1, -1]))
    if not across < 0.5 * np.nanmean(np.abs(np.diff(block, axis=0))):
        return stamps, signals
    values = np.column_stack([column.signal for column in signals]).ravel()
    notes.append(f"Each row was read as a packet of {len(signals)} samples.")
    whole = replace(
        signals[0], name=min(stems - {"column"} or {"ECG"}), signal=values, is_lead=None
    )
    return np.repeat(stamps, len(signals)), [whole]


def _time_grid(timing: _Timing, stamps: np.ndarray, notes: list[str]) -> Grid:
    stamps = _unwrap(stamps)
    unit = timing.seconds_per_unit(stamps, notes)
    if unit is None:
        steps = counter_steps(stamps)
        if steps is None:
            raise EcgError(f"{timing.column.name} does not count samples. Check time_unit=.")
        if timing.request.fs is None and math.isnan(timing.stated_fs):
            raise EcgError(
                f"{timing.column.name} rises by one a row, so it gives no sampling rate. "
                "Pass fs= in Hz, or time_unit='ms' if it counts milliseconds."
            )
        return counter_grid(steps, timing.stated_fs)
    times_s = stamps - stamps[0] if stamps[0] else stamps
    times_s = times_s if unit == 1 and times_s.dtype.kind == "f" else times_s * unit
    grid = fit_grid(times_s, believe_stamps=timing.request.sensor)
    error = abs(grid.fs / timing.stated_fs - 1)
    if error > RATE_TOLERANCE and timing.request.fs is None:
        raise EcgError(
            f"It states a sampling rate of {timing.stated_fs:g} Hz, but its time column gives "
            f"{grid.fs:g} Hz. Pass fs={grid.fs:g} to trust the column, or time=False and "
            f"fs={timing.stated_fs:g} to ignore it."
        )
    # Stamps that agree with the stated rate to within a sample add nothing to it.
    return (
        replace(grid, fs=timing.stated_fs)
        if error * len(stamps) < 1 and error <= RATE_TOLERANCE
        else grid
    )


def _unwrap(stamps: np.ndarray) -> np.ndarray:
    """Undo the overflow of a 16, 24 or 32-bit timer."""
    if stamps.dtype.kind in "iu":
        stamps = stamps.astype(np.int64, copy=False)
    elif (stamps[:1000] % 1 > 0).any():
        return stamps.astype(float, copy=False)
    top = int(stamps.max())
    for size in (2**16, 2**24, 2**32):
        if 0.99 * size < top < size:
            return stamps + size * np.cumsum(np.diff(stamps, prepend=0) < -0.99 * size)
    return stamps
