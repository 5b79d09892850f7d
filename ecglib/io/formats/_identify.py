"""Telling a file's format, and turning whatever goes wrong in it into an `EcgError`."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from ecglib._files import on_disk
from ecglib.errors import EcgError
from ecglib.io._limits import too_deep
from ecglib.io._source import first_bytes
from ecglib.io.formats._wfdb_header import read_header

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc", ".log", ".dat")
_BY_SUFFIX = {
    **dict.fromkeys((".edf", ".bdf", ".rec"), "edf"),
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom"),
    **dict.fromkeys((".xlsx", ".xlsm"), "xlsx"),
    **dict.fromkeys((".npy", ".npz"), "numpy"),
    **dict.fromkeys((".vhdr", ".set", ".fif"), "mne"),
    **dict.fromkeys((".xdf", ".xdfz"), "xdf"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    ".acq": "acqknowledge",
    ".wav": "wav",
    ".hea": "wfdb",
    ".xml": "xml",
    ".mat": "matlab",
    ".json": "json",
    ".jsonl": "json",
}
_BY_START = {
    rb"(?s).{128}DICM": "dicom",
    rb"(?s)(0[ \0]{7}|\xffBIOSEMI).{160}\d\d\D\d\d\D": "edf",
    rb"MATLAB [57]\.\d MAT": "matlab",
    rb"\x93NUMPY": "numpy",
    rb"(?s)(RIFF|RIFX|RF64).{4}WAVE": "wav",
    rb"XDF:": "xdf",
    rb"PAR1\x15": "parquet",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|PK\x05\x06": "archive",
}
_PACKED = (".gz", ".bz2", ".xz")
# The header of a format that has several files, and the suffixes of the others.
_COMPANIONS = {".vhdr": (".eeg", ".vmrk", ".dat", ".seg"), ".set": (".fdt",)}
# Formats that are named but not read: a pattern for the first bytes, suffixes, name, way out.
_EXPORT = "Export it as EDF, DICOM, HL7 aECG or CSV."
_BIOSIG = "BioSig's save2gdf converts it to EDF."
_MNE = "Open it with MNE, and pass the Raw to ecglib.io.from_mne."
_PANDAS = "Load it with pandas, and pass the table to ecglib.io.from_dataframe."
_DEVICE = "Export the samples from the device as CSV."
_UNREAD = (
    (rb"(?s).{16}SCPECG", ".scp", "an SCP-ECG file", _BIOSIG),
    (rb"ISHNE1\.0", ".ish", "an ISHNE Holter file", _EXPORT),
    (rb"GDF \d", ".gdf", "a GDF file", _BIOSIG),
    (rb"(?s)@.MFR ", ".mwf .mfer", "an MFER file", _EXPORT),
    (rb"ALIVE\0", ".atc", "an AliveCor Kardia file", _EXPORT),
    (rb"(?s).{8}\.FIT", ".fit", "a Garmin FIT file", _EXPORT),
    (rb"SBEM", ".sbem", "a binary Movesense log", "Convert it to JSON or CSV."),
    (rb"", ".adicht .adidat", "a LabChart file", "Export it as LabChart text."),
    (rb"CFWB", ".adibin", "a LabChart binary export", "Export it as LabChart text."),
    (rb"", ".vital", "a VitalDB file", "Export it as EDF or CSV with Vital Recorder."),
    (rb"TDSm", ".tdms", "a LabVIEW TDMS file", _EXPORT),
    (rb"POLY SAMPLE FILE", ".poly5", "a TMSi Poly5 file", _EXPORT),
    (rb"ABF[ 2][^ -~]", ".abf", "an Axon file", _EXPORT),
    (rb"", ".smr .smrx", "a Spike2 file", _EXPORT),
    (rb"", ".trc", "a Micromed file", _EXPORT),
    (rb"", ".rhd .rhs", "an Intan file", _EXPORT),
    (rb"", ".gt3x .cwa", "an activity monitor's file", "Export it as CSV."),
    (rb"", ".cnt", "a Neuroscan or ANT file", _MNE),
    (rb"", ".mff", "an EGI file", _MNE),
    (rb"EEG-\d{4}", "", "a Nihon Kohden file", _MNE),
    (rb"", ".eeg .vmrk", "part of a BrainVision recording", "Put its .vhdr file beside it."),
    (rb"", ".fdt", "part of an EEGLAB recording", "Put its .set file beside it."),
    (rb"", ".nwb", "an NWB file", _EXPORT),
    (rb"\x89HDF", ".h5 .hdf5", "an HDF5 file", _EXPORT),
    (rb"ARROW1|FEA1", ".feather .arrow", "a Feather or Arrow file", _PANDAS),
    (rb"\x80[\x04\x05]\x95", ".pkl .pickle", "a Python pickle (it could run code)", _PANDAS),
    (rb"SQLite format 3", "", "an SQLite database", _PANDAS),
    (rb"RDX[23]\n", ".rds .rda .rdata", "an R data file", "Save it as CSV."),
    (rb"\$FL2", ".sav .dta .sas7bdat", "an SPSS, Stata or SAS file", "Save it as CSV."),
    (rb"\xd0\xcf\x11\xe0", "", "an old or encrypted Excel workbook", "Save it as .xlsx or CSV."),
    (rb"", ".ods .numbers .xlsb", "a spreadsheet that is not xlsx", "Save it as .xlsx or CSV."),
    (rb"", ".docx .pptx", "an Office document", _DEVICE),
    (rb"%PDF", ".pdf", "a PDF printout", _DEVICE),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", ".tif .tiff .bmp .svg", "a picture", _DEVICE),
    (rb"OggS", ".mp3 .m4a .ogg .flac", "compressed sound", "Convert it to WAV."),
    (rb"(?s).{257}ustar", ".tar .tgz", "a tar archive", "Unpack it first."),
    (rb"7z\xbc|Rar!|\x28\xb5\x2f\xfd", "", "a 7z, RAR or Zstandard archive", "Unpack it first."),
)
SUFFIXES = (
    *_BY_SUFFIX,
    *TEXT_SUFFIXES,
    ".zip",
    ".scp",
    ".ecg",
    ".ish",
    ".gdf",
    ".mwf",
    ".xls",
    ".hrm",
)
_PAPERWORK = re.compile(
    r"(readme|licen[cs]e|sha\d+sums|md5sums|records|annotators|changelog|notes|manifest|ludb)(\.\w+)?",
    re.I,
)


def uncompressed(path: Path) -> Path:
    """The name that a compressed file has once it is unpacked."""
    return path.with_suffix("") if path.suffix.lower() in _PACKED else path


def stem(path: Path) -> str:
    """A recording's name: ``a`` for ``a.csv`` and for ``a.csv.gz``."""
    return uncompressed(path).stem


def companions(header: Path) -> list[Path]:
    """The other files of a BrainVision or EEGLAB recording, whether or not they exist."""
    return [header.with_suffix(suffix) for suffix in _COMPANIONS.get(header.suffix.lower(), ())]


def is_recording(file: Path) -> bool:
    """Whether a file among others may be a recording, going by its name."""
    if _PAPERWORK.fullmatch(file.name) or not file.is_file():
        return False
    if uncompressed(file).suffix.lower() in SUFFIXES:
        return True
    if file.suffix and not file.suffix[1:].isdigit():
        return False
    with suppress(OSError):  # archives give DICOM files no suffix
        return first_bytes(file, 132)[128:] == b"DICM" and file.name != "DICOMDIR"
    return False


def as_path(path: str | os.PathLike[str]) -> Path:
    """The path, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise EcgError(
            f"Expected the path of a file, not a {type(path).__name__}. "
            "Samples in memory go to ecglib.Recording(signal, fs, leads)."
        )
    return on_disk(Path(os.path.expanduser(path)))  # noqa: PTH111 (Path's own raises for "~name")


def locate(path: Path) -> Path:
    """The file to open: for one of a record's several files, or its bare name, the header."""
    bare = Path(f"{path}.hea")
    if not path.is_file() and bare.is_file():
        return bare
    if path.is_dir():
        raise EcgError("It is a folder. Name one file, or use ecglib.io.list_records.")
    if not path.is_file():
        raise EcgError("There is no such file. Check the name and the folder.")
    for suffix, parts in _COMPANIONS.items():
        if path.suffix.lower() in parts and path.with_suffix(suffix).is_file():
            return path.with_suffix(suffix)
    header = path.with_suffix(".hea")
    if path.suffix.lower() == ".dat" and header.is_file():
        return header
    if path.suffix.lower() not in (".hea", ".csv", ".txt"):
        others = sorted(path.parent.glob("*.hea")) if path.suffix == ".dat" else [header]
        for candidate in others:
            try:
                if path.name in (line.file for line in read_header(candidate).signals):
                    return candidate
            except EcgError:
                continue
    return path


def identify(path: Path) -> str:
    """The format's name, from the first bytes where they tell and else from the suffix."""
    head, suffix = first_bytes(path, 512), path.suffix.lower()
    if not head:
        raise EcgError("The file is empty. Export or copy it again.")
    if suffix in (".hea", ".vhdr", ".set"):
        return _BY_SUFFIX[suffix]
    known = next((name for magic, name in _BY_START.items() if re.match(magic, head)), "")
    if known and known != "archive":
        return known
    for magic, suffixes, name, way_out in _UNREAD:
        if suffix in suffixes.split() or (magic and re.match(magic, head)):
            raise EcgError(f"It is {name}, which ecglib does not read. {way_out}")
    if known or suffix == ".zip":
        return "archive"
    if head.startswith(b"PK\x03\x04"):
        return "numpy" if suffix == ".npz" else "xlsx"
    start = head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.startswith(b"<?xml"):
        return "xml"
    return _BY_SUFFIX.get(suffix, "text")


def optional(module: str, title: str) -> ModuleType:
    """Import a package that only some formats need, or say how to install it."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ImportError as error:
        extra = " (or install ecg-workbench[mne])" if package == "mne" else ""
        raise EcgError(
            f"{title} files need the package {package}. Run `pip install {package}`{extra}."
        ) from error


@contextmanager
def logged(library: str) -> Iterator[list[logging.LogRecord]]:
    """Collect the errors that a library logs and then passes over, and keep them off the screen."""
    errors: list[logging.LogRecord] = []
    handler, logger = logging.Handler(logging.ERROR), logging.getLogger(library)
    handler.emit = errors.append  # type: ignore[method-assign, assignment]
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    try:
        yield errors
    finally:
        logger.handlers, logger.propagate = before


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in every refusal, and make one of any failure of a library to parse it."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # libraries quote header fields, names among them
            yield
    except EcgError as error:
        raise EcgError(f"{path.name or path}: {error}") from error.__cause__
    except MemoryError as error:
        raise EcgError(
            f"{path.name}: It does not fit in memory. Read a WFDB, EDF or WAV file in windows "
            "with start_s= and stop_s=; split any other."
        ) from error
    except RecursionError as error:
        raise EcgError(f"{path.name}: {too_deep()}") from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise EcgError(f"{path.name}: Cannot read it: {error.strerror}.") from error
        # Parsers fail on damaged files with any exception at all, bare Exception included.
        raise EcgError(
            f"{path.name}: It could not be parsed ({type(error).__name__}). It may be cut short, "
            "not in the format that its name suggests, or a variant that ecglib does not know. "
            "Copy it again, or export it as EDF or CSV."
        ) from error
