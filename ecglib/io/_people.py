"""What a record's header says of the person, without anything that could identify them."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ecglib.io._records import Record

SEXES = {"m": "male", "f": "female", "male": "male", "female": "female"}
_OLDEST = 120


class Person(NamedTuple):
    """Age in years, sex and diagnosis, each None or empty where unknown."""

    age: float | None
    sex: str | None
    diagnosis: str


def person(record: Record) -> Person:
    """Return what a WFDB, EDF+ or DICOM header gives."""
    readers = {".hea": _wfdb, ".edf": _edf, ".dcm": _dicom}
    age, sex, diagnosis = None, "", ""
    # A header that cannot say is no reason to lose a report, and parsers raise anything at all.
    with suppress(Exception):
        file = next(file for file in record.files if file.suffix.lower() in readers)
        age, sex = readers[file.suffix.lower()](file)
        diagnosis = record.info().get("diagnosis", "")
    plausible = age is not None and 0 <= age <= _OLDEST
    return Person(age if plausible else None, SEXES.get(sex.lower()), diagnosis)


def _wfdb(file: Path) -> tuple[float | None, str]:
    text = file.read_text(errors="replace")
    if bare := re.search(r"^#\s*(-?\d+|\?) ([MF])\b", text, re.M):  # as in MIT-BIH
        return None if bare[1] == "?" else float(bare[1]), bare[2]
    age = re.search(r"\bage>?:\s*(\d+)", text, re.I)
    sex = re.search(r"\bsex>?:\s*(\w+)", text, re.I)
    return float(age[1]) if age else None, sex[1] if sex else ""


def _edf(file: Path) -> tuple[float | None, str]:
    import edfio

    edf, age = edfio.read_edf(file, lazy_load_data=True), None
    with suppress(ValueError):  # either date may be withheld
        age = int((edf.startdate - edf.patient.birthdate).days / 365.25)
    return age, edf.patient.sex


def _dicom(file: Path) -> tuple[float | None, str]:
    import pydicom

    header = pydicom.dcmread(file, specific_tags=["PatientAge", "PatientSex"])
    years = re.fullmatch(r"(\d+)Y", str(header.get("PatientAge", "")))
    return float(years[1]) if years else None, str(header.get("PatientSex", ""))
