"""A pandas table with a row per sample, in memory or in a Parquet file."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.errors import EcgError
from ecglib.io._channel_names import is_time, kind, split_unit
from ecglib.io._limits import check_unpacked, check_width, sample_type
from ecglib.io._source import Request, Source, Trace
from ecglib.io.formats._identify import optional
from ecglib.io.text._columns import from_columns


def read_parquet(path: Path, request: Request) -> Source:
    """Read a Parquet file, if pyarrow is installed."""
    with path.open("rb") as stream:
        shape = optional("pyarrow.parquet", "Parquet").read_metadata(stream)
        check_width(shape.num_columns)
        sample_type(shape.num_rows * shape.num_columns)
        check_unpacked(8 * shape.num_rows * shape.num_columns, path.stat().st_size)
        return from_frame(pd.read_parquet(stream), request)


def is_simulated_parquet(path: Path) -> bool:
    """Whether the table was saved from a simulated recording. No sample is loaded."""
    facts = optional("pyarrow.parquet", "Parquet").read_schema(path).metadata or {}
    return b'"simulated": true' in facts.get(b"PANDAS_ATTRS", b"")


def from_frame(frame: pd.DataFrame, request: Request) -> Source:
    """Take the columns of numbers, timed by a column or by the index.

    `Recording.to_dataframe` leaves the units, the leads and the origin in ``attrs["ecglib"]``.
    """
    check_width(frame.shape[1])
    facts = frame.attrs.get("ecglib", {})
    columns = []
    for position, (label, cells) in enumerate(frame.items()):
        heading = label if isinstance(label, str) else f"column {position + 1}"
        if column := _column(heading, cells, (position, heading)):
            if heading in facts.get("units", {}):
                column.name, column.unit = heading, facts["units"][heading]
                column.is_lead = heading in facts["leads"]
            columns.append(column)
    if not columns or not len(frame):
        raise EcgError("It has no column of numbers. Give a row per sample, a column per signal.")
    index = frame.index
    heading = index.name if isinstance(index.name, str) else "time"
    timed = index.dtype.kind in "mMf" or (index.name and is_time(split_unit(heading)[0]))
    if timed and (clock := _column(heading, index.to_series(), (heading,))):
        columns.insert(0, clock)
    skips = index.dtype.kind in "iu" and (np.diff(index) != 1).any()
    if skips and request.time is None and not any(is_time(column.name) for column in columns):
        raise EcgError(
            "Its index skips or repeats rows, and no column gives their times. Restore the rows "
            "with reindex, or pass time=False and fs= if those that remain are evenly spaced."
        )
    source = from_columns(columns, request, packets=False)
    source.simulated = bool(facts.get("simulated"))
    return source


def _column(heading: str, cells: pd.Series, aliases: tuple[str | int, ...]) -> Trace | None:
    name, unit = split_unit(heading)
    if cells.dtype.kind == "O":
        try:
            cells = pd.to_numeric(cells)
        except (TypeError, ValueError):
            if kind(name, unit) == "lead":
                raise EcgError(f"Column {name} holds text or lists. Make it numbers.") from None
            if not is_time(name):
                return None
            cells = pd.to_datetime(cells, errors="coerce", format="ISO8601", utc=True)
    if cells.dtype.kind in "mM":
        if cells.isna().all():
            return None
        cells, unit = (cells - cells.min()).dt.total_seconds(), "s"
        name = name if is_time(name) else f"{name} time"
    if cells.dtype.kind not in "biuf":
        return None
    whole = cells.dtype.kind in "iu" and not cells.hasnans  # a float would round stamps in ns
    values = cells.to_numpy(np.int64) if whole else cells.to_numpy(float, na_value=np.nan)
    return Trace(name, values, math.nan, unit, None, aliases)
