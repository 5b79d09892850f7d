"""MATLAB and NumPy files: named arrays, among which are the signal, its rate and its leads."""

import math
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecglib._wording import listing
from ecglib.errors import EcgError
from ecglib.io._channel_names import is_time, kind, plain, split_unit, to_seconds
from ecglib.io._limits import MAX_NESTING, check_unpacked, check_width, sample_type, too_deep
from ecglib.io._source import Request, Source, Trace, first_bytes
from ecglib.io.text._columns import from_columns
from ecglib.io.text._preamble import RATE_KEY

_SHORTEST_SIGNAL = 500  # a shorter array is a list of beats or of settings
_RATE = re.compile(rf"(?:ecg_?)?(?:{RATE_KEY}|freq|frequency|rate|hz)(?:_?hz|_?ecg)?")
_NAMES = re.compile(
    r"(lead|channel|chan|ch|sig|signal|col|column|var)_?(names?|labels?)"
    r"|leads|labels?|channels|columns|names|desc|titles"
)
_SIGNAL = re.compile(r"val|data|signals?|sig|samples|x|p_signal|values|arr_0")


def read_matlab(path: Path, request: Request) -> Source:
    """Read a MAT-file of any version. Structs are looked into."""
    head = first_bytes(path, 128)
    variables = _load_hdf5(path) if head.startswith(b"MATLAB 7.3") else _load_classic(path, head)
    if np.size(variables.get("datastart", 0)) > 1:
        raise EcgError(
            "It is LabChart's MATLAB export, whose channels and blocks lie end to end. "
            "Export it as LabChart text."
        )
    return from_arrays({k: v for k, v in variables.items() if not k.startswith("__")}, request)


def _load_classic(path: Path, head: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as stream:
        # A compressed variable (type 15) opens with the size that it unpacks to.
        order, size = {b"IM": "<u4", b"MI": ">u4"}.get(head[126:]), 0
        stream.seek(128)
        while order and len(start := stream.read(1024)) > 8:
            sort, length = map(int, np.frombuffer(start, order, 2))
            if sort == 15 and len(tag := zlib.decompressobj().decompress(start[8:], 8)) == 8:
                size += int(np.frombuffer(tag, order)[1])
            stream.seek(8 + length - len(start), 1)
        check_unpacked(size, path.stat().st_size)
        stream.seek(0)
        sample_type(sum(math.prod(shape) for _, shape, _ in whosmat(stream)))
        stream.seek(0)
        return loadmat(stream, simplify_cells=True)


def _load_hdf5(path: Path) -> dict[str, Any]:
    import h5py
    import pymatreader

    sizes: list[int] = []
    with h5py.File(path, "r") as file:
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    check_unpacked(sum(sizes), path.stat().st_size)
    sample_type(sum(sizes) / 8)
    return pymatreader.read_mat(path)


def read_numpy(path: Path, request: Request) -> Source:
    """Read ``.npy`` or ``.npz``. Pickled objects, which could run code, are never loaded."""
    try:
        if not zipfile.is_zipfile(path):
            mapped = np.load(path, mmap_mode="r")  # mapping refuses a shape beyond the file
            sample_type(mapped.size)
            return from_arrays({"data": np.array(mapped)}, request)
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(m.file_size for m in archive.infolist()), path.stat().st_size)
        with path.open("rb") as stream, np.load(stream) as arrays:
            return from_arrays(dict(arrays), request)
    except ValueError as error:
        if "object" in str(error).lower() and not isinstance(error, EcgError):
            raise EcgError("It holds Python objects. Save plain arrays of numbers.") from error
        raise


def from_arrays(variables: Mapping[str, Any], request: Request) -> Source:
    """Take the longest arrays as columns, and small ones as what their names say."""
    warnings: list[str] = []
    found = [(n, _as_numbers(n, a, warnings)) for n, a in _flatten(variables, 0)]
    arrays = [(n, a) for n, a in found if a.dtype.kind in "iuf" and a.ndim in (1, 2) and a.size > 1]
    if not arrays:
        raise EcgError("It holds no vector or matrix of real numbers. Save samples x leads.")
    wanted = {re.sub(r" \d+$", "", str(column)) for column in request.columns or ()}
    asked = [(n, a) for n, a in arrays if n in wanted]
    named = [(n, a) for n, a in arrays if kind(*split_unit(n)) == "lead"]
    length = max(max(array.shape) for _, array in asked or named or arrays)
    left = [n for n, a in asked or named or arrays if length > max(a.shape) >= _SHORTEST_SIGNAL]
    left += [n for n, a in arrays if max(a.shape) > length]
    arrays = [(name, array) for name, array in arrays if max(array.shape) == length]
    texts = {plain(n): [str(t).strip() for t in a.ravel()] for n, a in found if a.dtype.kind == "U"}
    labels = [text for key, text in texts.items() if _NAMES.fullmatch(key)]
    units = next((text for key, text in texts.items() if re.fullmatch(r"(ecg_?)?units?", key)), [])
    columns: list[Trace] = []
    for variable, array in arrays:
        matrix = array.reshape(length, -1) if array.shape[0] == length else array.T
        check_width(len(columns) + matrix.shape[1])
        stem, unit = split_unit(variable)
        main = (
            kind(stem, unit) == "lead" or bool(_SIGNAL.fullmatch(plain(stem))) or len(arrays) == 1
        )
        main = main and not is_time(stem) and not (stem == "x" and "y" in dict(arrays))
        width = matrix.shape[1]
        names = next((text for text in labels if len(text) == width), [])
        for number, values in enumerate(matrix.T):
            name = stem if width == 1 else f"{stem} {number + 1}"
            if main and names:
                name = names[number]
            elif main and plain(name) == "x":
                name = "signal"
            stated = units[number % len(units)] if main and len(units) in (1, width) else ""
            aliases = (len(columns), variable) if width == 1 else (len(columns),)
            columns.append(Trace(name, values, math.nan, unit or stated, None, aliases))
    source = from_columns(columns, request, _stated_rate(found), packets=False)
    source.warnings += warnings
    if left and not asked:
        source.warnings.append(
            f"Arrays of another length ({len(left)}: {listing(left)}) were left out. "
            "columns= reads a vector by its name, and a matrix by 'NAME 1', 'NAME 2'."
        )
    gains = [a for n, a in found if plain(n) in ("gain", "adc_gain") and a.dtype.kind in "iuf"]
    if units and any((gain != 1).any() for gain in gains):
        source.doubt = (
            "It has a gain beside its unit, so the samples may be counts, and are good for timing "
            "only. Pass units= with their unit, or with the size of a count such as '4.88 uV'."
        )
    return source


def _as_numbers(name: str, array: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Samples that are text, or have an "NA" among them, as numbers. Other arrays stay."""
    if array.dtype.kind != "U" or array.size < _SHORTEST_SIGNAL:
        return array
    values = pd.to_numeric(array.ravel().astype(object), errors="coerce").astype(float)
    if (missing := np.count_nonzero(np.isnan(values))) > array.size / 2:
        return array
    if missing:
        warnings.append(f"{missing:,} items of {name} are not numbers, and count as missing.")
    return values.reshape(array.shape)


def _stated_rate(found: list[tuple[str, np.ndarray]]) -> float:
    scalars = {
        plain(name): float(array.ravel()[0])
        for name, array in found
        if array.size and array.dtype.kind in "iuf" and array.size < 64 and np.ptp(array) == 0
    }
    rates = {value for name, value in scalars.items() if _RATE.fullmatch(name)}
    unit = next((str(array) for name, array in found if name == "isi_units"), "")
    if scalars.get("isi") and (seconds := to_seconds(unit)):  # BIOPAC's export
        rates.add(1 / (scalars["isi"] * seconds))
    rates = {rate for rate in rates if 0 < rate < math.inf}
    return rates.pop() if len(rates) == 1 else math.nan


def _flatten(variables: Mapping[str, Any], depth: int) -> Iterator[tuple[str, np.ndarray]]:
    if depth > MAX_NESTING:
        raise too_deep()
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, depth + 1)
            continue
        try:
            array = np.asarray(value)
        except ValueError:  # ragged
            continue
        if array.dtype.names:
            yield from _flatten({field: array[field] for field in array.dtype.names}, depth + 1)
        elif array.dtype.kind == "S" or (
            array.dtype.kind == "O" and all(isinstance(item, str) for item in array.ravel())
        ):
            yield name, array.astype(str)
        elif array.dtype.kind == "O":
            if all(isinstance(item, int | float | None) for item in array.ravel()):
                yield name, array.astype(float)
        else:
            yield name, array.squeeze()
