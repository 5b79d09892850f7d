"""WFDB signals: single and multi-segment, multi-rate, FLAC and MATLAB storage."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ecglib._wording import listing
from ecglib.errors import EcgError
from ecglib.io._channel_names import distinct, to_mv
from ecglib.io._limits import check_gaps, check_unpacked, check_width, sample_type
from ecglib.io._source import Request, Source, Trace, has_stamp
from ecglib.io.formats._wfdb_header import Header, SignalLine, read_header

_BYTES = {8: 1, 16: 2, 24: 3, 32: 4, 61: 2, 80: 1, 160: 2, 212: 3 / 2, 310: 4 / 3, 311: 4 / 3}
_FLAC = (508, 516, 524)
_NOMINAL_GAIN = 200.0
_BLOCK_VALUES = 2**23
_PADDING_FRAMES = 1024  # old signal files were filled up to a whole block
_LUDB_NOTE = (
    "LUDB's header gains scale every lead to 1 mV peak to peak and are no calibration. The stored "
    "counts were taken as microvolts (counts / 1000), which is an inference."
)
_NO_GAIN = (
    "The header gives no gain, so the amplitudes rest on WFDB's nominal 200 counts per mV and are "
    "good for timing only. Pass units='mV' to accept them, or the size of a count, as '4.88 uV'."
)


def read_wfdb(path: Path, request: Request) -> Source:
    """Read the frames that cover the requested window."""
    header = read_header(path)
    parts = _parts(header)
    total = sum(frames for _, _, frames in parts) if not header.segments else header.frames or 0
    if not total:
        raise EcgError("The record is empty: it holds no samples.")
    if header.segments and not any(frames for _, _, frames in parts):
        raise EcgError("The record is empty: all its segments are gaps.")
    first, last = (0, total) if math.isnan(header.fs) else request.frames(header.fs, total)
    lines: dict[str, SignalLine] = {}
    for part, _, _ in reversed(parts):
        lines.update(zip(_names(part), part.signals, strict=True))
    order = list(dict.fromkeys(name for part, _, _ in parts for name in _names(part)))
    wanted = [part for part in parts if max(first, part[1]) < min(last, part[1] + part[2])]
    check_width(len(order))
    width = sum(line.per_frame for line in lines.values())
    stored = 0
    warnings: list[str] = []
    for part, start, frames in wanted:
        held = _check_length(part, frames, (start, header.fs), request, warnings)
        if held < frames:  # the caller's window ends before the file does
            last = min(last, start + held)
        covered = min(last, start + frames) - max(first, start)
        stored += covered * sum(line.per_frame for line in part.signals if not line.is_null)
    check_gaps((last - first) * width, stored, _around_gap(parts, header.fs))
    dtype = sample_type((last - first) * width)
    traces = {
        name: Trace(
            name,
            np.full((last - first) * lines[name].per_frame, np.nan, dtype),
            header.fs * lines[name].per_frame,
            lines[name].unit,
            aliases=(position,),
        )
        for position, name in enumerate(order)
    }
    # The size of a count applies to the counts; only mV accepts the nominal gain.
    nominal = _NOMINAL_GAIN if request.units is None or to_mv(request.units) == 1 else 1.0
    for part, start, frames in wanted:
        span = max(first - start, 0), min(last - start, frames)
        _fill(traces, _calibrated(part, nominal), span, start - first, header.fs)
    if null := [n for n in order if lines[n].is_null and not header.segments]:
        warnings.append(
            f"Its null signals ({len(null)}: {listing(null)}) have no samples, and were left out."
        )
    kept = [trace for name, trace in traces.items() if name not in null]
    source = Source(kept, offset_s=first / header.fs if first else 0.0, warnings=warnings)
    if header.is_ludb:
        source.notes.append(_LUDB_NOTE)
    volts = [s for part, _, _ in wanted for s in part.signals if to_mv(s.unit) and not s.is_null]
    if bare := {line.name for line in volts if not line.gain}:
        source.doubt = _NO_GAIN
        if nominal == 1 or (request.units is not None and any(line.gain for line in volts)):
            for trace in kept:  # so that units= serves these, and leaves the others alone
                if trace.name in bare:
                    trace.unit = ""
    comments = "\n".join(header.comments)
    source.apply_stamp(comments)
    if has_stamp(comments) and (lengths := re.search(r"^samples=([\d,]+)$", comments, re.M)):
        for trace, length in zip(source.traces, lengths[1].split(","), strict=True):
            skipped = first * lines[trace.name].per_frame  # `write` padded the last frame
            trace.signal = trace.signal[: max(0, int(length) - skipped)]
    return source


def _names(header: Header) -> list[str]:
    return distinct(line.name for line in header.signals)


def _parts(header: Header) -> list[tuple[Header, int, int]]:
    """Each stored segment's header, first frame and length. A plain record is one segment."""
    if not header.segments:
        held = [frames for _, frames in _frames_held(header)]
        return [(header, 0, header.frames or min(held, default=0))]
    parts, start = [], 0
    for name, frames in header.segments:
        if name != "~":
            parts.append((header.segment(name), start, frames))
        start += frames
    return parts


def _frames_held(header: Header) -> list[tuple[str, int]]:
    held = []
    for name in dict.fromkeys(line.file for line in header.signals if not line.is_null):
        lines = [line for line in header.signals if line.file == name and not line.is_null]
        file, storage = header.path.with_name(name), lines[0].format
        if not file.is_file():
            raise EcgError(f"Its signal file {name} is missing. Put it beside the header.")
        if storage in _FLAC:
            import soundfile

            samples = soundfile.info(str(file)).frames - lines[0].byte_offset
            check_unpacked(samples * len(lines) // 10, file.stat().st_size)  # flat spells are long
            held.append((name, samples // lines[0].per_frame))
        elif storage in _BYTES:
            samples = int((file.stat().st_size - lines[0].byte_offset) / _BYTES[storage] + 1e-6)
            held.append((name, max(0, samples) // sum(line.per_frame for line in lines)))
        else:
            raise EcgError(f"{name} is in storage format {storage}, which WFDB does not define.")
    return held


def _check_length(
    part: Header, frames: int, place: tuple[int, float], request: Request, warnings: list[str]
) -> int:
    """The frames that a segment's files hold. `place` is its first frame and the frame rate."""
    (start, fs), least = place, frames
    for name, held in _frames_held(part):
        least, end_s = min(least, held), (start + held) / fs
        if held < frames and not (request.stop_s or math.inf) <= end_s + 1e-6:
            part_way = f", or read what is there with stop_s={end_s:.10g}" if end_s > 0 else ""
            raise EcgError(
                f"{name} is truncated: it holds {held:,} of the {frames:,} samples per signal that "
                f"the header claims. Copy or download it again{part_way}."
            )
        if held > frames + _PADDING_FRAMES and request.stop_s is None:
            warnings.append(
                f"{name} holds {held - frames:,} more samples per signal than the record's length "
                f"of {frames:,}. They were left out."
            )
    return least


def _around_gap(parts: list[tuple[Header, int, int]], fs: float) -> str:
    """The way out of a gap that is too long: the window of the longest segment."""
    _, start, frames = max(parts, key=lambda part: part[2])
    return f"Read a part, such as start_s={start / fs:.10g}, stop_s={(start + frames) / fs:.10g}."


def _calibrated(part: Header, nominal: float) -> Header:
    """The header with the gains that are to be applied."""
    if part.is_ludb:
        return replace(part, signals=tuple(replace(s, gain=1e3, baseline=0) for s in part.signals))
    return replace(part, signals=tuple(replace(s, gain=s.gain or nominal) for s in part.signals))


def _fill(
    traces: dict[str, Trace], part: Header, span: tuple[int, int], shift: int, fs: float
) -> None:
    """Put frames `span` of a segment into the traces, `shift` frames later, a block at a time."""
    lines = {
        n: line for n, line in zip(_names(part), part.signals, strict=True) if not line.is_null
    }
    if not lines:
        return
    block = max(1, _BLOCK_VALUES // sum(line.per_frame for line in lines.values()))
    held = min(frames for _, frames in _frames_held(part))
    skew = max(line.skew for line in lines.values())
    whole = any(line.format == 8 for line in lines.values())  # differences count from the start
    for start in [span[0]] if whole else range(*span, block):
        stop, begin = (span[1], 0) if whole else (min(start + block, span[1]), start)
        signals = _decode(part.path.parent, list(lines.values()), begin, min(stop + skew, held))
        for (name, line), values in zip(lines.items(), signals, strict=True):
            trace, step = traces[name], line.per_frame
            if not math.isnan(fs) and trace.fs != fs * step:
                raise EcgError(f"Signal {name} changes its rate. Read each segment's own header.")
            if line.unit != trace.unit:
                old, new = to_mv(line.unit), to_mv(trace.unit)
                if old is None or new is None:
                    raise EcgError(
                        f"Signal {name} changes its unit. Read each segment's own header."
                    )
                values *= old / new
            kept = values[(start - begin + line.skew) * step :][: (stop - start) * step]
            trace.signal[(start + shift) * step :][: len(kept)] = kept


def _decode(folder: Path, lines: list[SignalLine], start: int, stop: int) -> list[np.ndarray]:
    """Frames of the signals in their units, unpacked by wfdb from the facts of our header."""
    # Every public way into wfdb's decoders would parse the header again.
    from wfdb.io._signal import INVALID_SAMPLE_VALUE, _rd_segment

    signals = _rd_segment(
        file_name=[line.file for line in lines],
        dir_name=str(folder.absolute()),
        pn_dir=None,
        fmt=[str(line.format) for line in lines],
        n_sig=len(lines),
        sig_len=stop,
        byte_offset=[line.byte_offset for line in lines],
        samps_per_frame=[line.per_frame for line in lines],
        skew=[0] * len(lines),
        init_value=[line.initial for line in lines],
        sampfrom=start,
        sampto=stop,
        channels=list(range(len(lines))),
        ignore_skew=True,
    )
    for n, (line, counts) in enumerate(zip(lines, signals, strict=True)):
        signals[n] = (counts - float(line.baseline)) / line.gain
        if (missing := INVALID_SAMPLE_VALUE[str(line.format)]) is not None:
            signals[n][counts == missing] = np.nan
    return signals
