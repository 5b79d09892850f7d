"""Labels that were reviewed by hand: their files beside a recording, and their origin."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
import pandas as pd

from ecglib._brief import brief
from ecglib._documents import check_version
from ecglib._files import inert, on_disk, write_text
from ecglib._wording import count
from ecglib.errors import EcgError
from ecglib.io._source import first_bytes
from ecglib.io._wfdb_labels import write_marks
from ecglib.io.formats._identify import reading
from ecglib.recording import POINTS

BY_DETECTOR = "the default detector"
_VERSION = 1
_ENDINGS = {"wfdb": ".review", "csv": ".review_beats.csv", "waves": ".review_waves.csv"}
# It holds no comma, semicolon or quote, so that it survives a spreadsheet.
_NOTE = re.compile(
    r"ecglib review version=(\w+)(?: seeded_by=(\S+) our_waves=([01]) edits=(\d+) "
    r"rate=(\d+(?:\.\d+)?) length=(\d+))?"
)


@brief
@dataclass(frozen=True)
class ReviewNote:
    """Where reviewed labels came from.

    Attributes
    ----------
    seeded_by
        ``the default detector``, or the name of the labels that the review began with.
    our_waves
        Whether some wave boundaries began as those of the default delineator.
    edits
        How many changes were made by hand.
    fs, samples
        The rate and length of the recording as it was reviewed; 0 if unknown.
    """

    seeded_by: str = "labels of unknown origin"
    our_waves: bool = False
    edits: int = 0
    fs: float = 0.0
    samples: int = 0

    @property
    def by_detector(self) -> bool:
        """Whether the beats and types began as ours, so that a score against them favours ours."""
        return self.seeded_by == BY_DETECTOR

    def __str__(self) -> str:
        return f"seeded by {self.seeded_by}, with {count(self.edits, 'edit')} by hand"


def review_files(recording: Path, folder: Path | None = None) -> dict[str, Path]:
    """The places of a recording's reviewed labels: beats as `wfdb` or `csv`, and `waves`.

    Any file but a WFDB header keeps its suffix, so that ``a.edf`` and ``a.csv`` share no labels.
    """
    name = recording.stem if recording.suffix.lower() == ".hea" else recording.name
    folder = folder or recording.parent
    return {kind: on_disk(folder / f"{name}{ending}") for kind, ending in _ENDINGS.items()}


def saved_with(file: Path | None) -> dict[str, Path]:
    """The existing files of the review that `file` is part of; none if it is other labels."""
    for ending in _ENDINGS.values():
        if file and file.name.endswith(ending):
            places = review_files(file.with_name(f"{file.name.removesuffix(ending)}.hea"))
            return {kind: place for kind, place in places.items() if place.is_file()}
    return {}


def read_note(file: Path) -> ReviewNote | None:
    """Read the note that opens a file of reviewed beats, under whatever name it now has."""
    with reading(file):
        head = first_bytes(file, 1024).replace(b"\0", b"")  # a spreadsheet may save it as UTF-16
        found = _NOTE.search(head.decode("latin-1"))
        if not found:
            return ReviewNote() if saved_with(file) else None
        check_version(found[1], _VERSION)
        if not found[2]:
            raise EcgError("The note on its origin is damaged. Save the review again.")
    _, seed, our_waves, edits, fs, samples = found.groups()
    return ReviewNote(unquote(seed), our_waves == "1", int(edits), float(fs), int(samples))


def write_reviewed_beats(
    path: Path, beats: pd.DataFrame, unscored: np.ndarray, note: ReviewNote
) -> None:
    """Write beats and stretches after their note: as a table if `path` is a CSV, else as WFDB."""
    text = (
        f"ecglib review version={_VERSION} seeded_by={quote(note.seeded_by)[:120]} "
        f"our_waves={note.our_waves:d} edits={note.edits} rate={note.fs:.6f} length={note.samples}."
    )
    ends = pd.DataFrame({"sample": unscored.ravel(), "symbol": ["[", "]"] * len(unscored)})
    marks = pd.concat([ends, beats]).sort_values("sample", kind="stable")
    if path.suffix == ".csv":
        write_text(path, f"# {text}\n{marks.to_csv(index=False, lineterminator=chr(10))}")
        return
    symbols = ['"', *marks["symbol"]]
    texts = [text, *("unscored" * (symbol == "[") for symbol in symbols[1:])]
    write_marks(path, np.r_[0, marks["sample"]], symbols, note.fs, texts)


def write_reviewed_waves(path: Path, waves: pd.DataFrame) -> None:
    """Write `lead` and `POINTS` in whole samples."""
    table = waves[list(POINTS)].round().astype("Int64").add_suffix(" (samples)")
    table.insert(0, "lead", waves["lead"].map(inert))
    write_text(path, table.to_csv(index=False, lineterminator="\n"))
