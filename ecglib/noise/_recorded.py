"""Fit a noise record to another signal's rate, length and number of leads."""

import math
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecglib._arrays import bridge_gaps
from ecglib._checks import check_fs, check_number, checked
from ecglib.errors import EcgError, EcgWarning
from ecglib.filters import resample
from ecglib.recording import Recording


@checked
def recorded_noise(
    source: Any,
    n_samples: int,
    fs: float,
    *,
    channels: int = 1,
    channel: int | Sequence[int] = 0,
    start_s: float = 0.0,
) -> np.ndarray:
    """Take noise from a record, such as ``bw``, ``em`` or ``ma`` of nstdb.

    Parameters
    ----------
    source
        A `Recording`, a dataset's record, or a path. Its unit does not matter. Its gaps are
        bridged, and if it is too short it is played forwards and backwards in turn.
    n_samples, fs
        The length wanted, and its sampling rate in Hz.
    channels
        The number of columns wanted. They start at evenly spread places in the record.
    channel
        The record's channel to use. The first is the default, because the built-in networks were
        trained with the second channel of nstdb's records. A list gives one column for each entry,
        all starting together, as PhysioNet's ``nst`` does; `channels` must then be 1 or its length.
    start_s
        Where in the record the first column starts.

    Returns
    -------
    numpy.ndarray
        Samples x channels, each of zero mean.

    References
    ----------
    Moody, Muldrow and Mark (1984). A noise stress test for arrhythmia detectors. Computers in
    Cardiology 11, 381-384.

    Examples
    --------
    >>> record = Recording(np.sin(np.arange(3600.0)), 360, ["noise"])
    >>> recorded_noise(record, 20000, 500, channels=2).shape
    (20000, 2)
    """
    recording, fs = as_noise_recording(source), check_fs(fs)
    check_number("n_samples", n_samples, 1, whole=True)
    check_number("channels", channels, 1, whole=True)
    check_number("start_s", start_s, 0)
    length = len(recording.signal)
    if isinstance(channel, Sequence):
        if not channel or channels not in (1, len(channel)):
            raise EcgError(f"channel={channel!r} must list one source for each of the channels.")
        picks = [(index, 0) for index in channel]
    else:
        picks = [(channel, column * length // channels) for column in range(channels)]

    steps = round(start_s * recording.fs) + np.arange(math.ceil(n_samples * recording.fs / fs) + 1)
    sources = {index: _channel(recording, index) for index, _ in picks}
    columns = []
    for index, offset in picks:
        folded = (steps + offset) % (2 * length)
        stretch = sources[index][np.minimum(folded, 2 * length - 1 - folded)]
        columns.append(resample(stretch, recording.fs, fs)[:n_samples])
    noise = np.column_stack(columns)
    return noise - noise.mean(axis=0)


def as_noise_recording(source: Any) -> Recording:
    """Read a noise record, given as a path or a dataset's record. A `Recording` passes through."""
    if isinstance(source, str | os.PathLike):
        from ecglib.io import read

        with warnings.catch_warnings():  # nstdb's noise has no unit and no beats, and needs none
            warnings.filterwarnings(
                "ignore", ".*(gives no gain|but shows no heartbeats)", EcgWarning
            )
            return read(source)
    recording = source.read() if hasattr(source, "read") else source
    if not isinstance(recording, Recording):
        raise EcgError(
            f"Noise comes from a Recording, a record or a path, not a {type(source).__name__}. "
            "Wrap an array as ecglib.Recording(samples, fs, ['noise'])."
        )
    return recording


def _channel(recording: Recording, index: int) -> np.ndarray:
    label = f"The noise record {recording.name}".strip()
    if check_number("channel", index, 0, whole=True) >= len(recording.leads):
        raise EcgError(f"{label} has no channel {index}. Choose 0 to {len(recording.leads) - 1}.")
    samples = bridge_gaps(recording.signal[:, index])
    if not len(samples) or np.ptp(samples) == 0:
        raise EcgError(f"{label} is flat in channel {index}. Choose another channel or record.")
    return samples
