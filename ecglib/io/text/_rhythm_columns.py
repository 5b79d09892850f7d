"""Tell from a table's headings and values whether it holds intervals, beats, a rate or a wave."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ecglib.errors import EcgError, unknown
from ecglib.io._channel_names import is_time, kind, plain, split_unit, to_mv, to_seconds, words
from ecglib.io.text._cells import cell_kind, clock_seconds, tidy, to_numbers
from ecglib.io.text._table import Table
from ecglib.io.text._time_stamps import is_unix_time

PULSE_WAVE = re.compile(r"ppg|pleth|bvp", re.I)
_HEADINGS = {
    "intervals": re.compile(
        r"\b(r ?r[is]?|ibis?|nni?|ppi|pp|r to r|inter ?beat|(rr ?)?intervall?[se]?|rr ?ms)\b"
    ),
    "rate": re.compile(r"\b(hr|bpm|heart ?rates?|pulse?( ?rate)?|herzfrequenz|hf|fc|syke)\b"),
    "beats": re.compile(r"\b(r? ?peaks?|beats?|qrs|annotations?|r (times?|waves?))\b"),
}
_DERIVED = re.compile(r"cumul|since|error|quality|status|flag|mean|avg|max|min\b|zone|breath|resp")
_LIST = re.compile(r"[\[(]?\s*\d+(\.\d+)?([\s,;|:]+\d+(\.\d+)?)*\s*[\])]?")
_INTERVAL_S, _RATE_BPM = (0.25, 2.5), (25, 250)
_FASTEST_ROWS_S = 0.1


@dataclass(frozen=True)
class Column:
    """A column's numbers, or its clock readings in seconds. `junk` marks cells that are neither."""

    position: int
    heading: str
    name: str
    unit: str
    values: np.ndarray
    junk: np.ndarray
    is_clock: bool = False
    rows: np.ndarray | None = None  # the row of each value, where cells hold several

    @property
    def known(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    @property
    def typical(self) -> float:
        positive = self.known[self.known > 0]
        return float(np.median(positive)) if len(positive) else np.nan

    @property
    def rises(self) -> bool:
        """Whether it runs one way, as time does. Some apps write the newest row first."""
        steps = np.diff(self.known)
        moves = steps[steps != 0]
        return len(moves) >= 2 and max(np.mean(moves > 0), np.mean(moves < 0)) > 0.95

    def says(self, what: str) -> bool:
        text = " ".join(words(self.name))
        named = _HEADINGS[what].search(text) or (what == "rate" and plain(self.unit) == "bpm")
        return bool(named) and not _DERIVED.search(text)


def columns_of(table: Table) -> list[Column]:
    """Parse each column that holds numbers, clock readings or lists of intervals."""
    found = []
    for position in range(table.frame.shape[1]):
        heading = tidy(table.headings[position]) if position < len(table.headings) else ""
        cells = table.frame[position]
        filled = cells.dropna()
        sample = [str(cell) for cell in filled.iloc[:: max(1, len(filled) // 100)]]
        kinds = [cell_kind(cell) for cell in sample]
        values, junk = np.empty(0), np.zeros(len(cells), dtype=bool)
        column = Column(position, heading, *split_unit(heading), values, junk)
        if kinds.count("clock") > len(kinds) / 2:
            values = wall_seconds(cells)
            junk = np.isnan(values) & cells.notna().to_numpy()
            found.append(replace(column, values=values, junk=junk, is_clock=True))
        elif column.says("intervals") and _holds_lists(filled):
            lists = cells.map(lambda cell: re.findall(r"\d+(?:\.\d+)?", str(cell)))
            rows = np.repeat(np.arange(len(cells)), lists.map(len))
            found.append(replace(column, values=np.concatenate([*lists]).astype(float), rows=rows))
        elif kinds.count("number") > kinds.count("text"):
            values, junk = to_numbers(cells, table.decimal)
            found.append(replace(column, values=values.astype(float), junk=junk))
    return found


def unreadable(table: Table, columns: list[Column]) -> str:
    """The heading of intervals or rates that gave no numbers, if no other column has them."""
    nothing = np.empty(0)
    headed = [Column(n, h, *split_unit(h), nothing, nothing) for n, h in enumerate(table.headings)]
    wanted = [c for c in headed if c.says("intervals") or c.says("rate")]
    parsed = {column.position for column in columns}
    return wanted[0].heading if wanted and not any(c.position in parsed for c in wanted) else ""


def _holds_lists(cells: pd.Series) -> bool:
    """Whether cells hold a packet's intervals, as in ``812 790`` or ``[812, 790]``."""
    if cells.dtype.kind in "iuf":
        return False
    several = re.compile(r"[\[(]\s*\d|.*\d{3}(\.\d+)?([\s;|]+|,\s*)\d{3,4}(?!\d)\S*\s*$")
    listed = [text for text in map(str, cells) if several.match(text) and _LIST.fullmatch(text)]
    return any(not re.fullmatch(r"\d+,\d+", text) for text in listed)


def wall_seconds(cells: pd.Series) -> np.ndarray:
    """Clock readings in seconds: since 1970 if they have ISO dates, and else since midnight."""
    seconds = clock_seconds(cells)
    if np.isnan(seconds).all():
        return seconds
    row = int(np.nanargmin(seconds))
    text = tidy(str(cells.iloc[row]))
    if seconds[row] == 0 and re.match(r"\d{4}[-/]\d\d[-/]\d\d[ T]\d", text):
        moment = pd.Timestamp(text.replace(",", "."))
        return seconds + (moment.tz_localize(None) - pd.Timestamp(0)).total_seconds()
    return seconds


def pick(columns: list[Column], wanted: str | int) -> Column:
    """The column that a caller means by a name, a heading or a position."""
    for column in columns:
        names = (plain(column.name), plain(column.heading))
        if wanted == column.position or (isinstance(wanted, str) and plain(wanted) in names):
            return column
    raise unknown("column", wanted, [c.heading or str(c.position) for c in columns])


def time_column(columns: list[Column], beside: Column | None = None) -> Column | None:
    """The column that stamps the rows. A wall clock comes first, since only it shows dropouts."""
    rising = [c for c in columns if c is not beside and c.rises and c.rows is None]
    timed = [
        c
        for c in rising
        if c.is_clock
        or is_time(c.name)
        or to_seconds(c.unit)
        or epoch_unit(c.typical)
        or c.says("beats")
        or (not c.heading and not _counts_rows(c))
    ]
    if beside is not None and beside.says("intervals"):  # "beat" may number the rows
        timed = [c for c in timed if c.is_clock or is_time(c.name) or not _counts_rows(c)]
    return min(timed, key=lambda c: not (c.is_clock or epoch_unit(c.typical)), default=None)


def _counts_rows(column: Column) -> bool:
    return bool((np.diff(column.known) == 1).all())


def epoch_unit(value: float) -> float | None:
    """The seconds in a unit in which this value is a Unix time of this century."""
    return next((unit for unit in (1, 1e-3, 1e-6, 1e-9) if is_unix_time(value * unit)), None)


def interval_unit(typical: float) -> float | None:
    """The seconds in the one unit in which this is a person's interval between beats."""
    return next((u for u in (1, 1e-3) if _INTERVAL_S[0] <= typical * u <= _INTERVAL_S[1]), None)


def recognise(columns: list[Column], *, has_fs: bool = False) -> tuple[str, Column] | None:
    """Return the kind and its column; None for a waveform or what else is no rhythm."""
    if any(kind(c.name, c.unit) == "lead" or to_mv(c.unit) or to_mv(c.name) for c in columns):
        return None
    clock = time_column(columns)
    if clock is not None and len(columns) > 1 and _is_fast(clock):
        return None
    for what in ("intervals", "rate", "beats"):
        for column in columns:
            if column.says(what) and fits(column, what) and not _is_held(column, columns, clock):
                return what, column
    others = [c for c in columns if c is not clock and not _counts_rows(c)]
    if not others:
        return ("beats", clock) if clock is not None and _could_be_beats(clock) else None
    column = others[0]
    if len(others) > 1 or len(column.known) < 5 or PULSE_WAVE.search(column.name):
        return None
    if column.rises:
        return ("beats", column) if _could_be_beats(column) else None
    if kind(column.name, "") == "other" or (clock is None and has_fs and _is_wave(column.known)):
        return None
    if clock is not None and (clock.is_clock or not has_fs) and fits(column, "rate"):
        return "rate", column
    near = np.abs(np.log(np.maximum(column.known, 1e-9) / column.typical)) < np.log(3)
    if fits(column, "intervals") and near.mean() > 0.95 and column.known.min() >= 0:
        paced = clock is None or _keeps_pace(clock, column)
        return ("intervals", column) if paced else None
    return None


def fits(column: Column, what: str) -> bool:
    """Whether the values can be of that kind."""
    if what == "beats":
        return column.rises and not _counts_rows(column)
    if column.is_clock or (column.rises and len(column.known) > 20):
        return False
    if what == "rate":
        return _RATE_BPM[0] <= column.typical <= _RATE_BPM[1] or plain(column.unit) == "bpm"
    return bool(to_seconds(column.unit) or interval_unit(column.typical))


def _step(clock: Column) -> float:
    return float(np.ptp(clock.known) / (len(clock.known) - 1))


def _is_fast(clock: Column) -> bool:
    """Whether rows come quicker than beats, even if a bare time is in seconds."""
    unit = 1 if clock.is_clock else epoch_unit(clock.typical) or to_seconds(clock.unit) or 1
    return _step(clock) * unit < _FASTEST_ROWS_S


def _keeps_pace(clock: Column, column: Column) -> bool:
    """Whether the time advances by the intervals, in seconds or in milliseconds."""
    interval_s = column.typical * (interval_unit(column.typical) or 1)
    units = [unit] if (unit := epoch_unit(clock.typical)) else [1, 1e-3]
    steady = np.ptp(np.diff(clock.known)) < 1e-3 * _step(clock)
    return not steady and any(0.8 < _step(clock) * u / interval_s < 3 for u in units)


def _is_held(column: Column, columns: list[Column], clock: Column | None) -> bool:
    """Whether the column only rides along with a waveform that has no telling name."""
    signals = [c for c in columns if kind(c.name, c.unit) == "unknown" and c is not clock]
    changes = int(np.count_nonzero(np.diff(column.known))) / len(column.junk)
    waves = [c for c in signals if c is not column and not c.rises and len(set(c.known)) > 20]
    return changes < 0.03 and bool(waves or any(PULSE_WAVE.search(c.name) for c in columns))


def _could_be_beats(column: Column) -> bool:
    steps = np.abs(np.diff(column.known))
    usual = float(np.median(steps))
    unit = 1 if column.is_clock else epoch_unit(column.typical) or to_seconds(column.unit)
    if np.ptp(steps) < 1e-6 * usual:  # a time axis or a ramp
        return False
    return _INTERVAL_S[0] <= usual * (unit or 1) <= _INTERVAL_S[1] or (not unit and usual >= 20)


def _is_wave(values: np.ndarray) -> bool:
    """Whether bare numbers are a converter's counts: smooth, or with bursts that keep coming."""
    from scipy.signal import correlate

    steps = np.diff(values[:20_000])
    if len(steps) < 30 or not steps.any() or steps[1:] @ steps[:-1] > 0.6 * (steps @ steps):
        return True
    if np.median(np.abs(steps)) < 0.003 * np.median(values):  # steadier than a heart
        return True
    if len(steps) < 300:
        return False
    bursts = np.convolve(np.abs(steps), np.ones(12), "valid")
    bursts -= bursts.mean()
    echo = correlate(bursts, bursts)[len(bursts) - 1 :][: min(2000, len(bursts) // 2)]
    rebound = (echo - np.minimum.accumulate(echo)) / echo[0]
    return bool(rebound[30:].max() > 0.45)


def choose(columns: list[Column], what: str | None, wanted: Column | None) -> tuple[str, Column]:
    """Return the kind and its column, from what the caller gave and what the table tells."""
    clock = time_column(columns, wanted)
    among = columns if wanted is None else [c for c in (clock, wanted) if c is not None]
    if what is None:
        if wanted is not None and (said := [k for k in _HEADINGS if wanted.says(k)]):
            return said[0], wanted
        if found := recognise([wanted] if wanted is not None and wanted.rises else among):
            return found
        raise EcgError(
            "Its headings and values do not tell whether it holds intervals, beats or a rate. "
            "Say which with kind=, and name the column with columns=. A waveform goes to read."
        )
    if wanted is not None:
        return what, wanted
    options = [c for c in columns if c.says(what) and (what != "beats" or fits(c, what))]
    if what == "beats":
        options = options or [c for c in [clock, *columns] if c is not None and fits(c, what)][:1]
    elif not options:
        options = [c for c in columns if c is not clock and not c.is_clock]
        options = options if len(options) == 1 else [c for c in options if fits(c, what)]
        options = options if len(options) == 1 else []
    if not options:
        names = ", ".join(c.heading or f"column {c.position}" for c in columns)
        rising = " Beats must rise from row to row." * (what == "beats")
        raise EcgError(
            f"No one column ({names}) holds {what}.{rising} Check kind=, or pass columns=."
        )
    return what, options[0]
