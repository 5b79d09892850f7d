"""DICOM waveforms. Only the waveform module is looked at, never the patient's."""

import re
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecglib._arrays import true_runs
from ecglib.errors import EcgError
from ecglib.io._channel_names import distinct, to_mv
from ecglib.io._limits import check_unpacked, check_width, sample_type
from ecglib.io._source import Request, Source, Trace
from ecglib.io.formats._turns import lay_out

_SAMPLE_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
# Lead numbers shared by the SCP-ECG (5.6.3-9-n) and MDC (2:n) coding schemes.
_LEADS = {1: "I", 2: "II", 61: "III", 62: "aVR", 63: "aVL", 64: "aVF", 16: "X", 17: "Y", 18: "Z"}
_LEADS |= {number + 2: f"V{number}" for number in range(1, 7)}
_ONE_BEAT = re.compile(r"median|mean|average|representative|template|dominant", re.I)
# A padding value that the signal can take marks a gap only if it lasts: anywhere, or at an end.
_PADDING_S, _END_PADDING_S = 1.0, 0.2


def read_dicom(path: Path, request: Request) -> Source:
    """Read the rhythm: every original multiplex group at its own time, and no median beat."""
    import pydicom

    _check_deflated(path)
    dataset = pydicom.dcmread(path, force=True)
    groups = list(dataset.get("WaveformSequence") or [])
    if not groups:
        raise EcgError(
            "This DICOM file holds no waveform; it may be a picture or PDF of the ECG. "
            "Export it as a 12-lead or general ECG waveform."
        )
    strips = [g for g in groups if not _ONE_BEAT.search(str(g.get("MultiplexGroupLabel", "")))]
    rhythm = [group for group in strips if group.get("WaveformOriginality") != "DERIVED"]
    if not rhythm:
        longest = max(map(_length_s, strips or groups))
        rhythm = [group for group in strips or groups if _length_s(group) == longest]
    order = ">" if dataset.original_encoding[1] is False else "<"
    pieces, padded = [], 0
    for group in rhythm:
        counts, fs = _counts(group, order), float(group.SamplingFrequency)
        values = counts.astype(float)
        if padding := group.get("WaveformPaddingValue"):
            gaps = _padding(counts, np.frombuffer(padding, counts.dtype, 1)[0], fs)
            values[gaps], padded = np.nan, padded + int(gaps.sum())
        channels = list(zip(group.ChannelDefinitionSequence, values.T, strict=True))
        traces = [_trace(*channel, fs, n) for n, channel in enumerate(channels)]
        names = distinct(trace.name for trace in traces)
        for (channel, _), trace, name in zip(channels, traces, names, strict=True):
            pieces.append((_start_s(group, channel), replace(trace, name=name)))
    source = lay_out(pieces)
    if padded:
        source.warnings.append(f"{padded:,} samples hold the file's padding value, and are NaN.")
    if len(rhythm) > 1 and any(g.get("MultiplexGroupTimeOffset") is None for g in rhythm[1:]):
        source.warnings.append(
            f"Its {len(rhythm)} waveform groups do not all say when they start. Those that do not "
            "were taken to start together."
        )
    if left := [group for group in groups if not any(group is kept for kept in rhythm)]:
        beats_only = max(map(_length_s, left)) < 2
        (source.notes if beats_only else source.warnings).append(
            f"Of {len(groups)} waveform groups, those derived from the rhythm were left out: "
            f"{len(left)}, of up to {max(map(_length_s, left)):g} s."
        )
    return source


def _check_deflated(path: Path) -> None:
    """pydicom inflates a deflated file whole, so its size is counted first."""
    with path.open("rb") as stream:
        head = stream.read(144)
        if head[128:136] != b"DICM\x02\0\0\0":
            return
        if b"1.2.840.10008.1.2.1.99" in stream.read(
            min(int.from_bytes(head[140:], "little"), 2**16)
        ):
            inflater, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
            while block := stream.read(2**14):
                size += len(inflater.decompress(block))
                check_unpacked(size, stream.tell())


def _length_s(group: Any) -> float:
    return int(group.NumberOfWaveformSamples) / float(group.SamplingFrequency)


def _start_s(group: Any, channel: Any) -> float:
    offset_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    skew_s = float(channel.get("ChannelTimeSkew") or 0)
    fs = float(group.SamplingFrequency)
    skew = skew_s * fs or float(channel.get("ChannelSampleSkew") or 0)
    # A multiplexer's skew, which is less than a sample, moves nothing.
    return offset_s + float(channel.get("ChannelOffset") or 0) + int(round(skew, 3)) / fs


def _counts(group: Any, order: str) -> np.ndarray:
    count, length = int(group.NumberOfWaveformChannels), int(group.NumberOfWaveformSamples)
    check_width(count)
    sample_type(count * length)
    if (coding := group.WaveformSampleInterpretation) not in _SAMPLE_TYPES:
        raise EcgError("Its samples are not linear integers of 8 to 32 bits. Export it again.")
    dtype = np.dtype(order + _SAMPLE_TYPES[coding])
    if len(group.WaveformData) < count * length * dtype.itemsize:
        raise EcgError(f"It is truncated: it claims {length:,} samples. Export or copy it again.")
    return np.frombuffer(group.WaveformData, dtype, count * length).reshape(length, count)


def _padding(counts: np.ndarray, value: int, fs: float) -> np.ndarray:
    """Where the padding value stands for no sample. Often it is 0, which a signal passes, too."""
    gaps = counts == value
    for gap, column in zip(gaps.T, counts.T, strict=True):
        others = column[~gap].astype(float)
        if (
            len(others)
            and abs(value - np.clip(value, others.min(), others.max())) <= np.ptp(others) / 2
        ):
            for start, stop in true_runs(gap):
                at_end = start == 0 or stop == len(gap)
                gap[start:stop] = stop - start >= fs * (_END_PADDING_S if at_end else _PADDING_S)
    return gaps


def _trace(channel: Any, counts: np.ndarray, fs: float, position: int) -> Trace:
    origin = (channel.get("ChannelSourceSequence") or [{}])[0]
    code = re.fullmatch(r"(?:5\.6\.3-9-|2:)(\d+)", str(origin.get("CodeValue", "")))
    name = str(origin.get("CodeMeaning") or channel.get("ChannelLabel") or f"signal {position + 1}")
    name = _LEADS.get(int(code[1]), name) if code else name
    unit = ""
    if channel.get("ChannelSensitivity"):
        units = (channel.get("ChannelSensitivityUnitsSequence") or [{}])[0]
        unit = str(units.get("CodeValue", ""))
        correction = float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        counts = counts * float(channel.ChannelSensitivity) * correction
        counts += float(channel.get("ChannelBaseline") or 0)
    if scale := to_mv(unit):
        counts, unit = counts * scale, "mV"
    return Trace(name, counts, fs, unit, True if code else None)
