"""Pairs of simultaneous recordings: from files, folders, a table, or virtual recorders."""

import os
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from ecglib import io
from ecglib._checks import checked
from ecglib._files import composed
from ecglib.beats import detect_beats
from ecglib.errors import EcgError, unknown
from ecglib.phantom import VirtualRecorder, VirtualWristband
from ecglib.recording import Recording
from ecglib.stages.device_validation._devices import (
    Device,
    Options,
    device_records,
    kind_in,
    read_device,
)
from ecglib.stages.device_validation._input_tables import cell_text, load_table


@dataclass(frozen=True)
class Pair:
    """What two devices recorded of one subject at one time. It holds no samples.

    A side is None where its file is absent, so that the pair is listed as a failure. A side
    with a recorder is passed through it.
    """

    name: str
    subject: str
    reference: io.Record | None
    test: io.Record | None
    condition: str = ""
    reference_recorder: VirtualRecorder | None = None
    test_recorder: VirtualRecorder | VirtualWristband | None = None
    seed: int = 0
    device: str = ""
    kinds: tuple[str | None, str | None] = (None, None)

    @property
    def files(self) -> list[Path]:
        """Every file that the pair is read from."""
        return [file for side in (self.reference, self.test) if side for file in side.files]

    def read(self) -> tuple[Recording | io.Rhythm, Recording | io.Rhythm]:
        """Load what the reference and the test device gave."""
        reference, test = self.devices()
        return reference.data, test.data

    def devices(self) -> tuple[Device, Device]:
        """Load both sides, with their kinds and wall clocks."""
        reference = test = read_device("reference", self.reference, self.kinds[0])
        if self.test is not self.reference:
            test = read_device("test", self.test, self.kinds[1])
        source, seed = test.data, zlib.crc32(f"{self.seed} {self.name}".encode())
        if isinstance(source, Recording) and self.reference_recorder:
            reference = Device("ecg", self.reference_recorder.record(source, seed))
        if isinstance(source, Recording) and isinstance(
            band := self.test_recorder, VirtualWristband
        ):
            labels = self.test.beats() if self.test else None
            beats = detect_beats(source.signal, source.fs) if labels is None else labels["sample"]
            rhythm = band.record(np.unique(beats) / source.fs, seed + 1)
            began = self.reference_recorder.offset_s if self.reference_recorder else 0.0
            return replace(reference, start_clock_s=began), Device(
                "intervals", rhythm, band.offset_s
            )
        if isinstance(source, Recording) and isinstance(self.test_recorder, VirtualRecorder):
            test = Device("ecg", self.test_recorder.record(source, seed + 1))
        if (
            self.reference
            and self.test
            and self.test.files
            and self.reference.files == self.test.files
        ):
            start = reference.start_clock_s or 0.0  # channels of one file share its clock
            return replace(reference, start_clock_s=start), replace(test, start_clock_s=start)
        return reference, test


def _kinds(reference_read: Options, test_read: Options) -> tuple[str | None, str | None]:
    return kind_in(reference_read, "reference"), kind_in(test_read, "test")


def _device_names(paths: list[Path]) -> list[str]:
    """Name each device by the least of its path that tells it from the others."""
    parts = [path.absolute() for path in paths]
    for names in (
        [path.name if path.is_dir() else path.stem for path in parts],
        [path.name for path in parts],
        [f"{path.parent.name}/{path.name}" for path in parts],
    ):
        if len(set(names)) == len(names):
            return names
    raise EcgError("Two test devices have the same file or folder name. Name each once.")


@checked
def list_pairs(
    reference: str | os.PathLike[str],
    test: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    reference_read: Options = None,
    test_read: Options = None,
) -> list[Pair]:
    """Pair two files, or the files of two folders by name, whatever their suffixes and case.

    Each name counts as a different subject: use `read_pairs` if someone was recorded twice.

    Parameters
    ----------
    reference, test
        Two files or two folders. A list of tests sets several devices against the one reference.
    reference_read, test_read
        Keywords of `ecglib.read` for each device's files, and `kind`.

    Returns
    -------
    list
        The pairs, for `compare_pair`.

    Examples
    --------
    >>> list_pairs("clinic.edf", "strap.csv", test_read={"fs": 130})  # doctest: +SKIP
    """
    if not isinstance(test, str | os.PathLike):
        tests, reading = (
            list(map(Path, test)),
            {"reference_read": reference_read, "test_read": test_read},
        )
        each = [list_pairs(reference, path, **reading) for path in tests]
        if len(tests) == 1:
            return each[0]
        # One reference file is one subject, whatever the test files are called.
        alone = "" if Path(reference).is_dir() else Path(reference).stem
        return [
            replace(
                pair,
                name=device if alone else f"{pair.name} {device}",
                subject=alone or pair.subject,
                device=device,
            )
            for device, pairs in zip(_device_names(tests), each, strict=True)
            for pair in pairs
        ]
    paths, kinds = (Path(reference), Path(test)), _kinds(reference_read, test_read)
    if paths[0].is_dir() != paths[1].is_dir() and all(path.exists() for path in paths):
        raise EcgError(f"Give two files or two folders, not {paths[0].name} and {paths[1].name}.")
    theirs = device_records(paths[0], "reference", reference_read)
    ours = device_records(paths[1], "test", test_read)
    if not paths[0].is_dir():
        return [Pair(ours[0].name, ours[0].name, theirs[0], ours[0], kinds=kinds)]
    first, second = _by_name(theirs, paths[0]), _by_name(ours, paths[1])
    if not first.keys() & second.keys():
        raise EcgError(
            f"No file in {paths[0].name} ({theirs[0].name}, ...) has the name of one in "
            f"{paths[1].name} ({ours[0].name}, ...). Rename them, or list them in a table with "
            "the columns subject, reference and test (--pairs, or the parameter pairs)."
        )
    names = {key: composed(record.name) for key, record in (second | first).items()}
    return [
        Pair(names[key], names[key], first.get(key), second.get(key), kinds=kinds)
        for key in sorted(names)
    ]


def _by_name(records: list[io.Record], folder: Path) -> dict[str, io.Record]:
    found: dict[str, io.Record] = {}
    for record in records:
        name = PurePosixPath(record.name)
        suffixed = any(file.name == name.name for file in record.files if file.suffix)
        key = composed(str(name.with_suffix("") if suffixed else name)).casefold()
        if key in found:
            raise EcgError(
                f"{folder.name} holds both {found[key].name} and {record.name}, so it is unclear "
                "which to pair. Move one away."
            )
        found[key] = record
    return found


@checked
def read_pairs(
    path: str | os.PathLike[str],
    *,
    reference_read: Options = None,
    test_read: Options = None,
    keep_incomplete: bool = False,
) -> list[Pair]:
    """Read a table with the columns `subject`, `reference` and `test`.

    Parameters
    ----------
    path
        CSV or a workbook. It may also have `condition`, and `device` to tell several test devices
        apart. The files are named relative to the table.
    reference_read, test_read
        As in `list_pairs`.
    keep_incomplete
        Keep a pair whose file is absent, so that it fails when it is compared. By default the
        table is refused, and the row named.

    Returns
    -------
    list
        The pairs, for `compare_pair`.

    Examples
    --------
    >>> read_pairs("sessions.xlsx")  # doctest: +SKIP
    """
    path = Path(path)
    table = load_table(path, required=("subject", "reference", "test"))
    pairs: list[Pair] = []
    kinds = _kinds(reference_read, test_read)
    seen: dict[tuple[Path, ...], int] = {}
    for number, row in enumerate(table.to_dict("records"), 1):
        cells = {key: cell_text(value) for key, value in row.items()}
        where = f"{path.name}, pair {number}"
        needed = ("subject", "device", *(() if keep_incomplete else ("reference", "test")))
        if empty := [key for key in needed if cells.get(key) == ""]:
            raise EcgError(f"{where}: {empty[0]} is empty. Fill it in, or delete the row.")
        files = tuple(path.parent / cells[key].replace("\\", "/") for key in ("reference", "test"))
        absent = [
            keep_incomplete and not (cells[key] and (file.exists() or Path(f"{file}.hea").exists()))
            for key, file in zip(("reference", "test"), files, strict=True)
        ]
        if not any(absent) and seen.setdefault(files, number) != number:
            raise EcgError(f"{where} repeats the files of pair {seen[files]}. List them once.")
        if folders := [file for file in files if file.is_dir() and not any(absent)]:
            raise EcgError(f"{where}: {folders[0].name} is a folder. Name one file per device.")
        try:
            reference = (
                None if absent[0] else device_records(files[0], "reference", reference_read)[0]
            )
            test = None if absent[1] else device_records(files[1], "test", test_read)[0]
        except EcgError as error:
            raise EcgError(f"{where}: {error}") from error
        condition, device = cells.get("condition", ""), cells.get("device", "")
        name = " ".join(filter(None, (cells["subject"], condition, device)))
        name = f"{name} ({number})" if any(pair.name == name for pair in pairs) else name
        pairs.append(
            Pair(name, cells["subject"], reference, test, condition, device=device, kinds=kinds)
        )
    return pairs


@checked
def virtual_pairs(
    records: Iterable[io.Record],
    *,
    test_recorder: Mapping[str, Any],
    reference_recorder: Options = None,
    leads: Iterable[str] | None = None,
    seed: int = 0,
) -> list[Pair]:
    """Pair each record with itself, through virtual recorders.

    Parameters
    ----------
    records
        The records to play.
    test_recorder
        Keywords of `ecglib.phantom.VirtualRecorder`. With ``device: wristband``, the other
        keywords are those of `ecglib.phantom.VirtualWristband`.
    reference_recorder
        Keywords of `VirtualRecorder`. Without them, the record itself is the reference.
    leads
        What both record, unless their own keywords say otherwise.
    seed
        Sets the recorders' noise and losses.

    Returns
    -------
    list
        The pairs, for `compare_pair`.

    Examples
    --------
    >>> from ecglib.phantom import PhantomRecord
    >>> (pair,) = virtual_pairs([PhantomRecord("one", {})], test_recorder={"fs": 130})
    >>> [side.fs for side in pair.read()]
    [500.0, 130.0]
    """
    first = virtual_recorder("reference", reference_recorder, leads) if reference_recorder else None
    second = virtual_recorder("test", test_recorder, leads)
    return [Pair(r.name, r.subject, r, r, "", first, second, seed) for r in records]


def virtual_recorder(
    role: str, settings: Mapping[str, Any], leads: Iterable[str] | None = None
) -> Any:
    """Build the recorder or the wristband that a study's keywords describe."""
    wristband = role == "test" and settings.get("device") == "wristband"
    settings = {k: v for k, v in settings.items() if not (wristband and k == "device")}
    allowed = [f.name for f in fields(VirtualWristband if wristband else VirtualRecorder)]
    for key in settings:
        if key not in allowed:
            raise unknown(f"setting of {role}_recorder", key, allowed)
    if wristband:
        return VirtualWristband(**settings)
    recorder = VirtualRecorder(**settings)
    return replace(recorder, leads=tuple(leads)) if leads and not recorder.leads else recorder


def gudb_pairs(folder: Path) -> list[Pair]:
    """Pair the R peaks of lead II and the chest strap, in each GUDB task that has both."""
    pairs = []
    for strap in sorted(folder.glob("subject_*/*/annotation_cs.tsv")):
        if (cables := strap.with_name("annotation_cables.tsv")).is_file():
            sides = (io.list_records(file, read={"fs": 250})[0] for file in (cables, strap))
            subject, task = strap.parts[-3:-1]
            pairs.append(Pair(f"{subject} {task}", subject, next(sides), next(sides), task))
    if not pairs:
        raise EcgError(f"{folder.name} holds no subject_NN/TASK/annotation_cs.tsv of GUDB.")
    return pairs
