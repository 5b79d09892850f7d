"""Delimited text and workbooks, as people save them, loaded into cells."""

import codecs
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import checked
from ecglib._files import composed
from ecglib.errors import EcgError
from ecglib.io._channel_names import distinct, words
from ecglib.io._limits import MAX_COLUMNS, MAX_PARSED_BYTES, check_size, check_unpacked, check_width
from ecglib.io._source import first_bytes, warn_of
from ecglib.io.formats._identify import as_path, identify, reading
from ecglib.io.text._cells import MISSING, cell_kind, decimal_marks, tidy, to_numbers
from ecglib.io.text._delimited import STRAY_BYTES, join_quoted, parse_rows
from ecglib.io.text._layout import Layout, find_layout, find_separator, split
from ecglib.io.text._remarks import data_rows

MAX_TEXT_BYTES = 16 * 2**30
_MOST_SPARSE_CELLS = 2_000_000
_HEAD_BYTES, _HEAD_LINES = 2**20, 1200
_JUDGED_CHARACTERS = 1000  # of a line, to find the separator
_LONG_CELL = re.compile(r'"[^"]*(?:"|$)')
_UNSEEN = re.compile(r"\x1b\[[\d;]*m|[\0\xad\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff]")
_ROW_WISE = 256  # cells in a line from which the samples are taken to run along it
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Table:
    """Cells in numbered columns, indexed by line from 1, and the rows above them.

    `blank` tells which of the given lines hold nothing at all, not even a word for "missing".
    `short` tells which end after their first cell. `passed` are the lines of text between the
    headings and the data. `warnings` count what was left out, and `notes` tell what was inferred.
    """

    frame: pd.DataFrame
    headings: list[str]
    preamble: list[list[str]] = field(default_factory=list)
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    blank: Callable[[np.ndarray], np.ndarray] = lambda lines: np.zeros(len(lines), dtype=bool)
    short: Callable[[np.ndarray], np.ndarray] = lambda lines: np.zeros(len(lines), dtype=bool)
    passed: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@checked
def read_table(
    path: str | os.PathLike[str], *, sheet: str | int | None = None, decimal: str | None = None
) -> pd.DataFrame:
    r"""Read a CSV, text or xlsx table in any common encoding, separator and decimal mark.

    Titles and blank rows are skipped. So are comments and sums, with a warning that counts them; a
    row such as ``#11,400,650`` is data. A column of numbers becomes numeric, with NaN in its
    blanks; any other stays text, as do codes such as ``007``.

    Parameters
    ----------
    path
        The file. Without a heading row, its columns are called ``column 1``, ``column 2``, ...
    sheet
        The worksheet, by name or position. The default is the one with the most numbers.
    decimal
        ``.`` or ``,``, for a file that leaves it open.

    Returns
    -------
    pandas.DataFrame
        The rows of data, numbered from 0, under the file's headings.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "qt.csv")).write_text("subject;qt\nA;401,5\nB;388,0\n")
    ...     read_table(file).to_dict("list")
    {'subject': ['A', 'B'], 'qt': [401.5, 388.0]}
    """
    with open_table(as_path(path), sheet, decimal) as table:
        return table.reset_index(drop=True)


@contextmanager
def open_table(
    path: Path, sheet: str | int | None = None, decimal: str | None = None
) -> Iterator[pd.DataFrame]:
    """Yield a file's `typed` table. Refusals name the file, and what was left out is warned of."""
    with reading(path):
        table = load_table(path, sheet, decimal, as_text=True)
        yield typed(table)
    warn_of(path.name, table.warnings, stacklevel=5)


def typed(table: Table) -> pd.DataFrame:
    """The rows of data under their headings, still indexed by line. It adds to `table.warnings`."""
    frame = table.frame.dropna(how="all")
    frame = frame.map(lambda cell: _as_typed(cell) or np.nan if isinstance(cell, str) else cell)
    frame = frame.dropna(how="all").astype(object)
    names = [tidy(_as_typed(name)) for name in table.headings] + [""] * frame.shape[1]
    frame = data_rows(frame, names[: len(table.headings)], table.passed, table.warnings)
    columns = {}
    for number, name in enumerate(distinct(n or f"column {c + 1}" for c, n in enumerate(names))):
        if number >= frame.shape[1] or not (names[number] or frame[number].notna().any()):
            continue
        values, junk = to_numbers(frame[number], table.decimal)
        if not table.decimal and _may_be_thousands(name, frame[number]):
            raise EcgError(
                f"{frame[number].dropna().iloc[0]} under {name} could have a decimal mark or a "
                "thousands mark. Save the column in ms, without thousands marks."
            )
        if junk.any() or any(re.fullmatch(r"0\d+", str(cell)) for cell in frame[number]):
            columns[name] = frame[number].map(str, na_action="ignore").astype("str")
        else:
            whole = (values == np.rint(values)).all() and (np.abs(values) < 2**53).all()
            columns[name] = pd.Series(values.astype(np.int64) if whole else values, frame.index)
    return pd.DataFrame(columns, index=frame.index)


def _may_be_thousands(heading: str, cells: pd.Series) -> bool:
    """Whether intervals between beats, headed ms, all look like 1,023."""
    found, filled = set(words(heading)), cells.dropna().tolist()
    intervals = "ms" in found and bool(found & {"rr", "rri", "nn", "ibi", "ppi"}) and bool(filled)
    return intervals and all(re.fullmatch(r"[12][.,]\d{3}", str(cell)) for cell in filled)


def _as_typed(cell: str) -> str:
    """The cell on one line, in one Unicode spelling, and without marks that no editor shows."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return composed(re.sub(r"[\t\r\n\xa0]+", " ", _UNSEEN.sub("", cell))).strip()


def load_table(
    path: Path, sheet: str | int | None, decimal: str | None, *, as_text: bool = False
) -> Table:
    """Load a workbook or a text file. Unless `as_text`, plain numbers are parsed at speed."""
    if decimal not in (None, ".", ","):
        raise EcgError(f"decimal must be '.' or ',', not {decimal!r}.")
    form = identify(path)
    if form not in ("xlsx", "text"):
        raise EcgError("It is not a table. Save it as CSV or xlsx.")
    table = _workbook(path, sheet) if form == "xlsx" else _text(path, decimal, as_text)
    table.decimal = decimal or table.decimal
    return table


def find_encoding(head: bytes) -> str:
    """The encoding of a file that opens with these bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1:400:2]), ("utf-16-be", head[:400:2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        mostly = head.decode("utf-8", "replace")
        if len(re.findall("[^\0-\x7f\ufffd]", mostly)) >= mostly.count("\ufffd"):
            return "utf-8"  # with a stray byte
        # Only units change the result, so a code page in which one appears is the right one.
        for encoding in ("cp932", "gbk", "cp949", "cp1252", "cp1251", "cp850"):
            if re.search("[µμ]V|мк?В|Гц", head[:8192].decode(encoding, "replace")):
                return encoding
        if re.search(rb"[\x80-\xff]{4}", head):
            from charset_normalizer import from_bytes

            if guess := from_bytes(head[:8192]).best():
                return guess.encoding
        return "cp1252"
    return "utf-8"


def decoded(path: Path, size: int = -1) -> str:
    """A file's text, or that of its first `size` bytes, in the encoding that it shows."""
    raw = first_bytes(path, size)
    return raw.decode(find_encoding(raw), "replace")


def _text(path: Path, decimal: str | None, as_text: bool) -> Table:
    size = path.stat().st_size
    check_size(size, MAX_TEXT_BYTES)
    head = first_bytes(path, _HEAD_BYTES)
    encoding = find_encoding(head)
    text = head.decode(encoding, STRAY_BYTES)
    if _is_binary(text[:4096].rstrip("\0")):
        lacks = f" A WFDB signal file needs {path.stem}.hea beside it." * (path.suffix == ".dat")
        raise EcgError(f"It is a binary file in no format that ecglib knows.{lacks}")
    lines = re.split(r"\r\n|\r|\n", text, maxsplit=_HEAD_LINES)
    lines = lines[:-1] if len(lines) > _HEAD_LINES else lines
    joined, firsts = join_quoted(lines)
    joined = [_LONG_CELL.sub(_shortened, line) for line in joined]
    separator = find_separator([line[:_JUDGED_CHARACTERS] for line in joined], decimal)
    rows = [split(line, separator) for line in joined]
    if (widest := max(map(len, rows[-3:]))) > _ROW_WISE:
        count = len(rows) if size == len(head) else size * (len(rows) - 1) // len(head)
        if _runs_along(rows, count):
            check_size(size, MAX_PARSED_BYTES)
            whole = path.read_text(encoding, STRAY_BYTES).splitlines()
            return _from_rows([split(line, separator) for line in whole])
        check_width(widest)
    check_width(len(next((row for row in rows if any(row)), [])))
    layout = find_layout([row[: MAX_COLUMNS + 1] for row in rows], separator)
    check_width(layout.width)
    _check_cells(layout.width * len(re.findall(r"\r\n?|\n", text)), len(head))
    marks = decimal_marks(cell for row in rows[layout.start :][:300] for cell in row)
    mark = decimal or (min(marks) if len(marks) == 1 else None)
    skipped = firsts[min(layout.start, len(rows))]

    # pandas may open UTF-8 itself, if nothing is odd in the skipped lines.
    direct = encoding.startswith("utf-8") and not re.search(rb"\r(?!\n|$)", head)
    direct = direct and not any(line.count('"') % 2 for line in lines[:skipped])

    def parse(as_text: bool) -> pd.DataFrame:
        return parse_rows(
            path,
            encoding,
            skipped,
            layout.width,
            direct=direct,
            samples=samples,
            sep=separator,
            decimal=mark if mark and mark != separator else ".",
            dtype=object if as_text else None,
            na_values=[""] if as_text else MISSING,
        )

    samples = not as_text
    frame = parse(as_text)
    fractions = (frame[c].dtype.kind == "f" and (frame[c] % 1 > 0).any() for c in frame)
    if not marks and not decimal and any(fractions):  # each 1.234 may yet be a thousand
        frame = parse(True)

    def blank(wanted: np.ndarray) -> np.ndarray:
        with path.open(encoding=encoding, errors="replace") as stream:
            found = [n for n, line in enumerate(stream, 1) if not line.strip(" \t\n,;|")]
        return np.isin(wanted, found)

    def short(wanted: np.ndarray) -> np.ndarray:
        asked = set(wanted.tolist())
        with path.open(encoding=encoding, errors="replace") as stream:
            numbered = islice(enumerate(stream, 1), max(asked))
            found = [n for n, line in numbered if n in asked and len(split(line, separator)) < 2]
        return np.isin(wanted, found)

    table = Table(frame, _aligned(layout, rows), layout.preamble, mark, blank=blank, short=short)
    table.passed = [firsts[n] + 1 for n in layout.passed]
    if as_text and not encoding.startswith("utf") and not "".join(lines[skipped:]).isascii():
        table.warnings.append(
            f"It is not in Unicode, and was read as {encoding}. If letters look wrong, save it as "
            "CSV UTF-8."
        )
    return table


def _is_binary(text: str) -> bool:
    """Whether control characters are all through the text, and not in a garbled line or two."""
    return len(re.findall(r"[\0-\x08\x0e-\x19]", text)) > max(4, 0.02 * len(text))


def _shortened(cell: re.Match[str]) -> str:
    """A cell that holds a whole signal needs only its start for the layout to be found."""
    return cell[0] if len(cell[0]) < 500 else f'{cell[0][:200]}"'


def _check_cells(cells: int, size: int) -> None:
    if cells > max(_MOST_SPARSE_CELLS, 4 * size):
        raise EcgError(
            f"Its rows and columns span {cells:,} cells, nearly all empty; the limit for such a "
            f"table is {_MOST_SPARSE_CELLS:,}. Delete the empty rows and columns."
        )


def _runs_along(rows: Sequence[Sequence[Any]], count: int) -> bool:
    """Whether long rows are signals. Several under a row of names are a wide table."""
    long = [row for row in rows[:_ROW_WISE] if sum(c not in (None, "") for c in row) > _ROW_WISE]
    if not long or count >= _ROW_WISE:
        return False
    named = sum(cell_kind(str(cell)) == "text" for cell in long[0][:20] if cell) > 10
    return not named or len(long) == 2


def _aligned(layout: Layout, rows: Sequence[Sequence[str]]) -> list[str]:
    """The headings, moved right where R has left out the one over its row numbers."""
    data = [row for row in rows[layout.start :][:3] if len(row) == len(layout.headings) + 1]
    numbered = [row[0] for row in data if row[-1]] == ["1", "2", "3"]
    unnamed = layout.headings and not re.search(r"(?i)sample|index|^n", layout.headings[0])
    return ["", *layout.headings] if numbered and unnamed else layout.headings


def _from_rows(rows: Sequence[Sequence[Any]]) -> Table:
    preamble: list[list[str]] = []
    if _runs_along(rows, len(rows)):
        long = [row for row in rows if sum(cell not in (None, "") for cell in row) > _ROW_WISE]
        preamble = [[str(cell) for cell in row if cell] for row in rows[: rows.index(long[0])]]
        rows = list(zip_longest(*long))
    check_width(widest := max(map(len, rows), default=0))
    _check_cells(widest * len(rows), 8 * sum(map(len, rows)))
    head = [
        ["" if c is None else str(c).strip() for c in row] or [""] for row in rows[:_HEAD_LINES]
    ]
    layout = find_layout(head, "")
    check_width(layout.width)
    frame = pd.DataFrame(list(rows[layout.start :]), dtype=object)
    frame = frame.reindex(columns=range(max(layout.width, frame.shape[1]))).infer_objects()
    frame.index = pd.RangeIndex(layout.start + 1, layout.start + 1 + len(frame))
    empty = frame.index[frame.isna().all(axis=1)]
    return Table(
        frame,
        layout.headings,
        preamble + layout.preamble,
        blank=lambda lines: np.isin(lines, empty),
        passed=[n + 1 for n in layout.passed],
    )


def _workbook(path: Path, sheet: str | int | None) -> Table:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise EcgError("It is an archive and not an xlsx workbook. Unpack it first.")
        size = sum(member.file_size for member in archive.infolist())
        check_unpacked(size, path.stat().st_size)
        check_size(size, MAX_PARSED_BYTES)
    with path.open("rb") as stream:
        sheets = openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        for each in sheets:
            each.reset_dimensions()  # some programs write a wrong size
        notes = []
        if sheet is None:
            shown = [each for each in sheets if each.sheet_state == "visible"] or sheets
            chosen = max(shown, key=_count_numbers) if len(shown) > 1 else shown[0]
            if len(sheets) > 1:
                notes = [
                    f"Sheet {sheets.index(chosen) + 1} of {len(sheets)} was read (see sheet=)."
                ]
        elif matches := [each for n, each in enumerate(sheets) if sheet in (n, each.title)]:
            chosen = matches[0]
        else:
            raise EcgError(
                f"It has no sheet {sheet!r}. Give a name, or a position below {len(sheets)}."
            )
        rows, cells = [], 0
        for row in islice(chosen.values, 2**20):
            rows.append(_plain_row(row))
            _check_cells(cells := cells + len(row), size)  # a far cell fills its row with blanks
    table = _from_rows(rows)
    table.notes = notes
    return table


def _plain_row(row: Sequence[Any]) -> list[Any]:
    """Numbers and text, with dates and times as text, and no empty cells at the end."""
    cells = [cell if cell is None or isinstance(cell, int | float) else str(cell) for cell in row]
    while cells and cells[-1] is None:
        cells.pop()
    return cells


def _count_numbers(sheet: Any) -> int:
    cells = (cell for row in islice(sheet.values, 500) for cell in row[:MAX_COLUMNS])
    return sum(cell is not None and cell_kind(str(cell)) == "number" for cell in cells)
