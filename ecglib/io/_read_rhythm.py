"""Read a device's output that is no waveform, and tell such a file from one that is."""

import os
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib.errors import EcgError, unknown
from ecglib.io._channel_names import plain, to_seconds
from ecglib.io._limits import most_slips
from ecglib.io._rhythm import DAY_S, Rhythm, RhythmKind, from_intervals
from ecglib.io._source import RATE_TOLERANCE, Request, first_bytes, is_stamped_simulated
from ecglib.io._wfdb_labels import read_annotations
from ecglib.io.formats._archive import unpacked
from ecglib.io.formats._identify import SUFFIXES, as_path, identify, locate, reading, stem
from ecglib.io.formats._wearables import empatica_signal, is_polar_hrm, read_empatica, read_hrm
from ecglib.io.formats._wfdb_header import read_header
from ecglib.io.text import _rhythm_columns as tell
from ecglib.io.text._preamble import stated_rate
from ecglib.io.text._rhythm_columns import Column
from ecglib.io.text._table import Table, decoded, load_table

_WORDS = {"intervals": "intervals between beats", "beats": "beat times", "rate": "heart rates"}
_HEAD_BYTES, _LARGEST_ARCHIVE = 2**17, 2**21
_NORMAL_SYMBOLS = ("N", "L", "R", "B", "/")
_MOST_JUNK = 0.02
_WFDB_DEFAULT_FS = 250.0  # what the format means by a header that states no rate
_PAUSE_S = 60.0  # stamps that run back further are no longer just out of order


@checked
def read_rhythm(
    path: str | os.PathLike[str],
    *,
    kind: RhythmKind | None = None,
    fs: float | None = None,
    units: str | None = None,
    columns: Sequence[str | int] | str | int | None = None,
    time: str | int | bool | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Rhythm:
    r"""Read intervals, beat times or heart rates from a table, Polar .hrm or WFDB annotations.

    Parameters
    ----------
    path
        The file: a bare list in a column or a row, or a table with time stamps.
    kind
        ``intervals``, ``beats`` or ``rate``, where the headings and values do not tell.
    fs
        The rate in Hz that beats' sample numbers count in, or of heart rates that have no times.
    units
        The unit of intervals or beat times: ``s``, ``ms``, ``us``, ``1/1024 s`` or ``samples``.
    columns
        The column of values, by name or 0-based position; or that of the times and then that one.
    time, time_unit, sheet, decimal
        As in `read`. ``time=False`` ignores the stamps.

    Returns
    -------
    Rhythm
        With `kind`, `times_s`, and `intervals_ms` or `rate_bpm`. Its `notes` say what was read.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "strap.txt")).write_text("RR (ms)\n812\n790\n803\n")
    ...     rhythm = read_rhythm(file)
    >>> rhythm.kind, rhythm.intervals_ms.tolist()
    ('intervals', [812.0, 790.0, 803.0])
    >>> read_rhythm("peaks.tsv", fs=250).kind  # doctest: +SKIP
    'beats'
    """
    request = Request(fs, units, columns, None, time, time_unit, sheet, decimal)  # type: ignore[arg-type]
    given = as_path(path)
    with reading(given), unpacked(locate(given)) as file:
        if _is_annotations(file):
            rhythm = _annotations(file, fs)
        elif is_polar_hrm(file):
            rhythm = read_hrm(file)
        else:
            rhythm = read_empatica(file, kind) or _from_table(_table(file, request), kind, request)
        if kind not in (None, rhythm.kind):
            raise EcgError(f"It holds {_WORDS[rhythm.kind]}. Leave kind= out.")
        if len(rhythm.times_s) < 2:
            raise EcgError(f"It holds fewer than two {_WORDS[rhythm.kind]}. Export it again.")
        simulated = is_stamped_simulated(first_bytes(file, 512).decode("latin-1"))
    return replace(rhythm, name=stem(given), simulated=simulated)


def file_kind(path: Path, request: Request) -> str | None:
    """Return ``intervals``, ``beats``, ``rate`` or ``ppg`` if the file's opening shows it."""
    # Whatever is wrong with the file, its reader will say. A large archive holds a waveform.
    with suppress(EcgError), reading(path), ExitStack() as stack:
        if (path := locate(path)).stat().st_size < _LARGEST_ARCHIVE:
            path = stack.enter_context(unpacked(path))
        if _is_annotations(path):
            return "beats"
        if is_polar_hrm(path):
            return read_hrm(path).kind
        if signal := empatica_signal(path):
            return signal
        columns = tell.columns_of(table := _opening(path, request))
        has_fs = request.fs is not None or stated_rate(table.preamble) > 0
        if request.columns is not None:
            chosen = [tell.pick(columns, name) for name in request.columns]
            columns = [c for c in [tell.time_column(columns, chosen[-1]), chosen[-1]] if c]
            columns = chosen[-1:] if chosen[-1].rises else columns
        found = tell.recognise(columns, has_fs=has_fs)
        # A voltage's unit, or counts, settles what only the values suggest.
        voltage = request.units is not None and not is_rhythm_unit(request.units)
        if found and (found[1].says(found[0]) or not voltage):
            return found[0]
    return None


def refuse_rhythm(path: Path, request: Request) -> None:
    """Send a file that holds no waveform to its reader."""
    if request.columns is None and (kind := file_kind(path, request)) in _WORDS:
        raise EcgError(
            f"It holds {_WORDS[kind]}, not a waveform. Read it with ecglib.read_rhythm. "
            "If it is an ECG after all, name its column with columns=."
        )


def is_rhythm_unit(units: str) -> bool:
    """Whether this is a unit of intervals, beat times or rates."""
    return bool(to_seconds(units)) or plain(units) in ("bpm", "samples") or "1024" in units


def start_clock_s(path: Path, request: Request) -> float | None:
    """Return the wall clock at a waveform's first sample, like `Rhythm.start_clock_s`."""
    with suppress(EcgError), reading(path):
        path = locate(path)
        head = first_bytes(path, 4096).decode("latin-1")
        if empatica_signal(path):
            return float(re.split(r"[,\s]", head)[0])
        found = None
        if (form := identify(path)) == "edf":
            found = re.fullmatch(r"(\d\d)\.(\d\d)\.(\d\d)", head[176:184])
        elif form == "wfdb":
            line = next(line for line in head.splitlines() if line.strip()[:1] not in "#")
            found = re.search(r"\s(\d+):(\d+):([\d.]+)", line)
        elif clock := tell.time_column(tell.columns_of(_opening(path, request))):
            first = clock.known[0] * (1 if clock.is_clock else tell.epoch_unit(clock.typical) or 0)
            return float(first) + request.start_s if first >= 1 else None
        # Writers that know no time put midnight.
        if found and (seconds := np.array(found.groups(), dtype=float) @ (3600, 60, 1)):
            return float(seconds) + request.start_s
    return None


def _opening(path: Path, request: Request) -> Table:
    """Load the first rows only, so that a day of ECG is not parsed twice."""
    if identify(path) != "text" or path.stat().st_size <= _HEAD_BYTES:
        return _table(path, request)
    with TemporaryDirectory() as folder:
        text = decoded(path, _HEAD_BYTES)
        end = max(text.rfind("\n"), text.rfind("\r"))
        (part := Path(folder, "opening.txt")).write_text(
            text[: end if end > len(text) / 2 else -20], "utf-8", newline=""
        )
        return _table(part, request)


def _table(path: Path, request: Request) -> Table:
    """Load a table; a list that runs along one row becomes a column."""
    if identify(path) == "text" and path.stat().st_size < 2**23:
        lines = decoded(path).strip().splitlines()
        if len(lines) == 1:
            line = lines[0].strip("[] ")
            cells = re.split(r"[;\t|]|,? +", line)
            cells = [
                cell for cell in (cells if len(cells) > 2 else line.split(",")) if cell.strip()
            ]
            heading = [cells.pop(0)] if len(cells) > 1 and re.match(r"\W*[^\W\d]", line) else []
            frame = pd.DataFrame({0: cells}, index=[1] * len(cells), dtype=object)
            return Table(frame, heading, decimal=request.decimal)
    return load_table(path, request.sheet, request.decimal)


def _is_annotations(path: Path) -> bool:
    if path.suffix.lower() in SUFFIXES or not 4 < path.stat().st_size < 2**26:
        return False
    data = path.read_bytes()
    if data[-2:] != b"\0\0" or identify(path) != "text":
        return False
    with suppress(EcgError):
        marks = read_annotations(path)
        return len(marks.beats()) > 0.3 * len(marks.samples)
    return False


def _annotations(path: Path, fs: float | None) -> Rhythm:
    marks, header = read_annotations(path), path.with_suffix(".hea")
    stated = marks.fs
    if stated is None and header.is_file():
        stated = header_fs if (header_fs := read_header(header).fs) > 0 else _WFDB_DEFAULT_FS
    if stated and fs and abs(fs / stated - 1) > RATE_TOLERANCE:
        raise EcgError(f"fs={fs:g} conflicts with its own rate of {stated:g} Hz. Leave fs out.")
    if not (rate := stated or fs):
        raise EcgError(
            f"It gives no sampling rate. Put {header.name} beside it, or pass fs= in Hz."
        )
    beats = marks.beats().drop_duplicates("sample")
    return Rhythm(
        "beats",
        beats["sample"].to_numpy() / rate,
        normal=beats["symbol"].isin(_NORMAL_SYMBOLS).to_numpy(),
        start_clock_s=start_clock_s(header, Request()) if header.is_file() else None,
        notes=(f"Read as WFDB beat annotations at {rate:g} Hz.",),
    )


def _from_table(table: Table, kind: str | None, request: Request) -> Rhythm:
    if not (columns := tell.columns_of(table)):
        raise EcgError("It has no column of numbers. Export the intervals, beats or rates as CSV.")
    named = [tell.pick(columns, name) for name in request.columns or ()]
    if len(named) > 2:
        raise EcgError("columns= takes the column of values, or that of the times and then it.")
    if kind is None and not named and (lacking := tell.unreadable(table, columns)):
        raise EcgError(
            f"The column {lacking} is empty or holds text. Save it as plain numbers without "
            "units, or name another with columns=."
        )
    kind, column = tell.choose(columns, kind, named[-1] if named else None)
    clock = named[0] if len(named) == 2 else tell.time_column(columns, column)
    if request.time is not None:
        clock = None if request.time is False else tell.pick(columns, request.time)
    notes = [*table.notes]
    for part in (column, clock) if clock and kind != "beats" else (column,):
        if count := np.count_nonzero(part.junk):
            finding = f"{count:,} cells of column {part.position + 1} are not numbers or times, "
            finding += f"the first on line {table.frame.index[part.junk.argmax()]:,}."
            if count > most_slips(len(part.junk), _MOST_JUNK):
                raise EcgError(f"{finding} Correct them, or leave them empty.")
            notes.append(f"{finding} They were left out.")
    fs = request.fs or (rate if (rate := stated_rate(table.preamble)) > 0 else None)
    request = replace(request, fs=fs)
    if kind == "beats":
        rhythm, how = _beats(column, request)
    elif kind == "rate":
        rhythm, how = _rates(column, clock, request)
    else:
        rhythm, how = _intervals(column, clock, request, notes)
    column = clock if clock and rhythm.kind != kind else column
    source = f" from the column {column.heading}" if column.heading and len(columns) > 1 else ""
    notes.insert(0, f"Read as {_WORDS[rhythm.kind]}{source}, {how}.")
    optical = bool(re.match(r"ppi?\b", plain(column.name)))
    return replace(_from_zero(rhythm), notes=tuple(notes), optical=optical)


def _from_zero(rhythm: Rhythm) -> Rhythm:
    """Count times on a wall clock from the first beat or value."""
    if rhythm.start_clock_s is None or not len(rhythm.times_s):
        return rhythm
    start = rhythm.times_s[0]
    if rhythm.kind == "intervals" and rhythm.intervals_ms is not None:
        start -= rhythm.intervals_ms[0] / 1000
    return replace(
        rhythm, times_s=rhythm.times_s - start, start_clock_s=rhythm.start_clock_s + start
    )


def _given_unit(units: str | None, fs: float | None) -> float | None:
    if units is None:
        return None
    if plain(units) == "samples":
        if fs is None:
            raise EcgError("Samples need their rate. Pass fs= in Hz.")
        return 1 / fs
    if unit := (1 / 1024 if "1024" in units else to_seconds(units)):
        return unit
    raise unknown("units", units, ["s", "ms", "us", "1/1024 s", "samples"])


def _unit_name(unit: float) -> str:
    return {1: "s", 1e-3: "ms", 1e-6: "µs", 60: "min"}.get(unit, f"1/{1 / unit:g} s")


def _seconds(clock: Column, unit: float | None) -> tuple[np.ndarray, float | None]:
    """Return a column's times, and the wall clock at their 0 if they are a wall clock's."""
    first = float(clock.known.min())
    if clock.is_clock:  # a stopwatch starts near zero
        return (clock.values - first, first) if first >= 600 else (clock.values, None)
    if epoch := tell.epoch_unit(first):
        return (clock.values - first) * epoch, first * epoch
    if unit is None and 3e4 < first < 7e4 and np.ptp(clock.known) < 10:  # a spreadsheet's date
        return (clock.values - first) * DAY_S, (first - 25569) * DAY_S
    if unit is None:
        raise EcgError(
            f"The unit of the time in {clock.heading or 'it'} is unclear. Pass time_unit=."
        )
    return clock.values * unit, None


def _stamps(
    clock: Column, request: Request, step_s: tuple[float, float]
) -> tuple[np.ndarray, float | None]:
    """Return the rows' times. A bare one is in the unit that puts rows `step_s` apart."""
    step = np.ptp(clock.known) / max(len(clock.known) - 1, 1)
    fitting = next((u for u in (1, 1e-3, 1e-6, 1e-9) if step_s[0] <= step * u < step_s[1]), None)
    stated = _given_unit(request.time_unit, request.fs) or to_seconds(clock.unit)
    return _seconds(clock, stated or to_seconds(clock.name) or fitting)


def _in_order(times_s: np.ndarray) -> slice:
    """Return the order that puts the oldest row first, and refuse a clock that is set back."""
    order = slice(None, None, -1 if len(times_s) and times_s[-1] < times_s[0] else 1)
    if len(times_s) > 1 and (back := -np.diff(times_s[order]).min()) > _PAUSE_S:
        raise EcgError(f"Its time runs back by {back:,.0f} s. Split the file there, or correct it.")
    return order


def _beats(column: Column, request: Request) -> tuple[Rhythm, str]:
    values = column.known
    unit = _given_unit(request.units or request.time_unit, request.fs) or to_seconds(column.unit)
    step = float(np.median(np.abs(np.diff(values)))) if len(values) > 1 else 1.0
    if unit is None and request.fs and step > 3:
        unit = 1 / request.fs
    elif unit is None and 0.05 < step <= 3:
        unit = 1.0
    elif unit is None and step > 3 and not tell.epoch_unit(column.typical):
        raise EcgError(
            f"Its beats are about {step:g} apart, in samples or in ms. Pass their sampling rate "
            "as fs=, or pass units='ms'."
        )
    times_s, start = _seconds(column, unit)
    times_s = times_s[np.isfinite(times_s)]
    times_s = np.unique(times_s[_in_order(times_s)])
    if start is not None and len(times_s) > 5 and not (np.diff(times_s) % 1).any():
        raise EcgError("Its times are whole seconds, too coarse for beats. Export the intervals.")
    how = "on a wall clock" if start is not None else f"in {_unit_name(unit or 1)}"
    return Rhythm("beats", times_s, start_clock_s=start), how


def _rates(column: Column, clock: Column | None, request: Request) -> tuple[Rhythm, str]:
    if request.units is not None and plain(request.units) != "bpm":
        raise EcgError(f"Heart rates are in bpm, not {request.units}. Leave units= out.")
    if clock is not None:
        times_s, start = _stamps(clock, request, (0.1, 100))
    elif request.fs is None:
        raise EcgError("Its heart rates have no times. Pass the number of them per second as fs=.")
    else:
        times_s, start = np.arange(len(column.values)) / request.fs, None
    timed = np.isfinite(times_s)
    times_s, rates = times_s[timed], np.where(column.values > 0, column.values, np.nan)[timed]
    order = np.argsort(times_s, kind="stable")
    how = f"about every {np.ptp(times_s) / max(len(times_s) - 1, 1):.2g} s"
    return Rhythm("rate", times_s[order], None, rates[order], start_clock_s=start), how


def _intervals(
    column: Column, clock: Column | None, request: Request, notes: list[str]
) -> tuple[Rhythm, str]:
    stated = 1 / 1024 if "1024" in column.heading else to_seconds(column.unit)
    unit = _given_unit(request.units, request.fs) or stated or tell.interval_unit(column.typical)
    if unit is None or not 0.04 < column.typical * unit < 4:
        raise EcgError(
            f"Its intervals are about {column.typical:g}, and their unit is unclear or makes them "
            "no heart's. Remove any thousands marks, pass units='ms' or 's', or check kind=."
        )
    values = column.values * unit
    keep = (values > 0) & np.isfinite(values)
    if clock is not None and column.rows is None:  # a row such as "Total" is no interval
        keep &= ~clock.junk
    if blanks := np.count_nonzero(values[1:] <= 0):
        notes.append(f"{blanks:,} intervals of zero or less were left out.")
    if not keep.any():
        raise EcgError("It holds no interval above zero. Export it again.")
    how = f"in {_unit_name(unit)}"
    if clock is None:
        return from_intervals(values[keep]), f"{how}, without stamps"
    usual = column.typical * unit
    stamps, start = _stamps(clock, request, (usual / 10, usual * 100))
    stamps = stamps if column.rows is None else stamps[column.rows]
    if clock.says("beats") and np.allclose(np.diff(stamps), values[1:], atol=0.002, rtol=0):
        return _beats(clock, replace(request, units=None, time_unit=request.time_unit))
    # A packet's stamp may stand on its first row only.
    stamps = pd.Series(stamps).ffill().bfill().to_numpy()[keep]
    order = _in_order(stamps)
    rhythm = from_intervals(values[keep][order], stamps[order])
    return replace(rhythm, start_clock_s=start), f"{how}, with stamps"
