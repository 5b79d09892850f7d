"""From the lines of a text file to rows of cells, whatever stray marks and long lines it has."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from ecglib.errors import EcgError
from ecglib.io._limits import check_size, check_width
from ecglib.io.text._layout import SPACES

STRAY_BYTES = "ecglib-stray-bytes"  # decodes what an edit on Windows left in a UTF-8 file
_MOST_LINES_IN_CELL = 50
_SPARE_CELLS = 8
_MOST_MENDED_BYTES = 2**30
_QUOTED_CELL = re.compile(r'(?<![^,;\t| ])"(?:[^"]++|"")*+("(?![^,;\t| ])|\Z)')


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_windows_1252)


def join_quoted(lines: Sequence[str]) -> tuple[list[str], list[int]]:
    """Join the lines of a row that has a line break in quotes; and give each row's first line."""
    rows, firsts, at = [], [], 0
    while at < len(lines):
        count = 1
        if lines[at].count('"') % 2:
            text, marks = lines[at], 1
            for more, line in enumerate(lines[at + 1 : at + _MOST_LINES_IN_CELL], 2):
                text, marks = f"{text}\n{line}", marks + line.count('"')
                if marks % 2 == 0:
                    broken = [cell for cell in _QUOTED_CELL.finditer(text) if "\n" in cell[0]]
                    sound = broken and all(cell[1] for cell in broken)
                    count = more if sound else 1
                    break
        rows.append(" ".join(lines[at : at + count]))
        firsts.append(at)
        at += count
    return rows, [*firsts, at]


def parse_rows(
    path: Path,
    encoding: str,
    skipped: int,
    width: int,
    *,
    direct: bool,
    samples: bool,
    **options: Any,
) -> pd.DataFrame:
    """The rows after the `skipped` lines, indexed by line. `options` go to pandas.

    pandas is quickest if it opens the file itself, which `direct` allows. A quotation mark that is
    never closed is refused, except among `samples`, where it spoils its own row alone.
    """
    separator = options["sep"]
    options |= {"sep": r"\s+" if separator == SPACES else separator, "compression": None}
    options |= {"encoding_errors": STRAY_BYTES, "index_col": False, "keep_default_na": False}
    options |= {"skip_blank_lines": False, "skipinitialspace": separator != "\t"}

    def opened(read: Callable[[IO[str]], pd.DataFrame]) -> pd.DataFrame:
        with path.open(encoding=encoding, errors=STRAY_BYTES) as stream:
            for _ in range(skipped):
                stream.readline()
            return read(stream)

    def narrowed(stream: IO[str]) -> pd.DataFrame:
        check_size(path.stat().st_size, _MOST_MENDED_BYTES)
        lines = _narrow(stream, separator, width + _SPARE_CELLS)
        text = io.BytesIO("".join(lines).encode())
        return pd.read_csv(text, names=range(width + _SPARE_CELLS), **options)

    def parse() -> pd.DataFrame:
        try:
            if direct:
                return pd.read_csv(path.absolute(), skiprows=skipped, names=range(width), **options)
            return opened(lambda stream: pd.read_csv(stream, names=range(width), **options))
        except pd.errors.ParserError as error:
            if "Expected" not in str(error):
                raise
        return opened(narrowed)

    try:
        frame = parse()
        return _by_line(frame, skipped, separator, _has_quotes(path, frame))
    except pd.errors.ParserError as error:
        if wide := re.search(r"in line (\d+), saw (\d+)", str(error)):
            check_width(int(wide[2]))
            raise EcgError(
                f"Line {int(wide[1]) + skipped:,} has {wide[2]} cells, where the first rows have "
                f"{width}. Correct that line, or delete it."
            ) from error
        if not samples:
            row = re.search(r"row (\d+)", str(error))
            counted = direct and "swallows" not in str(error)  # pandas counts what it skips itself
            line = (int(row[1]) if row else 0) + 1 + (0 if counted else skipped)
            raise EcgError(
                f"A quotation mark on line {line:,} is not closed in its cell, and takes in the "
                "rows below. Remove that mark."
            ) from error
    options["quoting"] = csv.QUOTE_NONE
    return _by_line(parse(), skipped, separator, False)


def _narrow(lines: Iterable[str], separator: str, width: int) -> Iterable[str]:
    """The lines, with whatever runs past `width` cells together in the last one."""
    pattern = re.compile(r"[ \t]+" if separator == SPACES else re.escape(separator))
    for line in lines:
        if len(line) >= width and line.count('"') < 2:
            *cells, rest = pattern.split(line, width - 1)
            line = separator.join([*cells, pattern.sub("\xa0", rest)])
        yield line


def _has_quotes(path: Path, frame: pd.DataFrame) -> bool:
    if all(dtype.kind in "iufb" for dtype in frame.dtypes):
        return False
    with path.open("rb") as stream:
        return any(b'"' in block for block in iter(lambda: stream.read(2**24), b""))


def _by_line(frame: pd.DataFrame, skipped: int, separator: str, quoted: bool) -> pd.DataFrame:
    """Index the rows by their first line. Two stray marks must not hide the rows between them."""
    frame.index = pd.RangeIndex(skipped + 1, skipped + 1 + len(frame))
    if not quoted:
        return frame
    breaks = np.zeros(len(frame), dtype=np.int64)
    width = int(frame.iloc[:20].count(axis=1).median()) if len(frame) else 0
    for position in range(frame.shape[1]):
        if frame[position].dtype.kind in "iufb":
            continue
        for row, cell in enumerate(frame[position].to_numpy(object)):
            if isinstance(cell, str) and "\n" in cell:
                breaks[row] += cell.count("\n")
                if _holds_rows(cell, separator, position, max(width, position + 1)):
                    raise pd.errors.ParserError(f"row {row + breaks[:row].sum()} swallows others")
    if breaks.any():
        frame.index = frame.index + np.cumsum(breaks) - breaks
    return frame


def _holds_rows(cell: str, separator: str, position: int, width: int) -> bool:
    """Whether the lines of a cell are rows of the table, and not a remark with commas in it."""
    first, *middle, last = (line.count(separator) for line in cell.split("\n"))
    if width == 1:
        return bool(re.search(r"\n\W*\d", cell))
    whole = sum(count >= width - 1 for count in middle)
    halves = last == position and first == width - 1 - position
    prose = cell.count(f"{separator} ") == cell.count(separator)
    return (halves or whole > len(middle) / 2) and not (prose and position == width - 1)
