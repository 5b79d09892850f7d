"""EDF, EDF+ and BDF, with windows, discontinuous files and the gaps that `write` marks.

Libraries refuse headers that recorders do write (decimal commas, NUL padding), or repair a wrong
count of data records in silence. So the header is parsed here, and the records are plain integers.
"""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecglib.errors import EcgError
from ecglib.io._channel_names import kind, names_ecg
from ecglib.io._limits import check_gaps, check_width, sample_type
from ecglib.io._source import Request, Source, Trace, has_stamp
from ecglib.io.text._cells import to_number

# The widths of a signal's header fields: label, transducer, unit, physical minimum and maximum,
# digital minimum and maximum, prefilter, samples in a data record, and a reserved one.
SIGNAL_FIELDS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
# In a file from `write`, a signal's prefilter field gives its true length and rate.
_EXACT = re.compile(r"samples=(\d+) fs=(\S+)")
_ONSET = re.compile(rb"([+-]\d+(?:[.,]\d*)?)\x14")
_BLOCK_BYTES = 2**23


@dataclass(frozen=True)
class _Signal:
    """One signal's header. `place` is its bytes within a data record."""

    label: str
    transducer: str
    unit: str
    ranges: tuple[float, ...]  # physical minimum and maximum, then digital
    prefilter: str
    size: int
    place: slice

    @property
    def is_notes(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    @property
    def is_scaled(self) -> bool:
        low, high, lowest, highest = self.ranges
        return abs(high - low) > 0 and abs(highest - lowest) > 0

    def values(self, records: np.ndarray, marks_gaps: bool) -> np.ndarray:
        """The samples of some data records, in the signal's unit."""
        data = np.ascontiguousarray(records[:, self.place])
        if data.shape[1] == 2 * self.size:
            digital = data.view("<i2").ravel().astype(float)
        else:
            wide = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0)))
            digital = (wide.view("<i4").ravel() >> 8).astype(float)
        low, high, lowest, highest = self.ranges
        if marks_gaps:
            digital[digital == lowest] = np.nan
        if not self.is_scaled:
            return digital
        return (digital - lowest) * ((high - low) / (highest - lowest)) + low


def read_edf(path: Path, request: Request) -> Source:
    """Read the data records that cover the requested window."""
    header, every = _read_header(path)
    duration_s = _number(header[244:252])
    signals = [signal for signal in every if signal.size and not signal.is_notes]
    if not signals:
        raise EcgError("It holds annotations only. Read the file that has the signals.")
    if not 0 < duration_s < math.inf:
        raise EcgError("Its header gives no duration for a data record. Export it again.")
    notes = next((signal.place for signal in every if signal.size and signal.is_notes), None)
    source = Source([])
    records = _records(path, header, every[-1].place.stop, notes, request, source.warnings)
    slots = _slots(records, notes, duration_s, header[195:197] == b"+D")
    spanned = len(records) if slots is None else math.ceil(slots[-1] - 1e-6) + 1
    begin, end = request.frames(1 / duration_s, spanned)
    first, last = begin, end
    per_record = sum(signal.size for signal in signals)
    if slots is not None and spanned > len(records):
        pause = int(np.diff(slots).argmax())
        stop_s, start_s = (slots[pause] + 1) * duration_s, slots[pause + 1] * duration_s
        source.notes.append(
            "The recording is discontinuous; its pauses, "
            f"{(slots[-1] + 1 - len(records)) * duration_s:g} s in all, are NaN."
        )
        first, last = map(int, np.searchsorted(slots, [begin - 1 + 1e-6, end - 1e-6]))
        check_gaps(
            (end - begin) * per_record,
            (last - first) * per_record,
            f"Read the parts around the longest with stop_s={stop_s:.10g} and with "
            f"start_s={start_s:.10g}.",
        )
    else:
        slots = None
    dtype = sample_type((end - begin) * per_record)
    stamp = _text(header[88:168]).replace("_", " ")
    values = [np.full((end - begin) * signal.size, np.nan, dtype) for signal in signals]
    step = max(1, _BLOCK_BYTES // records.shape[1])
    for start in range(first, last, step):
        block = records[start : min(start + step, last)]
        for signal, target in zip(signals, values, strict=True):
            data = signal.values(block, has_stamp(stamp))
            if slots is None:
                target[(start - begin) * signal.size :][: len(data)] = data
                continue
            heads = np.rint((slots[start : start + len(block)] - begin) * signal.size)
            places = (heads.astype(np.int64)[:, None] + np.arange(signal.size)).ravel()
            inside = (places >= 0) & (places < len(target))
            target[places[inside]] = data[inside]
    for position, (signal, target) in enumerate(zip(signals, values, strict=True)):
        source.traces.append(_trace(signal, target, duration_s, begin, position))
    source.offset_s = begin * signals[0].size / source.traces[0].fs
    source.apply_stamp(stamp)
    return source


def _text(field: bytes) -> str:
    field = field.lstrip(b"\0").partition(b"\0")[0].strip()
    try:
        return field.decode()
    except UnicodeDecodeError:
        return field.decode("latin-1")


def _number(field: bytes) -> float:
    return to_number(_text(field))


def _read_header(path: Path) -> tuple[bytes, list[_Signal]]:
    with path.open("rb") as stream:
        header = stream.read(256)
        if not 0 < (stated := _number(header[252:256])) < math.inf:
            raise EcgError("Its header is not that of an EDF or BDF file. Export or copy it again.")
        check_width(count := int(stated))
        header += stream.read(256 * count)
    if len(header) < 256 * (count + 1):
        raise EcgError("It is truncated within its header. Export or copy it again.")
    starts = 256 + count * np.cumsum([0, *SIGNAL_FIELDS[:-1]])
    width, at = 3 if header[0] == 0xFF else 2, 0
    signals = []
    for n in range(count):
        label, sensor, unit, *ranges, prefilter, samples, _ = (
            header[start + n * size : start + (n + 1) * size]
            for start, size in zip(starts, SIGNAL_FIELDS, strict=True)
        )
        if not 0 <= (size := _number(samples)) < 1e8 or size % 1:
            raise EcgError(f"Its header is damaged: signal {n + 1} has no size. Export it again.")
        place = slice(at, at := at + width * int(size))
        texts = _text(label), _text(sensor), _text(unit)
        bounds = tuple(map(_number, ranges))
        signals.append(_Signal(*texts, bounds, _text(prefilter), int(size), place))
    return header, signals


def _records(
    path: Path, header: bytes, size: int, notes: slice | None, request: Request, warn: list[str]
) -> np.ndarray:
    """The bytes of the data records, mapped, a row each. The file's length tells their number."""
    stated, duration_s = _number(header[236:244]), _number(header[244:252])
    claimed = int(stated) if 0 <= stated < 1e8 else -1  # -1 while a recorder is still writing
    available = path.stat().st_size - len(header)
    held = available // size
    if not held or (held < claimed and (request.stop_s or math.inf) > held * duration_s + 1e-6):
        part = f", or read what is there with stop_s={held * duration_s:.10g}" if held else ""
        raise EcgError(
            f"It is truncated: it holds {held:,} of the {max(claimed, 1):,} data records that its "
            f"header claims. Export or copy it again{part}."
        )
    records = np.memmap(path, np.uint8, "r", len(header), (held, size))
    if notes and held > claimed > 0 and not math.isnan(_onset_s(records[0, notes])):
        # In EDF+ each record bears its time, and what a vendor appended does not.
        untimed = (n for n in range(claimed, held) if math.isnan(_onset_s(records[n, notes])))
        held = next(untimed, held)
    if held > claimed >= 0:
        warn.append(
            f"Its header counts {claimed:,} data records, fewer than the {held:,} that it holds. "
            f"All {held * duration_s:g} s were read."
        )
    if held >= claimed and (left := available - held * size):
        warn.append(f"Its last {left:,} bytes are no whole data record, and were left out.")
    return records[:held]


def _onset_s(notes: np.ndarray) -> float:
    found = _ONSET.match(notes[:40].tobytes())
    return _number(found[1]) if found else math.nan


def _slots(
    records: np.ndarray, notes: slice | None, duration_s: float, discontinuous: bool
) -> np.ndarray | None:
    """When each data record starts, in records from the first; None if they follow each other."""
    if notes is None:
        if discontinuous:
            raise EcgError("It is discontinuous, but lacks its records' times. Export it again.")
        return None
    length_s = _onset_s(records[-1, notes]) - _onset_s(records[0, notes])
    if not discontinuous and not length_s > (len(records) - 0.5) * duration_s:
        return None
    slots = np.array([_onset_s(row) for row in np.asarray(records)[:, notes]]) / duration_s
    ordered = (np.diff(slots) > 0.99).all() and np.isfinite(slots).all()
    if discontinuous and not ordered:
        raise EcgError("Its data records overlap in time, or lack their times. Export it again.")
    # A file that calls itself continuous is believed, unless its own times show a pause.
    return slots - slots[0] if discontinuous or (ordered and np.diff(slots).max() > 1.5) else None


def _trace(
    signal: _Signal, values: np.ndarray, duration_s: float, skipped_records: int, position: int
) -> Trace:
    name, fs = signal.label, round(signal.size / duration_s, 9)
    unit = signal.unit if signal.is_scaled else ""
    if exact := _EXACT.fullmatch(signal.prefilter):
        length = int(exact[1]) - skipped_records * signal.size
        name = signal.transducer or name  # a label has only 16 characters
        values, fs = values[: max(0, length)], float(exact[2])
    # A sensor such as "EEG/ECG electrode" settles nothing.
    sensor_says = names_ecg(signal.transducer) and not re.search("(?i)e[emo]g", signal.transducer)
    is_lead = True if sensor_says and kind(name, unit) == "unknown" else None
    return Trace(name or f"signal {position + 1}", values, fs, unit, is_lead, (position,))
