"""The words and column headings that the chapter's sections share. A `row` is one of results."""

from typing import Any

import pandas as pd

from ecglib._wording import listing, number
from ecglib.stages.device_validation import _verdict as verdicts
from ecglib.stages.device_validation._conclusions import decimals_of
from ecglib.stages.device_validation._conditions import worst_first
from ecglib.stages.device_validation._limits import DEFAULTS
from ecglib.stages.device_validation._windows import EPOCH_RATE

_OPTIONAL = ("device", "lead", "condition")


def headings(table: pd.DataFrame, **columns: Any) -> dict[str, Any]:
    """Put the device first, and leave out the columns that would be empty or say nothing."""

    def tells(key: str) -> bool:
        if key not in table:
            return key not in _OPTIONAL
        cells = table[key].dropna()
        return cells[~cells.isin(("", "–"))].nunique() > (key == "lead")

    return {key: text for key, text in ({"device": "Device"} | columns).items() if tells(key)}


def measure_name(row: Any) -> str:
    """Return a measure's name as it stands inside a sentence."""
    label = str(row["label"])
    ordinary = row["measure"] in DEFAULTS and label[:2].istitle() and label[1].islower()
    return label[0].lower() + label[1:] if ordinary else label


def measure_names(rows: pd.DataFrame, most: int = 5) -> str:
    """List the measures of some rows."""
    return listing(dict.fromkeys(map(measure_name, rows.to_dict("records"))), most=most)


def amount(row: Any, *keys: str) -> str:
    """Return a figure with its unit, or the span between two."""
    figures = " to ".join(number(row[key], f".{decimals_of(row)}f") for key in keys)
    return f"{figures} {row['unit']}" if row["unit"] not in ("", "r") else figures


def paired(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows that have limits of agreement between like and like."""
    return rows[rows["sd"].notna() & (rows["verdict"] != verdicts.NOT_COMPARABLE)]


def leading(rows: pd.DataFrame) -> pd.Series | None:
    """Return the measure to argue from: of those that fare worst, the one of most interest."""
    if not len(rows := worst_first(paired(rows))):
        return None
    rows = rows[rows["verdict"] == rows["verdict"].iloc[0]]
    for key in ("qt_ms", "rr_ms", EPOCH_RATE):
        rows = rows[rows["measure"] == key] if rows["measure"].eq(key).any() else rows
    return rows.iloc[0]
