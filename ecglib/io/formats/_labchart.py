"""LabChart's text export: blocks of samples, each under a header of ``Key=`` lines."""

import csv
import io
import math
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.errors import EcgError
from ecglib.io._channel_names import kind, to_mv, to_seconds
from ecglib.io._limits import MAX_PARSED_BYTES, check_size, check_width, most_slips
from ecglib.io._source import Request, Source, Trace, first_bytes
from ecglib.io.text._cells import to_number, to_numbers
from ecglib.io.text._gaps import on_grid
from ecglib.io.text._remarks import counted
from ecglib.io.text._table import find_encoding
from ecglib.io.text._time_stamps import Grid

_START = re.compile(r"(?m)^(?=Interval=[\t;,])")
_KEY = re.compile(r"([A-Za-z]+)=([\t;,])?(.*)\n?")


@dataclass
class _Block:
    """`start_s` is the time of day and date of its first sample, or NaN."""

    fs: float
    start_s: float
    names: list[str]
    units: list[str]
    samples: np.ndarray
    garbled: list[int]


def is_labchart(path: Path) -> bool:
    """Whether a text file opens with LabChart's header."""
    head = first_bytes(path, 4096).replace(b"\0", b"")
    return bool(re.match(rb"(?s)\W*Interval=[\t;,].*[\r\n]ChannelTitle=", head))


def read_labchart(path: Path, request: Request) -> Source:
    """Read all blocks on one clock with gaps between them, or the one that `sheet` asks for."""
    check_size(path.stat().st_size, MAX_PARSED_BYTES)
    encoding = find_encoding(first_bytes(path, 2**20))
    above, *texts = _START.split(path.read_text(encoding, "replace"))
    lines = np.cumsum([text.count("\n") for text in (above, *texts)]) + 1
    blocks = [_block(text, int(line), request) for text, line in zip(texts, lines, strict=False)]
    if not (blocks := [block for block in blocks if len(block.samples)]):
        raise EcgError("The file is empty of samples: it has LabChart's header and no row.")
    first = blocks[0]
    pauses = [
        (later.start_s - block.start_s) * block.fs - len(block.samples)
        for block, later in pairwise(blocks)
    ]
    why = ""
    if any(_signals(block) != _signals(first) for block in blocks):
        why = " that differ in rate, channels or units"
    elif request.time is not False and not all(pause > -first.fs for pause in pauses):
        why = " whose headers do not tell the time between them"
    if why or request.sheet is not None:
        blocks = [first := blocks[request.part(len(blocks), "blocks", why)]]
    traces = []
    for n, (name, unit) in enumerate(zip(first.names, first.units, strict=True)):
        # The range, and with it the voltage's unit, may be switched between blocks.
        parts = [b.samples[:, n] * ((to_mv(b.units[n]) or 1) / (to_mv(unit) or 1)) for b in blocks]
        # Any transducer's input is in volts, so above mV the name that the user gave it decides.
        possible = kind(name, "") == "lead" or re.fullmatch(r"\w+ \d+", name)
        other = not possible and (to_mv(unit) or math.inf) > 1
        is_lead = False if other and len(first.names) > 1 else None
        traces.append(Trace(name, np.concatenate(parts), math.nan, unit, is_lead, (n,)))
    source, lost = Source(traces), {}
    if len(blocks) > 1 and request.time is not False:
        ends = np.cumsum([len(block.samples) for block in blocks]) - 1
        lost = {int(end): round(p) for end, p in zip(ends, pauses, strict=False) if p > 0.5}
        source.notes.append(
            f"Its {len(blocks)} blocks stand at their times of day; sheet= reads one alone."
        )
    if garbled := [line for block in blocks for line in block.garbled]:
        source.warnings.append(counted(garbled, "with text for a number", "made NaN there"))
    return on_grid(source, Grid(first.fs, lost), request)


def _signals(block: _Block) -> tuple[float, list[str], list[str]]:
    return block.fs, block.names, ["V" if to_mv(unit) else unit for unit in block.units]


def _block(text: str, line: int, request: Request) -> _Block:
    header: dict[str, list[str]] = {}
    separator, at = text[len("Interval=")], 0
    while found := _KEY.match(text, at):
        header[found[1]] = [cell.strip(' "') for cell in found[3].split(separator)]
        at, line = found.end(), line + 1
    value, _, unit = header["Interval"][0].partition(" ")
    interval_s = to_number(value) * (to_seconds(unit or "s") or math.nan)
    names = header.get("ChannelTitle", [])
    while names and not names[-1]:
        names.pop()
    if not (interval_s > 0 and names):
        raise EcgError(
            f"The block above line {line:,} lacks its Interval or ChannelTitle. Export it again "
            "from LabChart, with block headers."
        )
    check_width(len(names))
    # Values are in the unit of the range, unless the channel was converted to another.
    converted, ranges = (header.get(key, []) + ["*"] * len(names) for key in ("UnitName", "Range"))
    units = [
        span.partition(" ")[2] if unit == "*" else unit
        for _, unit, span in zip(names, converted, ranges, strict=False)
    ]
    cells = _cells(text[at:], separator, len(names), line)
    parsed = [to_numbers(cells[column], request.decimal or _mark(value)) for column in cells]
    samples = np.column_stack([values for values, _ in parsed[-len(names) :]]).astype(float)
    garbled = cells.index[np.any([junk for _, junk in parsed[-len(names) :]], axis=0)].tolist()
    if len(garbled) > most_slips(len(cells)):
        raise EcgError(
            f"{len(garbled):,} rows hold text for a number, the first on line {garbled[0]:,}. "
            "Export it again from LabChart."
        )
    fs = float(f"{1 / interval_s:.6g}")
    start_s = to_number(header.get("ExcelDateTime", [""])[0]) * 86400
    timed = len(parsed) > len(names) and len(cells) and not np.isnan(parsed[0][0][[0, -1]]).any()
    if timed and header.get("TimeFormat", [""])[0].startswith("StartOf"):
        begin, end = parsed[0][0][[0, -1]]
        if header["TimeFormat"][0] == "StartOfBlock":
            start_s += begin
        if request.time is not False and abs((end - begin) / interval_s + 1 - len(cells)) > max(
            1.5, 1e-5 * len(cells)
        ):
            raise EcgError(
                f"The {len(cells):,} rows from line {line:,} span {end - begin:g} s, which does "
                f"not fit their interval of {interval_s:g} s. Export it again from LabChart, or "
                "delete the header lines, so that the time column alone counts."
            )
    return _Block(fs, start_s, names, units, samples, garbled)


def _mark(interval: str) -> str:
    return "," if "," in interval else "."


def _cells(rows: str, separator: str, channels: int, line: int) -> pd.DataFrame:
    """A block's rows by line, without LabChart's comments, which follow the last channel."""
    rows = re.sub(rf"{separator}#[*\d].*", "", rows)
    widths = [row.rstrip(separator).count(separator) + 1 for row in rows.split("\n", 200)[:200]]
    width = max(channels, int(np.median([n for n in widths if n > 1] or [1])))
    check_width(width)
    cells = pd.read_csv(
        io.StringIO(f"{separator * (width - 1)}\n{rows}"),
        sep=separator,
        decimal="," if separator != "," and "," in rows[:4096] else ".",
        names=range(width),
        usecols=range(width),
        quoting=csv.QUOTE_NONE,
        skip_blank_lines=False,
        low_memory=False,
    )
    cells.index += line - 1
    return cells.dropna(how="all")
