"""Recordings from the objects of other libraries."""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from ecglib._checks import checked, refusal
from ecglib.errors import EcgError
from ecglib.io._channels_to_leads import assemble
from ecglib.io._source import Request, Source, warn_of
from ecglib.io.formats._dataframe import from_frame
from ecglib.io.formats._mne import from_raw
from ecglib.recording import Recording


@checked
def from_dataframe(
    frame: pd.DataFrame,
    *,
    fs: float | None = None,
    units: str | None = None,
    columns: Sequence[str | int] | None = None,
    leads: Sequence[str] | None = None,
    time: str | int | bool | None = None,
    time_unit: str | None = None,
) -> Recording:
    """Make a recording of a table with a row per sample, by the rules for a text file.

    Parameters
    ----------
    frame
        A column per signal, headed as ``II`` or ``II (uV)``. A column or the index may give the
        time. What `Recording.to_dataframe` returns needs no other argument.
    fs, units, columns, leads, time, time_unit
        As for `read`.

    Returns
    -------
    Recording
        Leads in mV, and the other columns of numbers as its `channels`.

    Examples
    --------
    >>> frame = pd.DataFrame({"II (uV)": [0, 800, -100, 0], "acc_x (g)": [1, 1, 1, 1]})
    >>> from_dataframe(frame, fs=250).lead("II").tolist()
    [0.0, 0.8, -0.1, 0.0]
    """
    request = Request(fs, units, columns, leads, time, time_unit)
    return _convert("The DataFrame", from_frame, frame, request)


@checked
def from_mne(
    raw: Any,
    *,
    units: str | None = None,
    columns: Sequence[str | int] | None = None,
    leads: Sequence[str] | None = None,
) -> Recording:
    """Make a recording of an MNE ``Raw``, which is left as it is.

    Parameters
    ----------
    raw
        Its channels of the type ``ecg``, or named as ECG leads, become the leads.
    units, columns, leads
        As for `read`.

    Returns
    -------
    Recording
        Leads in mV, and the other channels in MNE's units as its `channels`.

    Examples
    --------
    >>> import mne
    >>> info = mne.create_info(["Cz", "chest"], 250, ["eeg", "ecg"])
    >>> raw = mne.io.RawArray([[0, 1e-5, 0], [0, 8e-4, 0]], info, verbose="error")  # in V
    >>> from_mne(raw).lead("chest").tolist()
    [0.0, 0.8, 0.0]
    """
    if not all(hasattr(raw, name) for name in ("info", "n_times", "annotations", "get_data")):
        raise refusal("raw", "an MNE Raw", raw)
    return _convert("The Raw", from_raw, raw, Request(None, units, columns, leads))


def _convert(
    label: str, reader: Callable[[Any, Request], Source], data: Any, request: Request
) -> Recording:
    try:
        recording, doubts = assemble(reader(data, request), request, "")
    except EcgError as error:
        raise EcgError(f"{label}: {error}") from error.__cause__
    warn_of(label, doubts, stacklevel=4)
    return recording
