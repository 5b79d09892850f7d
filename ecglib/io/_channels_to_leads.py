"""From a file's signals to a recording: which are leads, at what rate and in what unit."""

import math
from collections.abc import Sequence

import numpy as np

from ecglib.errors import EcgError, unknown
from ecglib.io._channel_names import distinct, is_counts, plain, to_mv
from ecglib.io._likely_leads import likely_leads
from ecglib.io._limits import MAX_FS, sample_type
from ecglib.io._source import RATE_TOLERANCE, Request, Source, Trace
from ecglib.leads import standard_name
from ecglib.recording import Channel, Recording

# Peak to peak over two seconds. Each bound is far from any ECG, and from any ECG in the next unit.
_POSSIBLE_MV = (0.01, 50.0)
_UNITS = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}


def assemble(source: Source, request: Request, name: str) -> tuple[Recording, list[str]]:
    """Return the recording, and those of its notes that deserve a warning."""
    notes = list(source.notes)
    leads = _choose_leads(source, request, notes)
    settle_rate(source, request, leads[0].fs, notes)
    cut_window(source, request)
    names = distinct(standard_name(trace.name) for trace in leads)
    if request.leads is not None:
        if len(request.leads) != len(leads):
            raise EcgError(
                f"leads= gives {len(request.leads)} names, but {len(leads)} signals were taken as "
                f"leads ({', '.join(names)}). Name each, or choose the signals with columns=."
            )
        names = [str(lead) for lead in request.leads]
    others = [trace for trace in source.traces if not any(trace is lead for lead in leads)]
    scales, doubts, calibrated = _scales(leads, source, request, notes)
    signal = _stack(leads, scales)
    if not len(signal):
        raise EcgError("Its leads hold no samples there. Export it again, or widen the window.")
    if calibrated and (doubt := _impossible_amplitude(signal, leads[0].fs, scales[0])):
        doubts.append(doubt)
        calibrated = False
    doubts = source.warnings + doubts
    recording = Recording(
        signal,
        leads[0].fs,
        names,
        channels=as_channels(others),
        name=name,
        calibrated=calibrated,
        simulated=source.simulated,
        notes=notes + doubts,
    )
    return recording, doubts


def as_channels(traces: Sequence[Trace]) -> dict[str, Channel]:
    """The traces by name, each in its own unit."""
    names = distinct(trace.name for trace in traces)
    signals = [t.signal if t.signal.dtype.kind == "f" else t.signal.astype(float) for t in traces]
    return {
        name: Channel(np.require(signal, requirements="W"), trace.fs, trace.unit)
        for name, signal, trace in zip(names, signals, traces, strict=True)
    }


def find(traces: Sequence[Trace], column: str | int) -> Trace:
    """The trace that a caller means by a name, a heading or a position."""
    if not isinstance(column, str):
        matches = [trace for trace in traces if column in trace.aliases]
    else:
        wanted = plain(standard_name(column))
        matches = [t for t in traces if column in (t.name, *t.aliases)] or [
            t
            for t in traces
            if wanted in (plain(standard_name(str(n))) for n in (t.name, *t.aliases))
        ]
    if not matches:
        raise unknown("column", column, [trace.name for trace in traces])
    if len(matches) > 1:
        raise EcgError(f"{len(matches)} columns are called {column!r}. Give a position, from 0.")
    return matches[0]


def _choose_leads(source: Source, request: Request, notes: list[str]) -> list[Trace]:
    if request.columns is not None:
        leads = [find(source.traces, column) for column in request.columns]
        if len({id(trace) for trace in leads}) < len(leads):
            raise EcgError(f"columns={list(request.columns)} names a column twice.")
        if any(trace.fs < leads[0].fs or trace.fs > leads[0].fs for trace in leads):
            raise EcgError("The chosen columns differ in rate. Read one rate at a time.")
        return leads
    leads = likely_leads(source, request, notes)
    fastest = max(trace.fs for trace in leads)
    if slower := [trace.name for trace in leads if trace.fs < fastest]:
        notes.append(
            f"{', '.join(slower)} is sampled more slowly, and is among the other channels."
        )
    return [trace for trace in leads if not trace.fs < fastest]  # NaN until the rate is settled


def settle_rate(source: Source, request: Request, stated: float, notes: list[str]) -> None:
    """Hold the caller's rate against the file's (NaN if it has none), and set every trace's."""
    if request.fs is not None and request.fs > MAX_FS:
        raise EcgError(f"fs={request.fs:g} is above the limit of {MAX_FS:,.0f} Hz.")
    if stated <= 0 or stated > MAX_FS:
        if request.fs is None or request.time is not False:
            raise EcgError(
                f"It states a sampling rate of {stated:g} Hz; the limits are 0 and {MAX_FS:,.0f} "
                "Hz. Pass time=False and the true rate as fs=."
            )
        stated = stated if 0 < stated < math.inf else math.nan
    if request.fs is None:
        if math.isnan(stated) or request.time is False:
            raise EcgError("It gives no sampling rate. Pass fs= in Hz.")
        return
    if math.isnan(stated):
        for trace in source.traces:
            trace.fs = request.fs
        return
    if abs(request.fs / stated - 1) > RATE_TOLERANCE and request.time is not False:
        raise EcgError(
            f"fs={request.fs:g} conflicts with the file's sampling rate of {stated:g} Hz. Leave "
            "fs out, or add time=False to ignore the file's own timing."
        )
    if abs(request.fs / stated - 1) > 1e-6:
        notes.append(f"The file gives {stated:g} Hz; fs={request.fs:g} was used instead.")
    source.offset_s *= stated / request.fs
    for trace in source.traces:
        trace.fs = request.fs * (trace.fs / stated)


def cut_window(source: Source, request: Request) -> None:
    """Trim every trace to the samples that `Recording.crop` would keep."""
    length_s = source.offset_s + max(len(trace.signal) / trace.fs for trace in source.traces)
    for trace in source.traces:
        skipped = round(source.offset_s * trace.fs)
        stop = None if request.stop_s is None else round(request.stop_s * trace.fs) - skipped
        trace.signal = trace.signal[round(request.start_s * trace.fs) - skipped : stop]
    if not any(len(trace.signal) for trace in source.traces):
        raise EcgError(
            f"It lasts {length_s:g} s and holds no sample from start_s={request.start_s} "
            f"to stop_s={request.stop_s}."
        )


def check_units(units: str) -> float | None:
    """The millivolts in the caller's unit; None for raw counts."""
    if to_mv(units) is None and not is_counts(units):
        raise unknown("units", units, ["V", "mV", "uV", "nV", "counts", "4.88 uV (per count)"])
    return to_mv(units)


def _scales(
    leads: list[Trace], source: Source, request: Request, notes: list[str]
) -> tuple[list[float], list[str], bool]:
    """Each lead's factor to mV, the doubts about them, and whether the result is in mV."""
    stated = [to_mv(trace.unit) for trace in leads]
    if request.units is not None:
        scale = check_units(request.units)
        if scale is None:
            notes.append("The samples were read as raw counts.")
            return [1.0] * len(leads), [], False
        if None in stated and any(stated):  # the advice to pass units= is for those that lack one
            bare = [t.name for t, s in zip(leads, stated, strict=True) if s is None]
            notes.append(f"units={request.units!r} was used for {', '.join(bare)}, which had none.")
            return [s or scale for s in stated], [], True
        overruled = sorted(
            {t.unit for t, s in zip(leads, stated, strict=True) if s not in (None, scale)}
        )
        doubt = f"The file says {', '.join(overruled)}, but units={request.units!r} was used."
        return [scale] * len(leads), [doubt] if overruled else [], True
    scales = [scale or 1.0 for scale in stated]
    if source.doubt:
        return scales, [source.doubt], False
    if bare := [trace.name for trace, scale in zip(leads, stated, strict=True) if scale is None]:
        doubt = (
            f"The unit of {', '.join(bare)} is unknown, so the samples are good for timing only. "
            "Pass units= ('mV', 'uV', 'V', the size of a count such as '4.88 uV', or 'counts')."
        )
        return scales, [doubt], False
    return scales, [], True


def _stack(leads: list[Trace], scales: list[float]) -> np.ndarray:
    length = max(len(trace.signal) for trace in leads)
    dtype = sample_type(length * len(leads))
    # A long recording is filled column by column as the traces are let go, so it is held once.
    signal = np.empty((length, len(leads)), dtype, order="F" if dtype is np.float32 else "C")
    for column, trace, scale in zip(signal.T, leads, scales, strict=True):
        np.multiply(trace.signal, scale, out=column[: len(trace.signal)], casting="unsafe")
        column[len(trace.signal) :] = np.nan
        column[np.isinf(column)] = np.nan
        trace.signal = np.empty(0)
    return signal


def _impossible_amplitude(signal: np.ndarray, fs: float, scale: float) -> str:
    """The doubt about samples in mV, which were `scale` times smaller in the file."""
    width = max(2, min(round(2 * fs), len(signal)))
    starts = np.linspace(0, max(0, len(signal) - width), min(100, len(signal) // width + 1))
    pieces = np.stack([signal[start : start + width] for start in starts.astype(int)])
    spans = np.fmax.reduce(np.fmax.reduce(pieces, axis=1) - np.fmin.reduce(pieces, axis=1), axis=1)
    spans = spans[spans > 0]
    if not len(spans):
        return ""
    typical = float(np.median(spans))
    too_small = spans.max() < _POSSIBLE_MV[0] and len(signal) >= 2 * fs
    if not too_small and typical <= _POSSIBLE_MV[1]:
        return ""
    fits = [unit for unit, size in _UNITS.items() if 0.05 < typical / scale * size <= 50]
    hint = f" (with {fits[0]!r} it is {typical / scale * _UNITS[fits[0]]:.3g} mV)" if fits else ""
    return (
        f"In the stated unit the amplitude is {typical:.3g} mV peak to peak, which no ECG has, so "
        f"the samples are good for timing only. Pass units= with their real unit{hint}, or with "
        "the size of a count such as '4.88 uV'."
    )
