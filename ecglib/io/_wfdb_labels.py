"""WFDB annotation files: beats, unscored stretches and waves, read and written."""

import math
import os
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecglib._checks import check_fs, checked
from ecglib._files import atomic_path
from ecglib.errors import EcgError, unknown
from ecglib.io.formats._identify import as_path, reading
from ecglib.recording import POINTS

BEAT_SYMBOLS = tuple("NLRBAaJSjenVrEFQ/f?")
_SYMBOLS = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'  # by code
_SKIP, _TEXT = 59, 63
END = 2**62  # where a stretch stops that the file never closes
# A P wave further than this before the next QRS, or a T wave after the last, is not that beat's.
_LONGEST_PR_S, _LONGEST_RT_S = 0.6, 0.8


@dataclass(frozen=True)
class Annotations:
    """The marks of one file. `fs` is the rate that `samples` count in, where it is known."""

    samples: np.ndarray
    symbols: np.ndarray
    texts: Sequence[str]
    fs: float | None

    def beats(self) -> pd.DataFrame:
        """The marks that are beats."""
        keep = np.isin(self.symbols, BEAT_SYMBOLS)
        return pd.DataFrame({"sample": self.samples[keep], "symbol": self.symbols[keep]})

    def unscored(self) -> np.ndarray:
        """The stretches from ``[`` to ``]``: ventricular flutter or fibrillation."""
        stretches: list[list[int]] = []
        marks = np.isin(self.symbols, ("[", "]"))
        for sample, symbol in zip(self.samples[marks], self.symbols[marks], strict=True):
            is_open = bool(stretches) and stretches[-1][1] == END
            if symbol == "[" and not is_open:
                stretches.append([sample, END])
            elif symbol == "]" and is_open:
                stretches[-1][1] = sample
            elif symbol == "]" and not stretches:
                stretches.append([0, sample])
        return np.array(stretches, dtype=np.int64).reshape(-1, 2)

    def main_rhythm(self) -> str:
        """The code of the rhythm that lasts longest, such as ``AFIB``; empty if none is marked."""
        changes = [
            row
            for row in np.flatnonzero(self.symbols == "+").tolist()
            if self.texts[row][:1] == "("
        ]
        lengths: Counter[str] = Counter()
        edges = np.append(self.samples[changes], self.samples[-1:])
        for row, length in zip(changes, np.diff(edges), strict=True):
            lengths[self.texts[row].strip("(\0 ")] += int(length)
        return lengths.most_common(1)[0][0] if lengths else ""

    def waves(self, fs: float) -> np.ndarray:
        """Group the waves into rows of `POINTS`. A wave of no QRS gets a row of its own."""
        rows: list[list[float]] = []
        last_slot, last_end = 2, 0.0
        for slot, onset, peak, offset in self._single_waves():
            reach_s = _LONGEST_PR_S if slot == 1 else _LONGEST_RT_S
            if slot <= last_slot or peak - last_end > reach_s * fs:
                rows.append([math.nan] * len(POINTS))
            rows[-1][3 * slot : 3 * slot + 3] = onset, peak, offset
            last_slot, last_end = slot, peak if math.isnan(offset) else offset
        return np.array(rows, dtype=float).reshape(-1, len(POINTS))

    def _single_waves(self) -> list[tuple[int, float, float, float]]:
        """Each wave as its place in the beat (P 0, QRS 1, T 2), onset, peak and offset."""
        slots = {"p": 0, "t": 2} | dict.fromkeys(BEAT_SYMBOLS, 1)
        keep = np.isin(self.symbols, (*slots, "(", ")", "u"))
        symbols, samples = ["", *self.symbols[keep], "", ""], [0, *self.samples[keep], 0, 0]
        waves = []
        for at, symbol in enumerate(symbols):
            if symbol not in slots:
                continue
            onset = samples[at - 1] if symbols[at - 1] == "(" else np.nan
            offset = samples[at + 1] if symbols[at + 1] == ")" else np.nan
            # A peak on the very sample of its onset may be stored before it.
            if symbols[at + 1 : at + 3] == ["(", ")"] and np.isnan(onset):
                onset, offset = samples[at + 1 : at + 3]
            waves.append((slots[symbol], onset, samples[at], offset))
        return waves


def read_annotations(path: Path) -> Annotations:
    """Read a file such as ``100.atr``.

    `wfdb.rdann` spends 20 ms on every file, which LUDB has 2400 of, and never returns from an
    opening note that starts with ``##`` and is new to it.
    """
    with reading(path):
        data = path.read_bytes()
        if len(data) % 2 or data[-2:] != b"\0\0":
            raise EcgError("It is truncated, or not a WFDB annotation file. Copy it again.")
        samples, symbols, texts = _decode(data)
        stated = re.match(r"## time resolution: ([\d.]+)", texts[0] if texts else "")
        order = np.argsort(samples, kind="stable")
        return Annotations(
            np.array(samples, dtype=np.int64)[order],
            np.array(symbols, dtype=str)[order],
            [texts[row] for row in order],
            float(stated[1]) if stated else None,
        )


def _decode(data: bytes) -> tuple[list[int], list[str], list[str]]:
    """Each 16-bit word is a 6-bit code and, for a mark, the samples since the one before."""
    words = np.frombuffer(data, "<u2").tolist()
    samples: list[int] = []
    symbols: list[str] = []
    texts: list[str] = []
    at = sample = 0
    while words[at]:
        code, value = divmod(words[at], 1024)
        at += 1
        if code == _SKIP:
            sample += (words[at] * 2**16 + words[at + 1] + 2**31) % 2**32 - 2**31
            at += 2
        elif code == _TEXT:
            texts[-1] = data[2 * at : 2 * at + value].decode("latin-1")
            at += (value + 1) // 2
        elif code < _SKIP:
            sample += value
            samples.append(sample)
            symbols.append(_SYMBOLS[code : code + 1])
            texts.append("")
    return samples, symbols, texts


@checked
def write_beats(
    path: str | os.PathLike[str],
    samples: ArrayLike,
    fs: float,
    *,
    symbols: Sequence[str] | str | None = None,
) -> Path:
    """Write beats as a WFDB annotation file, atomically.

    Parameters
    ----------
    path
        The record's name and the annotator's, such as ``out/100.qrs``.
    samples
        0-based positions. There may be none.
    fs
        The rate in Hz that the positions count in.
    symbols
        A WFDB code per beat. The default is ``N``.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     write_beats(Path(folder, "100.qrs"), [77, 370, 662], 360, symbols=["N", "V", "N"]).name
    '100.qrs'
    """
    positions = np.asarray(samples, dtype=float).ravel()
    return write_marks(as_path(path), positions, _codes(symbols, len(positions)), fs)


@checked
def write_waves(
    path: str | os.PathLike[str],
    waves: pd.DataFrame,
    fs: float,
    *,
    symbols: Sequence[str] | str | None = None,
) -> Path:
    """Write a table like `ecglib.delineate`'s as WFDB annotations: ``( p ) ( N ) ( t )``.

    Missing points are left out, and so is a wave without a peak, which the format cannot name.

    Parameters
    ----------
    path
        The record's name and the annotator's, such as ``out/100.waves``.
    waves
        A row per beat, with 0-based positions in any of the columns ``p_on`` to ``t_off``.
    fs
        The rate in Hz that the positions count in.
    symbols
        A WFDB code per beat. The default is ``N``.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> waves = pd.DataFrame({"qrs_on": [66], "r_peak": [77], "qrs_off": [92]})
    >>> with TemporaryDirectory() as folder:
    ...     write_waves(Path(folder, "100.waves"), waves, 360).name
    '100.waves'
    """
    if not set(POINTS) & set(waves.columns):
        raise EcgError(f"The table of waves needs some of the columns {', '.join(POINTS)}.")
    points = waves.reindex(columns=list(POINTS)).to_numpy(float, na_value=np.nan).reshape(-1, 3)
    beats = _codes(symbols, len(waves))
    codes = np.array([("(", peak, ")") for beat in beats for peak in ("p", beat, "t")], dtype=str)
    keep = np.isfinite(points) & np.isfinite(points[:, 1:2])
    return write_marks(as_path(path), points[keep], list(codes.reshape(-1, 3)[keep]), fs)


def _codes(symbols: Sequence[str] | None, count: int) -> list[str]:
    codes = ["N"] * count if symbols is None else [str(symbol) for symbol in symbols]
    if len(codes) != count:
        raise EcgError(f"There are {count} beats but {len(codes)} symbols. Give one per beat.")
    return codes


def write_marks(
    path: Path, samples: np.ndarray, symbols: list[str], fs: float, texts: Sequence[str] = ()
) -> Path:
    """Write any annotations, each with its text if there are `texts`."""
    fs = check_fs(fs)
    if not path.suffix:
        raise EcgError(f"{path.name} needs the annotator as its suffix, as in {path.name}.qrs.")
    if not (np.isfinite(samples) & (samples >= 0)).all():
        raise EcgError(f"Cannot write {path.name}: positions must be samples from 0 upwards.")
    if strange := set(symbols) - set(codes := _SYMBOLS.replace(" ", "")):
        raise unknown("WFDB annotation code", min(strange), codes)
    order = np.argsort(samples, kind="stable")
    data = b"\0\0"  # the end mark alone: wfdb reads such a file, but will not write it
    if len(samples):
        # wfdb accepts few names, so the file is made under one of them.
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # wfdb's own use of pandas
            import wfdb

            positions = np.rint(samples[order]).astype(np.int64)
            ordered = [str(symbols[row]) for row in order]
            notes = [texts[row] for row in order] if texts else None
            wfdb.wrann("record", "ann", positions, ordered, aux_note=notes, fs=fs, write_dir=folder)
            data = Path(folder, "record.ann").read_bytes()
    with atomic_path(path) as scratch:
        scratch.write_bytes(data)
    return path
