"""Writing recordings as WFDB, EDF or CSV."""

import csv
import math
import os
import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib._arrays import true_runs
from ecglib._checks import SelfChecked, checked
from ecglib._files import atomic_path, inert
from ecglib.errors import EcgError, unknown
from ecglib.io._channel_names import is_time, kind
from ecglib.io._source import Trace, stamp
from ecglib.io.formats._edf import SIGNAL_FIELDS
from ecglib.io.formats._identify import as_path
from ecglib.recording import Recording

_SUFFIXES = {"wfdb": ".hea", "edf": ".edf", "csv": ".csv"}
_FORMATS = {"": "wfdb", ".dat": "wfdb"} | {suffix: name for name, suffix in _SUFFIXES.items()}
_TOP = 32767  # the code below -_TOP marks a missing sample
_LONGEST_FRAME = 100_000


@checked
def write(
    recording: SelfChecked[Recording],
    path: SelfChecked[str | os.PathLike[str]],
    *,
    format: str | None = None,
) -> Path:
    """Write a recording atomically, so that `read` gives it back within one step of the format.

    Gaps, other channels and the simulated flag are kept. Notes are not.

    Parameters
    ----------
    recording
        What to write.
    path
        The file. Its suffix gives the format: ``.hea``, ``.dat`` or none for WFDB, ``.edf`` or
        ``.csv``.
    format
        ``wfdb``, ``edf`` or ``csv``. Its suffix is added if `path` lacks it.

    Returns
    -------
    Path
        The file to read; for WFDB, the header.

    Notes
    -----
    WFDB and EDF hold 16 bits over each signal's range, and CSV nine significant digits.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     write(Recording(np.zeros(500), 500, ["II"]), Path(folder, "flat")).name
    'flat.hea'
    """
    if not isinstance(recording, Recording):
        raise EcgError(
            f"write takes a Recording and then a path, not a {type(recording).__name__} first."
        )
    file = as_path(path)
    implied = _FORMATS.get(file.suffix.lower())
    if format is None and implied is None:
        raise unknown("suffix to write", file.suffix, _SUFFIXES.values())
    form = str(format or implied).lower()
    if form not in _SUFFIXES:
        raise unknown("format", format, _SUFFIXES)
    if file.is_dir() and not file.suffix:
        raise EcgError(f"{file} is a folder. Add the name of the file to write in it.")
    if implied != form or not file.suffix:
        file = file.with_name(file.name + _SUFFIXES[form])
    if not len(recording.signal):
        raise EcgError(f"Cannot write {file.name}: the recording has no samples.")
    unit = "mV" if recording.calibrated else "adu"
    traces = [Trace(n, recording.lead(n), recording.fs, unit, True) for n in recording.leads]
    traces += [
        Trace(name, np.asarray(channel.signal, dtype=float), channel.fs, channel.unit, False)
        for name, channel in recording.channels.items()
    ]
    for trace in traces:
        trace.name = " ".join(trace.name.split())
    comment = stamp(len(recording.leads), recording.simulated)
    if form == "wfdb":
        return _write_wfdb(traces, comment, file.with_suffix(".hea"))
    (_write_edf if form == "edf" else _write_csv)(traces, comment, file)
    return file


def _range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    return (low, high) if high - low > 1e-9 * max(1e-3, abs(high)) else (low - 1, high + 1)


def _digitise(values: np.ndarray, gain: float, baseline: float, length: int) -> np.ndarray:
    digital = np.full(length, -_TOP - 1, dtype="<i2")
    finite = np.isfinite(values)
    codes = np.rint(values[finite].astype(float) * gain + baseline)
    digital[: len(values)][finite] = np.clip(codes, -_TOP, _TOP)
    return digital


def _frame_sizes(traces: list[Trace], path: Path) -> list[int]:
    """The fewest samples of each signal that last equally long."""
    ratios = [Fraction(t.fs / traces[0].fs).limit_denominator(_LONGEST_FRAME) for t in traces]
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    if common > _LONGEST_FRAME or not all(ratios):
        raise EcgError(f"Cannot write {path.name}: its rates share no frame. Write it as CSV.")
    return [int(ratio * common) for ratio in ratios]


def _ascii(text: str) -> str:
    spelt = re.sub("[µμ]", "u", text).replace("°", "deg").replace("Ω", "Ohm")
    return re.sub("[^ -~]", "", unicodedata.normalize("NFKD", spelt))


def _write_wfdb(traces: list[Trace], comment: str, path: Path) -> Path:
    # By hand, as wfdb's writer is not atomic and refuses many names, rates and flat signals.
    name = re.sub(r"[^-\w]", "_", path.stem, flags=re.ASCII)
    if name != path.stem:
        raise EcgError(
            f"Cannot write {path.name}: WFDB allows letters, digits, - and _ only. Try {name}."
        )
    sizes = _frame_sizes(traces, path)
    frames = max(math.ceil(len(t.signal) / size) for t, size in zip(traces, sizes, strict=True))
    rate = np.format_float_positional(traces[0].fs / sizes[0], trim="-")
    lines, blocks = [f"{name} {len(traces)} {rate} {frames}"], []
    for trace, size in zip(traces, sizes, strict=True):
        low, high = _range(trace.signal)
        # The baseline, too, has to fit its field: 32 bits.
        gain = float(f"{min(2 * (_TOP - 2) / (high - low), 2**30 / max(-low, high)):.8g}")
        baseline = -round((low + high) / 2 * gain)
        digital = _digitise(trace.signal, gain, baseline, frames * size)
        checksum = (int(digital.sum(dtype=np.int64)) + 2**15) % 2**16 - 2**15
        unit = re.sub(r"[^\w^?%/-]", "_", _ascii(trace.unit)) or "NU"
        lines.append(
            f"{name}.dat 16{f'x{size}' if size > 1 else ''} "
            f"{np.format_float_positional(gain, trim='-')}({baseline})/{unit} "
            f"16 0 {digital[0]} {checksum} 0 {trace.name}"
        )
        blocks.append(digital.reshape(frames, size))
    lines.append(f"# {comment}")
    if any(len(t.signal) != block.size for t, block in zip(traces, blocks, strict=True)):
        lines.append("# samples=" + ",".join(str(len(trace.signal)) for trace in traces))
    with atomic_path(path) as header, atomic_path(path.with_suffix(".dat")) as data:
        np.hstack(blocks).tofile(data)
        header.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")
    return path


def _record_shape(traces: list[Trace], path: Path) -> tuple[list[int], float]:
    """Samples per data record, and its duration, which has eight characters in the header.

    Best is a duration that is exact and leaves no part of a record over, near one second.
    """
    sizes, fs, length = _frame_sizes(traces, path), traces[0].fs, len(traces[0].signal)

    def duration_s(frames: int) -> float:
        exact = frames * sizes[0] / fs
        return round(exact, min(5, 7 - len(str(int(exact)))))  # EDFlib reads no finer

    def cost(frames: int) -> tuple[float, bool, float]:
        error = abs(duration_s(frames) * fs / (frames * sizes[0]) - 1)
        padded = length % (frames * sizes[0]) > 0 or duration_s(frames) < 0.001
        return max(error, 1e-12), padded, abs(math.log(frames * sizes[0] / fs))

    frames = min(range(1, max(2, min(math.ceil(10 * fs / sizes[0]), 50_000) + 1)), key=cost)
    return [size * frames for size in sizes], duration_s(frames)


def _write_edf(traces: list[Trace], comment: str, path: Path) -> None:
    # By hand, as a record's time must be an exact decimal: EDFlib refuses +10.559999999999999.
    sizes, duration_s = _record_shape(traces, path)
    records = max(math.ceil(len(t.signal) / size) for t, size in zip(traces, sizes, strict=True))
    duration = np.format_float_positional(duration_s, trim="-")
    signals = [_edf_signal(t, size, records, path) for t, size in zip(traces, sizes, strict=True)]
    missing = np.isnan(np.column_stack([t.signal for t in traces if t.is_lead])).any(axis=1)
    padded = np.append(missing, np.ones(records * sizes[0] - len(missing), dtype=bool))
    step = Decimal(duration)
    texts = [f"+{step * n:f}\x14\x14\0" for n in range(records)]
    for n, (start, stop) in enumerate(true_runs(padded)[:1000] / traces[0].fs):
        texts[n % records] += f"+{start:.6f}\x15{stop - start:.6f}\x14No signal\x14\0"
    size = (max(map(len, texts)) + 1) // 2
    notes = np.array(texts, dtype=f"S{2 * size}").view("<i2").reshape(records, size)
    limits = (-_TOP - 1, _TOP)
    signals.append((("EDF Annotations", "", "", *limits, *limits, "", size, ""), notes))
    origin = f"Startdate X X X X {comment.replace(' ', '_')}"
    header = (
        f"{0:<8}{'X X X X':80}{origin:80}01.01.8500.00.00{256 * (len(signals) + 1):<8}"
        f"{'EDF+C':44}{records:<8}{duration:8}{len(signals):<4}"
    )
    for n, width in enumerate(SIGNAL_FIELDS):
        header += "".join(str(fields[n])[:width].ljust(width) for fields, _ in signals)
    with atomic_path(path) as scratch, scratch.open("wb") as stream:
        stream.write(header.encode("ascii"))
        np.hstack([block for _, block in signals]).tofile(stream)


def _edf_signal(
    trace: Trace, size: int, records: int, path: Path
) -> tuple[tuple[object, ...], np.ndarray]:
    """A signal's header fields, and its codes with a row for each data record."""
    low, high = _range(trace.signal)
    if max(-low, high) >= 9e6:
        raise EcgError(f"Cannot write {path.name}: {trace.name} is too large for EDF. Use CSV.")
    # Bounds that fit their eight characters, with the lowest code left free for gaps.
    margin = (high - low) / _TOP
    digits = int(np.clip(6 - len(str(int(max(-low, high) + margin + 1))), 0, 4))
    margin += 10.0**-digits
    bounds = f"{low - margin:.{digits}f}", f"{high + margin:.{digits}f}"
    low, high = map(float, bounds)
    gain = (2 * _TOP + 1) / (high - low)
    digital = _digitise(trace.signal, gain, -_TOP - 1 - low * gain, records * size)
    name, exact = _ascii(trace.name), f"samples={len(trace.signal)} fs={float(trace.fs)!r}"
    full_name = name if len(name) > 16 else ""
    fields = name, full_name, _ascii(trace.unit), *bounds, -_TOP - 1, _TOP, exact, size, ""
    return fields, digital.reshape(records, size)


def _write_csv(traces: list[Trace], comment: str, path: Path) -> None:
    """A time column before each run of signals that share a rate and a length."""
    headings: list[str] = []
    columns: list[pd.Series] = []
    comments, shape = [comment], None
    for trace in traces:
        if shape != (shape := (trace.fs, len(trace.signal))):
            name = f"time {len(comments)}" if headings else "time"
            comments.append(f"rate {name}: {float(trace.fs)!r} Hz")
            headings.append(f"{name} (s)")
            columns.append(pd.Series((np.arange(len(trace.signal)) / trace.fs).round(9)))
        unit = re.sub(r"[()\[\]{}]", "", trace.unit)
        headings.append(str(inert(f"{trace.name} ({unit})")))
        columns.append(pd.Series(_nine_digits(trace.signal)))
    # Where the table says it all, no comment stands in the way of other programs.
    plain = comment == stamp(len(traces), False) and len(traces[0].signal) > 2
    plain = plain and all(np.isfinite(trace.signal).any() for trace in traces)
    plain = plain and 20 <= traces[0].fs <= 1e5 and float(traces[0].fs).is_integer()
    plain = plain and all(kind(t.name, t.unit) == "lead" and not is_time(t.name) for t in traces)
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as stream:
        stream.writelines([] if plain else (f"# {line}\n" for line in comments))
        csv.writer(stream, lineterminator="\n").writerow(headings)
        pd.concat(columns, axis=1).to_csv(stream, header=False, index=False, lineterminator="\n")


def _nine_digits(values: np.ndarray) -> np.ndarray:
    """Round to nine significant digits of the largest value."""
    values = np.where(np.isfinite(values), values, np.nan).astype(float)
    largest = np.fmax.reduce(np.abs(values), initial=0)
    return values.round(8 - math.floor(math.log10(max(largest, 1e-12)))) + 0.0
