"""MNE's ``Raw``, and the files that the optional mne package opens: BrainVision, EEGLAB, FIF."""

from pathlib import Path
from typing import Any

import numpy as np

from ecglib.errors import EcgError
from ecglib.io._channel_names import names_ecg
from ecglib.io._limits import check_width, sample_type
from ecglib.io._source import Request, Source, Trace
from ecglib.io.formats._identify import optional

_FILES = {".vhdr": ("BrainVision", "brainvision"), ".set": ("EEGLAB", "eeglab")}
_VOLT = 107  # FIFF_UNIT_V
_VAGUE_TYPES = ("eeg", "misc", "bio")  # what MNE calls a channel of which the file says nothing


def read_mne(path: Path, request: Request) -> Source:
    """Open a file with MNE, and read the window."""
    title, reader = _FILES.get(path.suffix.lower(), ("FIF", "fif"))
    mne = optional("mne", title)
    try:
        raw = getattr(mne.io, f"read_raw_{reader}")(path, verbose="error")
    except FileNotFoundError as error:
        raise EcgError("A file that belongs to it is missing. Put its files together.") from error
    except (TypeError, ValueError) as error:
        if "trials" in str(error) or "No raw data" in str(error):
            raise EcgError("It holds no continuous recording. Read the raw file.") from error
        raise
    return from_raw(raw, request)


def from_raw(raw: Any, request: Request) -> Source:
    """The channels of a ``Raw``. Those of the type ``ecg`` are leads."""
    fs = float(raw.info["sfreq"])
    check_width(len(raw.ch_names))
    first, last = request.frames(fs, raw.n_times)
    sample_type((last - first) * len(raw.ch_names))
    data = raw.get_data(start=first, stop=last, verbose="error")
    source = Source([], offset_s=first / fs)
    for n, (channel, sort) in enumerate(zip(raw.info["chs"], raw.get_channel_types(), strict=True)):
        name, unit = channel["ch_name"], "V" if channel["unit"] == _VOLT and sort != "stim" else ""
        is_lead = True if sort == "ecg" else None if sort in _VAGUE_TYPES else False
        if is_lead is False and names_ecg(name):  # often wired to an EOG or EMG input
            is_lead = None
        source.traces.append(Trace(name, data[n], fs, unit, is_lead, (n,)))
    marks = raw.annotations
    starts = np.rint((marks.onset - raw.first_time) * fs).astype(int) - first
    skipped = np.zeros(last - first, dtype=bool)
    joins = set()
    for start, duration_s, text in zip(starts, marks.duration, marks.description, strict=True):
        if text.lower() == "bad_acq_skip":
            skipped[max(start, 0) : max(start + round(duration_s * fs), 0)] = True
        elif text.lower().endswith("boundary") or text.startswith("New Segment"):
            joins |= {(first + start) / fs} if 0 < start < len(skipped) - 1 else set()
    if skipped.any():
        for trace in source.traces:
            trace.signal = np.where(skipped, np.nan, trace.signal)
        source.warnings.append(f"The recorder skipped {skipped.sum():,} samples, which are NaN.")
    if joins:
        source.warnings.append(
            f"It is {len(joins) + 1} segments, joined without their pauses; the first join is at "
            f"{min(joins):g} s. An interval across a join is not a true one."
        )
    return source
