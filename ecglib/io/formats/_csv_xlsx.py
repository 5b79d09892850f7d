"""Recordings in delimited text and workbooks."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib._arrays import true_runs
from ecglib.errors import EcgError
from ecglib.io._channel_names import is_time, is_unit, kind, split_unit, to_mv, to_seconds
from ecglib.io._limits import most_slips
from ecglib.io._source import Request, Source, Trace, has_stamp
from ecglib.io.formats._labchart import is_labchart, read_labchart
from ecglib.io.text._cells import cell_kind, clock_seconds, to_numbers
from ecglib.io.text._columns import CLOCK, from_columns, timekeepers
from ecglib.io.text._layout import is_comment
from ecglib.io.text._packed_cells import unpack_cells
from ecglib.io.text._preamble import (
    empatica_rate,
    is_fact,
    opensignals_columns,
    stated_lead,
    stated_rate,
    stated_unit,
)
from ecglib.io.text._remarks import counted
from ecglib.io.text._table import Table, load_table
from ecglib.leads import STANDARD, standard_name

_MOST_SHORT_ROWS = 20
_SHORTEST_BLANK_GAP = 4  # fewer blank rows are taken for spacing


def read_tabular(path: Path, request: Request) -> Source:
    """Read a table of samples, one column per signal."""
    if is_labchart(path):
        return read_labchart(path, request)
    table = unpack_cells(load_table(path, request.sheet, request.decimal), request)
    if is_fact(table.headings):
        table.preamble, table.headings = [*table.preamble, table.headings], []
    fs = stated_rate(table.preamble)
    transfer: dict[int, tuple[float, float]] = {}
    if opensignals := opensignals_columns(table.preamble):
        table.headings, transfer, fs = opensignals
    comments = "\n".join(" ".join(row) for row in table.preamble)
    columns, lines = _numeric_columns(table, request, has_stamp(comments))
    if not table.headings and (rate := _take_rate_rows(columns, path.stem)) > 0:
        fs, lines = rate, lines[2:]
    for column in columns:
        if (position := column.aliases[0]) in transfer:
            scale, offset = transfer[int(position)]
            column.signal = column.signal * scale + offset
        interval = re.fullmatch(r"(\d*\.?\d+) (\w+)", column.unit)  # PhysioNet's "0.004 sec"
        if interval and (seconds := float(interval[1]) * (to_seconds(interval[2]) or 0)):
            fs, column.name, column.unit = 1 / seconds, "sample", ""
    if has_stamp(comments):
        source = _written_here(columns, lines, request, fs, comments)
        source.warnings += table.warnings
        return source
    source = from_columns(columns, request, fs, lines=lines)
    source.notes, source.warnings = table.notes + source.notes, table.warnings + source.warnings
    if transfer:
        source.notes.append("Counts became mV by the sensor's nominal transfer function.")
    _apply_preamble(source, table, request)
    return source


def _take_rate_rows(columns: list[Trace], stem: str) -> float:
    """Take off the two rows that open an Empatica file, and return its rate; NaN for any other."""
    rate = empatica_rate(np.column_stack([column.signal[:3] for column in columns]))
    named = re.search(r"(?i)(?<![a-z])(acc|bvp|eda|temp|hr)(?![a-z])", stem)
    for number, column in enumerate(columns if rate > 0 else []):
        column.signal = column.signal[2:]
        if len(columns) == 3:
            column.name = f"acc_{'xyz'[number]}"
        elif named:
            column.name = named[0].upper()
    return rate


def _written_here(
    columns: list[Trace], lines: pd.Index, request: Request, fs: float, comments: str
) -> Source:
    """A file from `write`, in which each time column serves the columns up to the next."""
    starts = [
        n for n, c in enumerate(columns) if re.fullmatch(r"time( \d+)?", c.name) and c.unit == "s"
    ]
    source = Source([])
    for start, stop in zip(starts or [0], [*starts[1:], len(columns)], strict=True):
        group = columns[start:stop]
        rows = len(group[0].signal) - int(np.argmax(~np.isnan(group[0].signal[::-1])))
        for number, column in enumerate(group):
            column.signal, column.is_lead = column.signal[:rows], number > 0 or not starts
        stated = re.search(rf"rate {re.escape(group[0].name)}: ([\d.e+-]+) Hz", comments)
        rate = float(stated[1]) if stated else fs
        asked = Request(start_s=request.start_s, stop_s=request.stop_s) if start else request
        part = from_columns(group, asked, rate, packets=False, lines=lines[:rows])
        if start and part.offset_s != source.offset_s:
            raise EcgError("Its time columns jump in different places. Split the file at the jump.")
        source.offset_s = part.offset_s
        source.warnings += part.warnings
        source.traces += part.traces
        source.notes += part.notes
    source.apply_stamp(comments)
    return source


def _numeric_columns(table: Table, request: Request, stamped: bool) -> tuple[list[Trace], pd.Index]:
    """The columns of numbers and clock times without the rows that hold no data, and the lines."""
    frame, columns, junk = table.frame, [], []
    for position in range(frame.shape[1]):
        heading = table.headings[position] if position < len(table.headings) else ""
        name, unit = split_unit(heading)
        cells = frame[position]
        content = _content(cells)
        if to_mv(name) and not unit and len(name) > 1:  # "time,mV"
            name, unit = "ECG", name
        needed = kind(name, unit) == "lead" or (is_time(name) and request.time is None)
        if content == "text" and ((needed and is_unit(unit)) or _has_dressed_numbers(cells, name)):
            raise EcgError(f"Column {position + 1} ({name}) holds text. Save it as plain numbers.")
        if content == "text" and (signals := _interleaved(cells)):
            raise EcgError(
                f"Its rows take turns between {', '.join(signals)} (column {position + 1}). Give "
                "each signal a column of its own, with one row for each moment."
            )
        if content == "missing" and needed and not stamped:
            table.warnings.append(f"{name} is empty, and was left out.")
        if content == "text" or (content == "missing" and not (stamped and heading)):
            continue
        if content == "clock":
            values, unit = clock_seconds(cells), CLOCK
            bad = np.isnan(values)
            bad[bad] = cells[bad].notna()
        else:
            values, bad = to_numbers(cells, table.decimal)
        aliases = (position, heading) if heading else (position,)
        columns.append(
            Trace(name or f"column {position + 1}", values, math.nan, unit, None, aliases)
        )
        junk.append(bad)
    if not columns or not len(frame):
        raise EcgError("The file is empty of samples: no column of numbers was found.")
    if slipped := _check_overflow(columns, junk, table):
        del columns[-slipped:], junk[-slipped:]
    _count_short_rows(columns, junk, table)
    keep = _data_rows(table, columns, junk, request)
    for column, bad in zip(columns, junk, strict=True):
        if keep is not None:
            column.signal, bad = column.signal[keep], bad & keep
        if not bad.any():
            continue
        lines, where = frame.index[bad], f"column {int(column.aliases[0]) + 1}"
        matters = (
            request.sensor or kind(column.name, column.unit) != "other" or is_time(column.name)
        )
        if matters and np.count_nonzero(bad) > most_slips(len(bad)):
            raise EcgError(
                f"{len(lines):,} cells of {where} are not numbers, the first on line {lines[0]}. "
                "Write them as plain numbers, without units or brackets."
            )
        told = table.warnings if matters else table.notes
        told.append(counted(lines, f"with text for a number in {where}", "taken as blank there"))
    return columns, frame.index if keep is None else frame.index[keep]


def _interleaved(cells: pd.Series) -> list[str]:
    """The names of the signals, if this column says row by row which of them a value is."""
    first = cells.iloc[:600].map(str)
    names = [str(name) for name in first.unique()]
    known = all(kind(name, "") != "unknown" and cell_kind(name) == "text" for name in names)
    turns = (first.to_numpy()[1:] != first.to_numpy()[:-1]).sum() > len(first) / 4
    return names if len(first) > 20 and 1 < len(names) <= 20 and known and turns else []


def _has_dressed_numbers(cells: pd.Series, name: str) -> bool:
    """Whether what passes for text is an accountant's (1.5) or 1.5-, or a lead's 1.5 mV."""
    pattern = r"\([\d.,]+\)|[\d.,]+-" + r"|-?[\d.,]+ ?\w?V" * (kind(name, "") == "lead")
    return any(re.fullmatch(pattern, str(cell)) for cell in cells.iloc[:1000])


def _content(cells: pd.Series) -> str:
    """What most of a column holds."""
    if cells.dtype.kind in "iub":
        return "number"
    sample = cells.iloc[:: max(1, len(cells) // 200)].dropna()
    if len(sample) < 20:
        sample = cells.dropna().iloc[:200]
    kinds: list[str] = [k for cell in sample if (k := cell_kind(str(cell))) != "missing"]
    return max(("number", "clock", "text"), key=kinds.count) if kinds else "missing"


def _count_short_rows(columns: list[Trace], junk: list[np.ndarray], table: Table) -> None:
    """A few rows that break off after a sound first cell are garbled. Many are a way of writing."""
    if len(columns) < 2 or columns[1].signal.dtype.kind != "f":
        return
    rows = np.flatnonzero(np.isnan(columns[1].signal))
    rows = rows[~np.isnan(columns[0].signal[rows]) & ~junk[1][rows]]
    if 0 < len(rows) <= _MOST_SHORT_ROWS:
        lines = table.frame.index[rows]
        if len(short := lines[table.short(lines.to_numpy())]):
            table.warnings.append(counted(short, "with one cell only", "taken as missing"))


def _check_overflow(columns: list[Trace], junk: list[np.ndarray], table: Table) -> int:
    """Numbers to the right of the last heading mean that a row has slipped, or is a packet.

    Rows that have slipped are blanked. The result is how many columns hold nothing else.
    """
    extra = [c for c in columns if int(c.aliases[0]) >= len(table.headings) > 0]
    if not table.headings and any(bad.any() for bad in junk):  # then only garbled rows can tell
        sound = ~np.logical_or.reduce(junk)
        while (
            len(extra) < len(columns) - 1 and np.isnan(columns[-1 - len(extra)].signal[sound]).all()
        ):
            extra.append(columns[-1 - len(extra)])
    if not extra or (len(extra) >= 3 and len(table.headings) == 2 and _is_usual(extra)):
        return 0
    filled = np.logical_or.reduce([~np.isnan(column.signal) for column in extra])
    if filled.mean() > 0.5:
        raise EcgError(
            f"Line {table.frame.index[filled.argmax()]:,} has more cells than the "
            f"{len(table.headings)} headings. Name every column, and if the comma is both "
            "separator and decimal mark, save the file with semicolons."
        )
    last = split_unit(table.headings[-1] if table.headings else "")
    if kind(*last) != "other":  # lists of markers and intervals do run over
        for column, bad in zip(columns, junk, strict=True):
            column.signal, bad[filled] = np.where(filled, np.nan, column.signal), False
        table.warnings.append(counted(table.frame.index[filled], "with too many cells"))
        return len(extra)
    for column in extra:
        column.is_lead = False
    return 0


def _is_usual(extra: list[Trace]) -> bool:
    return bool(np.isnan(extra[0].signal).mean() < 0.5)


def _data_rows(
    table: Table, columns: list[Trace], junk: list[np.ndarray], request: Request
) -> np.ndarray | None:
    """A mask of the rows that are samples, missing ones included; None if all are."""
    empty = np.isnan(columns[0].signal)
    if not empty.any():
        return None
    unheaded = empty.copy()
    for column in columns[1:]:
        empty &= np.isnan(column.signal)
    remarks = empty & np.logical_or.reduce(junk)
    for row in np.flatnonzero(junk[0] & ~empty)[:10_000]:  # "# lead off, 3" holds no sample
        remarks[row] = is_comment(cell := str(table.frame.iloc[row, 0])) and bool(
            re.search(r"[^\W\d_]", cell)
        )
    last = len(empty) - int(np.argmax(~unheaded[::-1]))
    remarks[last:] |= junk[0][last:]  # "Total" and the like
    lines = table.frame.index.to_numpy()
    if request.time is not False and any(
        timekeepers(
            [Trace(c.name, c.signal[~empty], c.fs, c.unit, None, c.aliases) for c in columns],
            request,
        )
    ):
        drop = empty | remarks
    else:
        # With no clock to tell, a garbled cell holds a sample's place, and a remark does not.
        for row in np.flatnonzero(remarks[:last]):
            cell = str(table.frame.iloc[row, 0])
            remarks[row] = is_comment(cell) or not re.match(r"\W*\d", cell)
        blank = empty & ~remarks
        blank[blank] = table.blank(lines[blank])
        runs = true_runs(blank[:last])
        long = np.diff(runs)[:, 0] >= _SHORTEST_BLANK_GAP
        for start, stop in runs[long]:
            blank[start:stop] = False
        if len(runs):
            table.notes.append(
                f"Blank rows were taken for missing samples where {_SHORTEST_BLANK_GAP} or more "
                f"stand together ({long.sum():,} places) and skipped elsewhere ({sum(~long):,})."
            )
        drop = blank | remarks
    if remarks.any():
        table.warnings.append(counted(lines[remarks], "of text among the samples"))
    return ~drop


def _apply_preamble(source: Source, table: Table, request: Request) -> None:
    """Give the leads the unit and name stated above the table."""
    alone = len(source.traces) == 1
    preamble = table.preamble + ([table.headings] if table.frame.shape[1] == 1 else [])
    unit = stated_unit(preamble)
    named = any(kind(trace.name, trace.unit) == "lead" for trace in source.traces)
    for trace in source.traces:
        role = kind(trace.name, trace.unit)
        if (
            not trace.unit
            and trace.is_lead is None
            and (role == "lead" or (role == "unknown" and not named))
        ):
            trace.unit = unit
    if not alone:
        return
    (trace,) = source.traces
    # Over one signal, a line of free text is as likely a title that names the subject.
    standard = standard_name(trace.name) in STANDARD
    timed = any(is_time(split_unit(heading)[0]) for heading in table.headings)
    titled = table.frame.shape[1] <= 2 - request.sensor and not standard and not timed
    vague = " " in trace.name or (kind(trace.name, "") == "unknown" and not trace.unit)
    if (titled and vague) or (trace.name.startswith("column ") and not request.sensor):
        trace.aliases = (*trace.aliases, trace.name)
        trace.name = "signal" if request.sensor else "ECG"
    if not standard and (lead := stated_lead(preamble)):
        trace.aliases, trace.name = (*trace.aliases, trace.name), lead
