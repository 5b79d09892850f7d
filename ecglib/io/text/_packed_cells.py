"""Cells that hold a list of samples: a whole recording, as Withings exports it, or a packet."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ecglib.errors import EcgError
from ecglib.io._channel_names import is_time, kind, plain, split_unit
from ecglib.io._source import Request
from ecglib.io.text._cells import cell_kind, tidy
from ecglib.io.text._preamble import RATE_KEY
from ecglib.io.text._table import Table

_FEWEST_SAMPLES = 5  # fewer may be the axes of one sample
_LONGEST_PACKET = 1000
_RATE = re.compile(rf"(?:{RATE_KEY}|frequency|freq|rate)\W*(?:hz)?\W*")


def unpack_cells(table: Table, request: Request) -> Table:
    """The table with a row for each sample, or as it is if no cell holds a list of them."""
    frame = table.frame
    names = [split_unit(heading)[0] for heading in table.headings][: frame.shape[1]]
    packed = [n for n, name in enumerate(names) if _is_packed(frame[n], name, request)]
    plain_leads = [
        n for n, name in enumerate(names) if kind(name, "") == "lead" and n not in packed
    ]
    if not packed or (len(frame) > _LONGEST_PACKET and plain_leads):
        return table
    frame = frame.dropna(subset=packed, how="all")
    cells = frame[packed].fillna("").map(_items)
    sizes = cells.map(len)
    if (uneven := sizes.nunique(axis=1) > 1).any():
        raise EcgError(
            f"The lists of samples on line {uneven.idxmax():,} differ in length. Save each signal "
            "in a file of its own."
        )
    rates = [n for n, name in enumerate(names) if _RATE.fullmatch(plain(name))]
    clocks = [n for n, name in enumerate(names) if is_time(name)]
    if len(frame) == 1 or sizes[packed[0]].median() >= _LONGEST_PACKET:
        row = request.part(len(frame), "recordings", ", one in each row")
        frame, cells, sizes = (each.iloc[[row]] for each in (frame, cells, sizes))
        clocks = []
    stated = [["sampling rate", tidy(str(rate))] for n in rates for rate in frame[n].unique()]
    samples = frame[clocks].loc[frame.index.repeat(sizes[packed[0]])]
    for n in packed:
        items = pd.Series(np.concatenate(cells[n].tolist()), samples.index, dtype=object)
        samples[n] = items
    kept = [*clocks, *packed]
    return replace(
        table,
        frame=samples[kept].set_axis(range(len(kept)), axis=1),
        headings=[table.headings[n] for n in kept],
        preamble=table.preamble + stated,
        decimal=table.decimal or ".",
    )


def _items(cell: object) -> list[str]:
    text = str(cell).strip("[](){} ")
    separator = next((mark for mark in (";", "|", ", ") if mark in text), None)
    if separator is None and not re.search(r"\s", text):
        separator = ","
    return text.split(separator) if text else []


def _is_packed(cells: pd.Series, name: str, request: Request) -> bool:
    if cells.dtype.kind in "iufb" or (kind(name, "") == "other" and not request.sensor):
        return False
    lists = [_items(cell) for cell in cells.iloc[:20].dropna()]
    numeric = [
        len(items) >= _FEWEST_SAMPLES and all(cell_kind(item) == "number" for item in items[:5])
        for items in lists
    ]
    return sum(numeric) > len(numeric) / 2 and not is_time(name)
