"""Numbers and clock times as people and spreadsheets write them."""

import re
from bisect import bisect
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd

from ecglib.errors import EcgError

MISSING = ("", "NaN", "nan", "NAN", "-nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None")
_BLANKS = {text.lower() for text in MISSING} | {"-", "--", "–", "—", ".", "?", "inf", "-inf"}
_NUMBER = re.compile(
    r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+|\d{1,3}(?:,\d{2,3})*,\d{3}(?:\.\d*)?|\d{1,3}(?:\.\d{3})+(?:,\d*)?)"
    r"(?:[eE][+-]?\d+)?",
    re.ASCII,
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_SIGNS = str.maketrans(
    "−–－＋．٫٠١٢٣٤٥٦٧٨٩０１２３４５６７８９",
    "---+..01234567890123456789",
    "\u200e\u200f\u061c\u200b\ufeff\x1a",
)
_CLOCK = r"(?:(\d+):)?(\d{1,2}):(\d\d)(?:[.,:](\d+))?\s*([AaPp][Mm])?"
_MOMENT = re.compile(
    rf"\[?(?:(?:\d[\d./-]+|\d+[ -]\w{{3,9}}[ -]\d+|\w{{3,9}} \d+,? \d+|\d+ days?),?[ T_/]+)?"
    rf"{_CLOCK}\s*(?:Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)?(?: [\d/]+)?\]?"
)
_BLOCK_CELLS, _MOST_SHAPES, _MOST_DATES = 2**14, 100, 1000

CellKind = Literal["missing", "number", "clock", "text"]


def tidy(cell: str) -> str:
    """The cell without padding, quotes, typographic signs and spaces between thousands."""
    cell = cell.translate(_SIGNS).strip().removeprefix('="').strip("'\"").strip()
    return _SPACED_THOUSANDS.sub("", cell)


def cell_kind(cell: str) -> CellKind:
    """What a cell holds. A spreadsheet's error value counts as missing."""
    cell = tidy(cell)
    if _NUMBER.fullmatch(cell):
        return "number"
    if cell.lower() in _BLANKS or re.fullmatch(r"#[A-Z/0]{2,6}[!?]?", cell):
        return "missing"
    return "clock" if len(cell) < 64 and _MOMENT.fullmatch(cell) else "text"


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal. ``1,234`` proves nothing."""
    marks = set()
    for cell in map(tidy, cells):
        found = re.findall("[.,]", cell)
        if found and _NUMBER.fullmatch(cell) and not _EITHER_WAY.fullmatch(cell):
            last = found[-1]
            marks.add(last if found.count(last) == 1 else "," if last == "." else ".")
    return marks


def to_number(text: str) -> float:
    """A header's number, whose decimal mark may be a comma; NaN if it is none."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return np.nan


def to_numbers(column: pd.Series, decimal: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, and a mask of the cells that hold something other than a number.

    `decimal` is the file's mark, where that is known. It decides only what the column cannot.
    """
    junk = np.zeros(len(column), dtype=bool)
    if column.dtype.kind in "iufb":
        return column.to_numpy(), junk
    cells = column.to_numpy(object, na_value=np.nan)
    is_text = np.fromiter((isinstance(cell, str) for cell in cells), bool, len(cells))
    values = np.where(is_text, np.nan, cells).astype(float)
    codes, texts = pd.factorize(cells[is_text])
    texts = [tidy(text) for text in texts]
    numbers = [text for text in texts if _NUMBER.fullmatch(text)]
    grouping = _grouping_marks(numbers, decimal)
    parsed = {text: _parse(text, grouping) for text in numbers}
    values[is_text] = np.array([parsed.get(text, np.nan) for text in texts])[codes]
    junk[is_text] = np.array([t not in parsed and cell_kind(t) != "missing" for t in texts])[codes]
    return values, junk


def _grouping_marks(numbers: list[str], decimal: str | None) -> set[str]:
    """Which of point and comma separate thousands, in cells that could be read either way."""
    open_cells = [text for text in numbers if _EITHER_WAY.fullmatch(text)]
    if not open_cells:
        return set()
    if marks := decimal_marks(numbers) or set(decimal or ""):
        return {".", ","} - marks
    whole = [text for text in numbers if text.lstrip("+-").isdigit()]
    # Three decimals in every cell are decimals. Beside 946 and 987, 1,023 is a thousand.
    if not any(len(text.lstrip("+-")) == 3 for text in whole):
        return set()
    if len(open_cells) < 5:
        raise EcgError(
            f"{open_cells[0]} could have a decimal mark or a thousands mark. "
            "Save the file without thousands marks. Where a reader has the option, decimal='.' or "
            "decimal=',' settles it too."
        )
    return {".", ","}


def _parse(text: str, grouping: set[str]) -> float:
    marks = re.findall("[.,]", text)
    if not marks:
        return float(text)
    last = marks[-1]
    if marks.count(last) > 1 or (last in grouping and _EITHER_WAY.fullmatch(text)):
        return float(text.replace(last, ""))
    return float(text.replace("." if last == "," else ",", "").replace(",", "."))


def clock_seconds(column: pd.Series) -> np.ndarray:
    """Seconds from clock readings: since the first if they have ISO dates, else since 0:00.

    Of other dates only the days between them count, by the order of day and month that makes
    them fewest. Without a date, midnight is still passed correctly.
    """
    filled = column.dropna()
    if len(filled) and re.match(r"\s*\d{4}[-/]\d\d[-/]\d\d[ T]\d", str(filled.iloc[0])):
        moments = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce", cache=False)
        if moments.count() > 0.9 * len(filled):
            return (moments - moments.min()).dt.total_seconds().to_numpy(float, na_value=np.nan)
    cells, with_hours = column.to_numpy(object), False
    total = np.empty(len(cells))
    for first in range(0, len(cells), _BLOCK_CELLS):
        block = slice(first, first + _BLOCK_CELLS)
        total[block], hours_seen = _times_of_day(cells[block])
        with_hours |= hours_seen
    if with_hours and (days := _days_passed(cells, np.flatnonzero(~np.isnan(total)))) is not None:
        return total + 86400 * days
    period, known = 86400 if with_hours else 3600, ~np.isnan(total)
    total[known] += period * np.cumsum(np.diff(total[known], prepend=0) < -0.9 * period)
    return total


def _days_passed(cells: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Each cell's days since the first of `rows`; None unless the dates are there and advance."""

    def date(place: int) -> str:
        found = re.match(r"\W*(.*?\d)[,\sT_]+\d{1,2}:", str(cells[rows[place]]))
        return found[1] if found else ""

    if len(rows) < 2 or date(0) == date(-1):
        return None
    starts = [0]
    while date(starts[-1]) != date(-1) and len(starts) < _MOST_DATES:
        later = bisect(
            range(len(rows)), False, starts[-1], key=lambda n: date(n) != date(starts[-1])
        )
        starts.append(later)
    dates, readings = [date(start) for start in starts], []
    for dayfirst in (True, False):
        with suppress(ValueError, OverflowError):
            moments = pd.to_datetime(dates, dayfirst=dayfirst, format="mixed")
            readings.append(np.diff(moments) / np.timedelta64(1, "D"))
    if not (readings := [steps for steps in readings if min(steps) > 0]) or dates[-1] != date(-1):
        return None
    days = np.zeros(len(cells))
    days[rows[starts[1:]]] = min(readings, key=sum)
    return np.cumsum(days)


def _times_of_day(cells: np.ndarray) -> tuple[np.ndarray, bool]:
    """Cells that differ only in their digits are read together, from the places of one match."""
    texts = cells.astype(f"U{min(64, max(len(str(cell)) for cell in cells[::97]) + 8)}")
    codes = texts.view(np.uint32).reshape(len(texts), -1).astype(np.uint8)
    digits = codes - np.uint8(ord("0"))
    shapes = np.where(digits < 10, np.uint8(ord("0")), codes).view(f"S{codes.shape[1]}").ravel()
    total, with_hours = np.full(len(cells), np.nan), False
    left = np.arange(len(cells))
    for _ in range(_MOST_SHAPES):
        if not len(left):
            break
        alike = shapes[left] == shapes[left[0]]
        rows, left = left[alike], left[~alike]
        if not (found := re.search(r"(?<![\d:])" + _CLOCK, texts[rows[0]])):
            continue
        hours, minutes, seconds, fraction = (
            digits[rows, start:stop] @ 10.0 ** np.arange(stop - start)[::-1]
            for start, stop in map(found.span, range(1, 5))
        )
        if found[5]:
            hours = hours % 12 + 12 * (found[5].lower() == "pm")
        total[rows] = 3600 * hours + 60 * minutes + seconds + fraction / 10 ** len(found[4] or "")
        with_hours |= bool(found[1])
    return total, with_hours
