"""Leads that a cardiograph recorded in turns, as on a 4 x 3 printout, put on one clock."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ecglib._wording import listing
from ecglib.errors import EcgError
from ecglib.io._limits import check_gaps, check_width, sample_type
from ecglib.io._source import Source, Trace


def lay_out(pieces: Iterable[tuple[float, Trace]]) -> Source:
    """Join the traces of one name, each given with its start in s, with NaN between them.

    Of two that differ where they overlap, the longer stays, and a warning counts the other.
    """
    named: dict[str, list[tuple[float, Trace]]] = {}
    for start_s, trace in pieces:
        named.setdefault(trace.name, []).append((start_s, trace))
    if not named:
        raise EcgError("It holds no samples. Export it with its waveforms.")
    check_width(len(named))
    every = [piece for parts in named.values() for piece in parts]
    first_s = min(start_s for start_s, _ in every)
    length_s = max(start_s + len(t.signal) / t.fs for start_s, t in every) - first_s
    for parts in named.values():
        parts.sort(key=lambda piece: -len(piece[1].signal) / piece[1].fs)
    spanned = length_s * sum(parts[0][1].fs for parts in named.values())
    check_gaps(spanned, sum(len(t.signal) for _, t in every), "Export each part alone.")
    sample_type(spanned)
    source, lost = Source([]), []
    for position, parts in enumerate(named.values()):
        main = parts[0][1]
        signal = np.full(round(length_s * main.fs) + 1, np.nan)
        end = 0
        for start_s, trace in parts:
            start = round((start_s - first_s) * main.fs)
            place = signal[start : start + len(trace.signal)]
            alike = (trace.fs, trace.unit) == (main.fs, main.unit)
            if alike and not (np.abs(place - trace.signal) > 1e-9).any():
                np.copyto(place, trace.signal, where=np.isnan(place))
                end = max(end, start + len(place))
            else:
                lost.append(trace)
        source.traces.append(replace(main, signal=signal[:end], aliases=(position,)))
    if any(round((start_s - first_s) * trace.fs) for start_s, trace in every):
        source.notes.append("Its leads were recorded in turns; each is NaN outside its own.")
    if twice := dict.fromkeys(trace.name for trace in lost):
        source.warnings.append(
            f"It holds {listing(twice, most=15)} more than once for the same "
            f"time. The longest was read, and {sum(len(t.signal) for t in lost):,} samples of the "
            "others were left out."
        )
    return source
