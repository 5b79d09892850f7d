"""Reference beats and waves from plain tables, in samples or in time."""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib.errors import EcgError
from ecglib.io._channel_names import is_time, plain, split_unit, to_seconds, words
from ecglib.io._source import warn_of
from ecglib.io._wfdb_labels import BEAT_SYMBOLS
from ecglib.io.text._cells import cell_kind, clock_seconds, to_numbers
from ecglib.io.text._remarks import counted
from ecglib.io.text._table import open_table
from ecglib.leads import standard_name
from ecglib.recording import POINTS

_SAMPLES = {"sample", "samples", "abtastwert"}
_POSITIONS = {"index", "idx", "position", "pos", "location", "loc", "r", "peak", "peaks", "rpeak"}
_POSITIONS |= {"rpeaks", "beat", "beats", "qrs", "onset"}
_SYMBOLS = {"symbol", "symbols", "type", "label", "code", "class", "annotation", "typ"}
_CODES = {"normal": "N", "pvc": "V", "ves": "V", "veb": "V", "pac": "A", "apc": "A", "sves": "S"}
_CODES |= {"sveb": "S", "paced": "/", "fusion": "F", "unknown": "Q", "ventricular": "V"}
_CODES |= {"supraventricular": "S", "v": "V", "s": "S", "q": "Q", "l": "L", "": "N"}
_NOT_BEATS = set("[]!x()ptu`'^|~+T*D=\"@")
_ENDINGS = {"onset": "on", "onsets": "on", "start": "on", "offset": "off", "offsets": "off"}
_ENDINGS |= {"end": "off", "peaks": "peak"}


def read_beat_table(path: Path, fs: Callable[[], float]) -> pd.DataFrame:
    """Return `sample` and `symbol` in order, with the ``[`` and ``]`` marks among the beats."""
    with open_table(path) as table:
        if table.empty:
            return pd.DataFrame({"sample": np.empty(0, np.int64), "symbol": np.empty(0, str)})
        heading = _position_column(table)
        samples = _samples(table[heading], heading, fs)
        if np.isnan(samples).any():
            line = table.index[np.isnan(samples).argmax()]
            raise EcgError(f"Line {line} has no position in {heading}. Fill it in or delete it.")
        beats = pd.DataFrame(
            {"sample": samples.astype(np.int64), "symbol": _symbols(table, heading)}
        )
        beats = beats[beats["symbol"].isin([*BEAT_SYMBOLS, "[", "]"])]
    # A bracket may share a beat's place.
    bracket = beats["symbol"].where(beats["symbol"].isin(["[", "]"]), "")
    if (twice := beats.assign(symbol=bracket).duplicated()).any():
        repeats = counted(table.index[beats.index[twice]], "with the position of an earlier one")
        warn_of(path.name, [repeats], stacklevel=2)
    return beats[~twice].sort_values("sample", kind="stable", ignore_index=True)


def read_wave_table(path: Path, fs: Callable[[], float]) -> pd.DataFrame:
    """Return `lead` and `POINTS` from columns such as ``qrs_on`` or ``T offset (ms)``."""
    with open_table(path) as table:
        waves = pd.DataFrame(np.nan, index=table.index, columns=list(POINTS)).assign(lead="")
        headings = {_point(heading): heading for heading in table.columns}
        if not set(headings) & set(POINTS):
            raise EcgError(f"No column is named after a point. Use some of {', '.join(POINTS)}.")
        for point in set(headings) & set(POINTS):
            waves[point] = _samples(table[headings[point]], headings[point], fs)
        if "lead" in headings:
            waves["lead"] = table[headings["lead"]].fillna("").map(_lead)
        return waves.reset_index(drop=True)


def _lead(cell: object) -> str:
    return standard_name(unicodedata.normalize("NFKC", str(cell)).removeprefix("'").rstrip("."))


def _point(heading: str) -> str:
    parts = [_ENDINGS.get(word, word) for word in words(split_unit(heading)[0])]
    name = "_".join(word for word in parts if word not in {"ecg", *_SAMPLES})
    return {"qrs_peak": "r_peak", "r": "r_peak", "r_on": "qrs_on", "r_off": "qrs_off"}.get(
        name, name
    )


def _position_column(table: pd.DataFrame) -> str:
    """The column that says where the beats are: samples are more exact than times."""

    def rank(heading: str) -> int:
        name, unit = split_unit(heading)
        found = set(words(heading))
        if found & {"rr", "ibi", "interval", "duration"} or _numbers_rows(table[heading]):
            return 0
        if found & _SAMPLES:
            return 4
        if is_time(name) or to_seconds(unit):
            return 3
        if found & _SYMBOLS or cell_kind(str(table[heading].iloc[0])) == "text":
            return 0
        return 2 if found & _POSITIONS else 1

    ranks = {heading: rank(heading) for heading in table.columns}
    best = max(ranks, key=ranks.__getitem__)
    if ranks[best] == 0 or (ranks[best] == 1 and list(ranks.values()).count(1) > 1):
        raise EcgError("No column clearly holds the beats. Head one 'sample' or 'time (s)'.")
    return best


def _numbers_rows(column: pd.Series) -> bool:
    return (
        len(column) > 2
        and column.dtype.kind == "i"
        and (column.diff().iloc[1:] == 1).all()
        and column.iloc[0] in (0, 1)
    )


def _samples(column: pd.Series, heading: str, fs: Callable[[], float]) -> np.ndarray:
    """Whole samples. The heading gives the unit; without one, fractions mean seconds."""
    name, unit = split_unit(heading)
    values, junk = to_numbers(column, None)
    seconds = to_seconds(unit) or next(filter(None, map(to_seconds, words(name))), None)
    if junk.any() and all(cell_kind(cell) == "clock" for cell in column.dropna()):
        if column.str.contains(r"\d[-/]\d").any():
            raise EcgError(f"{heading} holds dates. Give the time since the recording's start.")
        values, seconds = clock_seconds(column), 1.0
    elif junk.any():
        raise EcgError(f"Line {column.index[junk.argmax()]} of {heading} is not a number.")
    values = values.astype(float)
    if (values < 0).any() or (values > 1e12).any():
        line = column.index[((values < 0) | (values > 1e12)).argmax()]
        raise EcgError(f"Line {line} of {heading} is out of range. Count from the first sample.")
    whole = not (values % 1 > 0).any()
    spacing = np.diff(np.unique(values[~np.isnan(values)]))
    # Beats come about once a second: far fewer than ten apart is no count of samples.
    close = len(spacing) > 0 and np.median(spacing) < 10
    in_samples = seconds is None and bool(_SAMPLES & set(words(heading)))
    if close and not whole and (in_samples or (seconds or 1) <= 1e-3):
        raise EcgError(
            f"The values of {heading} are fractions, too close together for that unit. Save them "
            "without thousands marks, or head the column with their real unit, as in 'time (s)'."
        )
    if seconds is None and not in_samples:
        if close and (not whole or is_time(name)):
            seconds = 1.0
        elif is_time(name) or not whole:
            raise EcgError(
                f"The unit of {heading} is unclear. Add it to the heading: (s), (ms) or (samples)."
            )
    return np.rint(values if seconds is None else values * seconds * fs())


def _symbols(table: pd.DataFrame, position: str) -> list[str]:
    others = [heading for heading in table.columns if heading != position]
    named = [heading for heading in others if _SYMBOLS & set(words(heading))]
    coded = [heading for heading in others if table[heading].isin(BEAT_SYMBOLS).mean() > 0.5]
    if not named + coded:
        return ["N"] * len(table)
    column = table[(coded + named)[0]].astype(object).fillna("")
    symbols = []
    for line, cell in column.items():
        text = re.sub(r"^'(?=.)", "", str(cell))
        symbol = text if text in BEAT_SYMBOLS or text in _NOT_BEATS else _CODES.get(plain(text))
        if symbol is None:
            raise EcgError(
                f"Line {line} has a beat type that is no WFDB code. Use {' '.join(BEAT_SYMBOLS)}."
            )
        symbols.append(symbol)
    return symbols
