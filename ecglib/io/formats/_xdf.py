"""XDF files of Lab Streaming Layer, through pyxdf: streams of time-stamped samples."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ecglib.errors import EcgError
from ecglib.io._channel_names import kind, names_ecg
from ecglib.io._limits import check_gaps, check_width
from ecglib.io._source import RATE_TOLERANCE, Request, Source, Trace
from ecglib.io.formats._identify import logged
from ecglib.io.text._time_stamps import fit_grid

_SLOW_HZ = 20  # below this a stream is a sensor's, whose uneven stamps are believed
_DRIFT_S = 0.1  # stamps that end this near the nominal rate's time add nothing to that rate


def read_xdf(path: Path, request: Request) -> Source:
    """Read the streams of numbers, from the moment at which the first ECG among them starts."""
    import pyxdf

    with logged("pyxdf") as errors, path.open("rb") as heads, path.open("rb") as stream:
        check_width(sum(each["channel_count"] for each in pyxdf.resolve_streams(heads)))
        # pyxdf's own smoothing of the stamps would hide a loss of up to 500 samples.
        streams = pyxdf.load_xdf(stream, dejitter_timestamps=False)[0]
    source = Source([])
    if errors:
        source.warnings.append(
            f"It is cut short or damaged in {len(errors):,} places, whose samples were left out."
        )
    timed, refusals = [], []
    for each in streams:
        if isinstance(each["time_series"], np.ndarray) and len(each["time_stamps"]) > 1:
            try:
                timed.append((float(each["time_stamps"][0]), _traces(each, request, source)))
            except EcgError as error:
                refusals.append(f"Stream {_field(each['info'], 'name')}: {error}")
                if any(_is_ecg(trace) for trace in _columns(each)):
                    raise EcgError(refusals[-1]) from error
                source.warnings.append(
                    f"The {len(each['time_stamps']):,} samples of stream "
                    f"{_field(each['info'], 'name')} keep to no steady rate, and were left out."
                )
    if not timed:
        raise EcgError(refusals[0] if refusals else "It holds no stream of numbers.")
    ecg_starts = [start_s for start_s, traces in timed if any(map(_is_ecg, traces))]
    zero_s = min(ecg_starts or [start_s for start_s, _ in timed])
    uses = Counter(trace.name for _, traces in timed for trace in traces)
    for start_s, traces in timed:
        late = round((start_s - zero_s) * traces[0].fs) if len(timed) > 1 else 0
        held = len(traces) * len(traces[0].signal)
        check_gaps(held + late * len(traces), held, "Export each stream alone.")
        if late < 0:
            source.notes.append(
                f"The first {-late:,} samples of stream {traces[0].aliases[0]} precede the ECG, "
                "and were left out."
            )
        for trace in traces:
            trace.signal = np.append(np.full(max(late, 0), np.nan), trace.signal[max(-late, 0) :])
            if uses[trace.name] > 1:
                trace.name = f"{trace.aliases[0]} {trace.name}"
            trace.aliases = (len(source.traces),)
            source.traces.append(trace)
    return source


def _children(node: Any, tag: str) -> list[Any]:
    return node.get(tag, []) if isinstance(node, dict) else []


def _field(node: Any, *tags: str) -> str:
    texts = (text for tag in tags for text in _children(node, tag) if isinstance(text, str))
    return next(texts, "").strip()


def _is_ecg(trace: Trace) -> bool:
    return bool(trace.is_lead) or names_ecg(trace.name)


def _columns(stream: Any) -> list[Trace]:
    """A stream's channels, untimed, each with the stream's name as its alias."""
    info, described = stream["info"], [stream["info"]]
    for tag in ("desc", "channels", "channel"):
        described = [child for node in described for child in _children(node, tag)]
    title, width = _field(info, "name"), stream["time_series"].shape[1]
    traces = []
    for n, values in enumerate(stream["time_series"].T):
        channel = described[n] if len(described) == width else None
        sort = _field(channel, "type") or _field(info, "type")
        name = _field(channel, "label", "name") or (sort or title) + f" {n + 1}" * (width > 1)
        unit = _field(channel, "unit")
        is_lead = True if names_ecg(sort) and kind(name, unit) != "other" else None
        traces.append(Trace(name, values.astype(float), math.nan, unit, is_lead, (title,)))
    return traces


def _traces(stream: Any, request: Request, source: Source) -> list[Trace]:
    traces, stamps = _columns(stream), stream["time_stamps"]
    nominal = float(_field(stream["info"], "nominal_srate") or 0)
    if request.time is False:
        for trace in traces:
            trace.fs = nominal or (len(stamps) - 1) / np.ptp(stamps)
        return traces
    slow = (nominal or len(stamps) / np.ptp(stamps)) < _SLOW_HZ
    grid = fit_grid(stamps - stamps[0], believe_stamps=slow)
    held = len(stamps) * len(traces)
    way_out = "Pass time=False and fs= to join its parts, or export each alone."
    check_gaps(np.ptp(stamps) * grid.fs * len(traces), held, way_out)
    title, error = traces[0].aliases[0], abs(grid.fs / nominal - 1) if nominal else math.nan
    fs = nominal if error * np.ptp(stamps) < _DRIFT_S and grid.times_s is None else grid.fs
    if nominal and fs != nominal:
        (source.warnings if error > RATE_TOLERANCE and not slow else source.notes).append(
            f"Stream {title} states {nominal:g} Hz; its time stamps give {fs:g} Hz, which was used."
        )
    if note := grid.note():
        source.notes.append(f"Stream {title}: {note}")
    for trace in traces:
        trace.signal, trace.fs = grid.place(trace.signal), fs
    return traces
