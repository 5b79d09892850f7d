"""From a folder or a database's name to its records, without reading a sample."""

import os
import re
import shlex
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from ecglib._checks import checked
from ecglib._files import composed, on_disk
from ecglib.errors import EcgError, unknown
from ecglib.io._channels_to_leads import check_units
from ecglib.io._databases import check_database, data_folder, database_headers, recognise
from ecglib.io._records import TABLE_SUFFIXES, FileRecord, Record
from ecglib.io._review import review_files, saved_with
from ecglib.io._source import Request
from ecglib.io.formats._identify import (
    SUFFIXES,
    as_path,
    companions,
    is_recording,
    locate,
    reading,
    stem,
    uncompressed,
)
from ecglib.io.formats._wfdb_header import read_header
from ecglib.leads import STANDARD

MAX_DEPTH = 16
_LABEL_WORDS = {
    "beats": ("beats", "annotations", "rpeaks", "peaks", "labels"),
    "waves": ("waves",),
}
_ANNOTATORS = {"beats": ("atr",), "waves": ("q1c", "waves", "wave")}
_LABEL_TABLE = re.compile(r".+[_.-](beats|annotations|rpeaks|peaks|labels|waves|truth)", re.I)


@checked
def list_records(
    path: str | os.PathLike[str],
    *,
    records: Sequence[str | int] | None = None,
    read: Mapping[str, Any] | None = None,
    beats: str | None = None,
    waves: str | None = None,
) -> list[Record]:
    """List a file, or the readable files in and below a folder, in natural order.

    Parameters
    ----------
    path
        A file or a folder. Records of the known databases get those databases' rules.
    records
        The names to keep, in this order. ``*`` and ``?`` are wildcards. A name is the path below
        the folder, without its suffix.
    read
        Keywords of `read`, for every record. Labels follow a window.
    beats, waves
        Where the reference labels are: a WFDB annotator such as ``"atr"``, or a pattern for
        plain tables such as ``"labels/{name}.csv"``, from each recording's folder. By default,
        those that the widget `review` saved; else ``NAME.atr`` or ``NAME_beats.csv``, and
        ``NAME.q1c``, ``NAME.waves``, a file per lead (``NAME.ii``) or ``NAME_waves.csv``.

    Returns
    -------
    list of Record
        One for each recording. No sample is loaded until a record's `read` is called.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> from ecglib import phantom
    >>> with TemporaryDirectory() as folder:
    ...     _ = phantom.simulate(duration=5).save(Path(folder, "anna"))
    ...     list_records(folder)
    [<Record anna, with labelled beats and waves>]
    """
    root, request = as_path(path), _request(read)
    patterns = {"beats": beats, "waves": waves}
    for option, pattern in patterns.items():
        if pattern == "":
            raise EcgError(
                f"{option} must be an annotator or a pattern with {{name}}: {pattern!r}."
            )
    if root.is_dir():
        files = _find_recordings(root, patterns)
    else:
        with reading(root):
            file = locate(root)
        files = {stem(file): file}
    databases = {name: recognise(file) for name, file in files.items()}
    if set(databases.values()) == {"ludb"} and len({f.stem for f in files.values()}) == len(files):
        files = {file.stem: file for file in files.values()}
        databases = dict.fromkeys(files, "ludb")
    found = [
        _record(name, databases[name], files[name], request, patterns)
        for name in choose(files, records, str(root))
    ]
    labelled = {
        "beats": any(record.beat_file for record in found),
        "waves": any(record.wave_files for record in found),
    }
    for option, pattern in patterns.items():
        if pattern is not None and not labelled[option]:
            example = _candidates(found[0].path, option, pattern)[0]
            raise EcgError(f"{option}={pattern!r} matches no file; {example} was looked for.")
    return list(found)


@checked
def database_records(
    name: str,
    data_dir: str | os.PathLike[str] | None = None,
    *,
    records: Sequence[str | int] | None = None,
) -> list[Record]:
    """List the records that are present of mitdb, nstdb, ludb, qtdb, ptbdb or stdb.

    Parameters
    ----------
    name
        The database.
    data_dir
        The folder that holds the databases. The default is ``ECGLIB_DATA``, else ``data``.
    records
        As for `list_records`.

    Returns
    -------
    list of Record
        Those that are present, so a partial copy of a database will do.

    References
    ----------
    Goldberger AL et al. (2000). PhysioBank, PhysioToolkit, and PhysioNet: components of a new
    research resource for complex physiologic signals. Circulation 101, e215-e220.
    doi:10.1161/01.CIR.101.23.e215

    Examples
    --------
    >>> len(database_records("mitdb", records=["100"])[0].beats())  # doctest: +SKIP
    2273

    Nothing is downloaded here. If the database is absent, the error says how to get it.

    >>> database_records("mitdb", "nowhere")
    Traceback (most recent call last):
    ecglib.errors.EcgError: The MIT-BIH Arrhythmia Database is not in ... Fetch it with ...
    """
    database, folder = check_database(name), data_folder(data_dir)
    headers = database_headers(name, folder / name)
    command = f"ecglib data fetch {name}"
    if folder != data_folder():
        command += f" --data-dir {shlex.quote(str(folder))}"
    if not headers:
        raise EcgError(
            f"The {database.title} is not in {folder / name}. Fetch it with `{command}`, or point "
            "--data-dir (or ECGLIB_DATA) at the folder that holds it."
        )
    try:
        names = choose(headers, records, name)
    except EcgError as error:
        raise EcgError(f"{error} `{command}` gets the records that are missing.") from None
    return [_record(record, name, headers[record], Request(), {}) for record in names]


def choose(names: Iterable[str], wanted: Sequence[str | int] | None, where: str) -> list[str]:
    """The names in natural order, or those that `wanted` points at, in its order."""
    ordered = sorted(names, key=_natural)
    if wanted is None:
        return ordered
    chosen: list[str] = []
    for pattern in map(str, [wanted] if isinstance(wanted, str | int) else wanted):
        pattern = composed(pattern)
        matches = [name for name in ordered if composed(name) == pattern]
        matches = matches or [name for name in ordered if fnmatchcase(composed(name), pattern)]
        # A folder (one patient), a name without its folder, or a file name with its suffix.
        matches = matches or [name for name in ordered if pattern in composed(name).split("/")]
        if not matches and Path(pattern).suffix.lower() in SUFFIXES:
            matches = [name for name in ordered if composed(name) == pattern.rpartition(".")[0]]
        if not matches:
            raise unknown(f"record of {where}", pattern, ordered)
        chosen += matches
    if not chosen:
        raise EcgError("records is an empty list. Name some records, or leave it out for all.")
    return list(dict.fromkeys(chosen))


def _natural(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.lower())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], name


def _request(options: Mapping[str, Any] | None) -> Request:
    known = [field.name for field in fields(Request) if field.name != "sensor"]
    for option in options or {}:
        if option not in known:
            raise unknown("read option", option, known)
    request = Request(**(options or {}))
    if request.units is not None:
        check_units(request.units)
    return request


def _walk(root: Path) -> list[Path]:
    files, seen = [], set()
    for folder, below, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            below.clear()
            continue
        seen.add(real)
        if len(Path(folder).relative_to(root).parts) > MAX_DEPTH:
            raise EcgError(f"{root} has folders more than {MAX_DEPTH} deep. Name a folder in it.")
        below[:] = sorted(name for name in below if not name.startswith((".", "__")))
        files += [Path(folder, name) for name in sorted(names) if not name.startswith((".", "~$"))]
    return files


def _is_copy(file: Path, files: list[Path]) -> bool:
    """Whether an archive lies beside what was unpacked from it."""
    if file.suffix.lower() != ".zip":
        return uncompressed(file) != file and uncompressed(file).is_file()
    bare = file.with_suffix("")
    return bare.exists() or any(f != file and f.with_suffix("") == bare for f in files)


def _find_recordings(root: Path, patterns: Mapping[str, str | None]) -> dict[str, Path]:
    files = [file for file in _walk(root) if is_recording(file)]
    files = [file for file in files if not _is_copy(file, files)]
    headers = [file for file in files if file.suffix.lower() == ".hea"]
    taken = {other for file in files for other in companions(file)}
    for header in headers:
        taken.add(header.with_suffix(".dat"))
        with suppress(EcgError):
            taken.update(read_header(header).files()[1:])
    for index in {folder / "RECORDS" for header in headers for folder in header.parents[:3]}:
        # Beside a known database's records lie tables, manuals and older copies.
        if index.is_relative_to(root) and index.is_file():
            listed = {index.parent / f"{line}.hea" for line in index.read_text("latin-1").split()}
            if any(recognise(header) for header in sorted(listed.intersection(headers))[:3]):
                taken.update({file for file in files if index.parent in file.parents} - listed)
    described = {file.with_suffix("") for file in files if file.suffix != ".json"}
    taken.update(f for f in files if f.suffix == ".json" and f.with_suffix("") in described)
    for option, pattern in patterns.items():
        if pattern is not None:
            labels = ((file, _candidates(file, option, pattern)[0]) for file in files)
            taken.update(Path(os.path.normpath(label)) for file, label in labels if label != file)
    files = [
        file
        for file in files
        if not {file, Path(os.path.normpath(file))} & taken
        and not (file.suffix.lower() in TABLE_SUFFIXES and _LABEL_TABLE.fullmatch(file.stem))
    ]
    if not files:
        raise EcgError(f"{root} holds no recording. Looked for: {', '.join(SUFFIXES)}.")
    names = [file.relative_to(root).as_posix() for file in files]
    plain = [uncompressed(file.relative_to(root)) for file in files]
    stems = [(f.with_suffix("") if f.suffix.lower() in SUFFIXES else f).as_posix() for f in plain]
    uses = Counter(stems)
    return {
        short if uses[short] == 1 else name: file
        for short, name, file in zip(stems, names, files, strict=True)
    }


def _candidates(file: Path, option: str, pattern: str | None) -> list[Path]:
    """The places where a recording's labels may be, best first."""
    if pattern is None:
        names = [f"{stem(file)}.{annotator}" for annotator in _ANNOTATORS[option]]
        names += [
            f"{stem(file)}{joint}{word}{suffix}"
            for word in _LABEL_WORDS[option]
            for joint in "_.-"
            for suffix in TABLE_SUFFIXES
        ]
    elif "{name}" in pattern or Path(pattern).suffix.lower() in TABLE_SUFFIXES:
        names = [pattern.replace("{name}", stem(file))]
    else:
        names = [f"{stem(file)}.{pattern.lstrip('.')}"]
    return [on_disk(file.parent / name) for name in names]


def _record(
    name: str, database: str, file: Path, request: Request, patterns: Mapping[str, str | None]
) -> FileRecord:
    def first(option: str) -> Path | None:
        places = _candidates(file, option, patterns.get(option))
        places = places[:1] if database else places
        return next((place for place in places if place != file and place.is_file()), None)

    leads = {lead.lower(): lead for lead in STANDARD}
    wave_files: list[tuple[str, Path]] = []
    if together := first("waves"):
        wave_files = [(leads.get(together.suffix[1:].removeprefix("atr_"), ""), together)]
    elif patterns.get("waves") is None and database in ("ludb", ""):
        prefixes = ("", "atr_") if database else ("",)  # LUDB 1.0.0 has 1.atr_ii
        places = [(leads[key], file.with_suffix(f".{p}{key}")) for p in prefixes for key in leads]
        wave_files = [(lead, place) for lead, place in places if place.is_file()]
    record = FileRecord(name, database, file, request, first("beats"), tuple(wave_files))
    review = review_files(file)["wfdb"] if patterns.get("beats") is None else record.beat_file
    return with_review(record, saved_with(review), waves=patterns.get("waves") is None)


def with_review(record: FileRecord, saved: Mapping[str, Path], *, waves: bool = True) -> FileRecord:
    """Put the saved files of a review in the place of a record's own labels."""
    beats = [saved[kind] for kind in ("wfdb", "csv") if kind in saved]
    if beats and record.beat_file not in beats:
        newest = max(beats, key=lambda file: file.stat().st_mtime_ns)
        record = replace(record, beat_file=newest, rhythm_file=record.beat_file)
    if beats and waves and "waves" in saved:
        record = replace(record, wave_files=(("", saved["waves"]),))
    return record
