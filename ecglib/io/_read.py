"""The one door for every format."""

import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from ecglib._checks import SelfChecked, checked
from ecglib.errors import EcgError
from ecglib.io._channels_to_leads import as_channels, assemble, cut_window, find, settle_rate
from ecglib.io._read_rhythm import refuse_rhythm
from ecglib.io._source import Request, Source, warn_of
from ecglib.io.formats._archive import unpacked
from ecglib.io.formats._identify import as_path, identify, locate, reading, stem
from ecglib.io.formats._wearables import read_bvp
from ecglib.recording import Channel, Recording

# Format: module and function. Each is imported when first needed.
_READERS = {
    "wfdb": ("_wfdb", "read_wfdb"),
    "edf": ("_edf", "read_edf"),
    "dicom": ("_dicom", "read_dicom"),
    "xml": ("_xml", "read_xml"),
    "matlab": ("_matlab_numpy", "read_matlab"),
    "numpy": ("_matlab_numpy", "read_numpy"),
    "json": ("_json", "read_json"),
    "acqknowledge": ("_acqknowledge", "read_acqknowledge"),
    "xdf": ("_xdf", "read_xdf"),
    "wav": ("_wav", "read_wav"),
    "mne": ("_mne", "read_mne"),
    "parquet": ("_dataframe", "read_parquet"),
    "xlsx": ("_csv_xlsx", "read_tabular"),
    "text": ("_csv_xlsx", "read_tabular"),
}


@checked
def read(
    path: SelfChecked[str | os.PathLike[str]],
    *,
    fs: float | None = None,
    units: str | None = None,
    columns: Sequence[str | int] | None = None,
    leads: Sequence[str] | None = None,
    time: str | int | bool | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    start_s: float = 0.0,
    stop_s: float | None = None,
) -> Recording:
    r"""Read a recording from a file.

    The formats are WFDB, EDF, BDF, DICOM, aECG, MUSE, Philips, AcqKnowledge, XDF, WAV, MATLAB,
    NumPy, xlsx, JSON and text, plain or in an archive. Parquet needs pyarrow, and BrainVision,
    EEGLAB and FIF need mne.

    Parameters
    ----------
    path
        The file. A WFDB record goes by its header, its signal file or its bare name.
    fs
        Sampling rate in Hz, for a file that gives none. One that differs from the file's by more
        than 0.5 % is refused, unless `time` is False.
    units
        Unit of the leads' values: ``V``, ``mV``, ``uV``, ``nV``, the size of one count such as
        ``4.88 uV``, or ``counts`` for timing-only work. It overrules the file, with a warning.
    columns
        The signals to take as leads, by name or 0-based position. By default, names and units
        decide, and else a check for heartbeats. The other signals go to `Recording.channels`.
    leads
        New names for the leads, one each.
    time
        The time column of a table, by name or position. False ignores all timing in the file.
    time_unit
        Unit of the time column: ``s``, ``ms``, ``us``, ``ns``, or ``samples`` for a counter.
    sheet
        The worksheet of a workbook, by name or position; or the position of a block of a LabChart
        export, or of a recording in a file that has one in each row.
    decimal
        ``.`` or ``,``, for a text file that leaves the decimal mark open.
    start_s, stop_s
        The window to read. Of a WFDB, EDF or WAV file, nothing else is loaded.

    Returns
    -------
    Recording
        Leads in mV, with NaN where samples were lost. Its `notes` tell what was inferred.

    Warns
    -----
    EcgWarning
        If the unit is unknown or the amplitude impossible. `Recording.calibrated` is then False.
        Also if samples were dropped or blanked, or a signal taken for a lead shows no heartbeats.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "log.csv")).write_text("II (uV)\n0\n800\n-100\n0\n")
    ...     recording = read(file, fs=250)
    >>> recording.lead("II").tolist()
    [0.0, 0.8, -0.1, 0.0]
    >>> read("data/mitdb/100", stop_s=10).leads  # doctest: +SKIP
    ['MLII', 'V5']
    >>> read("log.txt", fs=250, units="uV", columns=[2], leads=["II"])  # doctest: +SKIP
    """
    request = Request(fs, units, columns, leads, time, time_unit, sheet, decimal, start_s, stop_s)
    file = as_path(path)
    recording, doubts = load(file, request)
    warn_of(file.name, doubts, stacklevel=3)
    return recording


@checked
def read_channels(
    path: str | os.PathLike[str],
    *,
    fs: float | None = None,
    columns: Sequence[str | int] | None = None,
    time: str | int | bool | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> dict[str, Channel]:
    r"""Read every signal of a file, which need hold no ECG, in the file's own units.

    Raw counts stay counts. Uneven time stamps are interpolated onto an even grid that starts at
    the first stamp, and holes become NaN.

    Parameters
    ----------
    path
        The file, in any format that `ecglib.read` opens.
    fs
        Sampling rate in Hz, for a file that gives none.
    columns
        The signals to keep, by name or 0-based position. By default, all.
    time, time_unit, sheet, decimal
        As for `ecglib.read`.

    Returns
    -------
    dict of Channel
        The signals by name, each with its own rate and unit.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = (file := Path(folder, "imu.csv")).write_text("acc_x (g)\n0.1\n0.2\n0.1\n")
    ...     read_channels(file, fs=104)
    {'acc_x': <Channel: 3 samples at 104 Hz, in g>}
    """
    request = Request(fs, None, columns, None, time, time_unit, sheet, decimal, sensor=True)
    file = as_path(path)
    with reading(file):
        source = _source(locate(file), request)
        if request.columns is not None:
            source.traces = [find(source.traces, column) for column in request.columns]
        if not source.traces:
            raise EcgError("It holds no signal beside its time column.")
        settle_rate(source, request, max(trace.fs for trace in source.traces), [])
        cut_window(source, request)
    warn_of(file.name, source.warnings, stacklevel=3)
    return as_channels(source.traces)


def load(path: Path, request: Request, name: str = "") -> tuple[Recording, list[str]]:
    """Read a recording, and return its warnings instead of raising them."""
    with reading(path):
        refuse_rhythm(file := locate(path), request)
        return assemble(_source(file, request), request, name or stem(file))


def _source(path: Path, request: Request) -> Source:
    with unpacked(path) as file:
        if pulse_wave := read_bvp(file):
            return pulse_wave
        module, function = _READERS[identify(file)]
        return getattr(import_module(f"ecglib.io.formats.{module}"), function)(file, request)
