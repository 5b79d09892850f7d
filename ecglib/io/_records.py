"""A record of a dataset: a small handle that loads its signal and labels on demand."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from ecglib._wording import listing
from ecglib.errors import EcgError
from ecglib.io._read import load
from ecglib.io._review import ReviewNote, read_note, saved_with
from ecglib.io._source import Request, is_stamped_simulated, warn_of
from ecglib.io._table_labels import read_beat_table, read_wave_table
from ecglib.io._wfdb_labels import END, Annotations, read_annotations
from ecglib.io.formats._archive import opening
from ecglib.io.formats._dataframe import is_simulated_parquet
from ecglib.io.formats._identify import companions, reading
from ecglib.io.formats._wfdb_header import read_header
from ecglib.recording import POINTS, Recording

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_SAME_RATE = 0.02  # time stamps give the first seconds a slightly different rate from the whole
_RHYTHMS = {
    "N": "Sinus rhythm",
    "AFIB": "Atrial fibrillation",
    "AFL": "Atrial flutter",
    "B": "Ventricular bigeminy",
    "T": "Ventricular trigeminy",
    "P": "Paced rhythm",
    "SBR": "Sinus bradycardia",
    "PREX": "Pre-excitation",
    "NOD": "Nodal rhythm",
    "BII": "Second-degree heart block",
    "SVTA": "Supraventricular tachyarrhythmia",
    "VT": "Ventricular tachycardia",
}


class Record(ABC):
    """One record of a dataset. It holds no samples, so it is cheap to send to a worker.

    Subclasses are frozen dataclasses. Their fields and the contents of `files` decide whether a
    cached result still holds.

    Attributes
    ----------
    name
        Unique within the dataset, and never an absolute path: ``100``, ``patient001/s0010_re``.
    database
        ``mitdb``, ``ludb``, ..., ``phantom``, or empty for a user's own files.

    Examples
    --------
    `list_records` and `database_records` make records. Yours needs only the two names and `read`.

    >>> @dataclass(frozen=True)
    ... class Flat(Record):
    ...     name: str
    ...     database: str = ""
    ...
    ...     def read(self):
    ...         return Recording(np.zeros(2500), 250, ["II"], name=self.name)
    >>> Flat("a").read().duration_s
    10.0
    """

    name: str
    database: str

    @property
    def simulated(self) -> bool:
        """Whether the samples are simulated."""
        return False

    @property
    def subject(self) -> str:
        """Who was recorded. Records of one subject are not independent."""
        return self.name

    @property
    def files(self) -> tuple[Path, ...]:
        """Every file that the signal and the labels come from."""
        return ()

    @abstractmethod
    def read(self) -> Recording:
        """Load the signal."""

    def beats(self) -> pd.DataFrame | None:
        """Reference beats in order, as columns `sample` and `symbol` (WFDB codes), or None."""
        return None

    def unscored(self) -> np.ndarray:
        """The (start, stop) samples of stretches where the beat labels do not count."""
        return np.empty((0, 2), dtype=int)

    def waves(self) -> pd.DataFrame | None:
        """Reference waves, or None: a row per beat and lead, with `lead` and the nine points.

        The points, `p_on` to `t_off`, are float samples and NaN where unlabelled. An empty `lead`
        means all leads together.
        """
        return None

    def reviewed(self) -> ReviewNote | None:
        """Where the labels came from, if they were saved by the widget `review`; else None."""
        return None

    def info(self) -> dict[str, str]:
        """What the source says of the record, such as `diagnosis` and `rhythm`. No identities."""
        return {}


@dataclass(frozen=True)
class FileRecord(Record):
    """A readable file. `wave_files` pairs each file with its lead, or with "" for all leads.

    Where a review has taken the place of the record's own beats, those are in `rhythm_file`.
    """

    name: str
    database: str
    path: Path
    request: Request
    beat_file: Path | None = None
    wave_files: tuple[tuple[str, Path], ...] = ()
    rhythm_file: Path | None = None

    def __repr__(self) -> str:  # one line, since records come in a list
        labels = listing(["beats"] * bool(self.beat_file) + ["waves"] * bool(self.wave_files))
        source = f" of {self.database}" if self.database else ""
        return f"<Record {self.name}{source}{f', with labelled {labels}' * bool(labels)}>"

    @property
    def simulated(self) -> bool:
        if self.database:
            return False
        try:
            with reading(self.path):
                if self.path.suffix.lower() in (".parquet", ".pq"):
                    return is_simulated_parquet(self.path)
                head = opening(self.path, 65536 if self._is_wfdb else 512)
        except EcgError:  # `read` reports it, as this record's failure
            return False
        return is_stamped_simulated(head.decode("latin-1"))

    @property
    def subject(self) -> str:
        if self.database == "ptbdb":
            return self.path.absolute().parent.name
        if self.database == "mitdb" and self.path.stem == "202":
            return self.name.replace("202", "201")  # two tapes of one man
        if self.database == "nstdb" and self.path.stem[:3].isdigit():
            return self.path.stem[:3]
        return self.name

    @property
    def files(self) -> tuple[Path, ...]:
        try:
            signal = read_header(self.path).files() if self._is_wfdb else [self.path]
            signal += companions(self.path)
        except EcgError:  # `read` reports it, as this record's failure
            signal = [self.path]
        labels = [self.beat_file, *(file for _, file in self.wave_files), self.rhythm_file]
        labels += saved_with(self.beat_file).values()
        return tuple(dict.fromkeys(file for file in signal + labels if file and file.is_file()))

    @property
    def _is_wfdb(self) -> bool:
        return self.path.suffix.lower() == ".hea"

    def read(self) -> Recording:
        recording, doubts = load(self.path, self.request, self.name)
        if not self.database:  # a known database's quirks stay in the notes
            warn_of(self.path.name, doubts, stacklevel=2)
        return recording

    def beats(self) -> pd.DataFrame | None:
        if self.beat_file is None:
            return self._beats_from_waves() if self.database == "ludb" else None
        beats = self._annotations(self.beat_file).beats()
        first, stop = self._window()
        beats = beats[(beats["sample"] >= first) & (beats["sample"] < stop)]
        return beats.assign(sample=beats["sample"] - first).reset_index(drop=True)

    def unscored(self) -> np.ndarray:
        if self.beat_file is None:
            beats = self.beats() if self.database == "ludb" else None
            return super().unscored() if beats is None else self._unlabelled_ends(beats)
        first, stop = self._window()
        stretches = self._annotations(self.beat_file).unscored()
        if (stretches == END).any():
            stop = first + len(load(self.path, self.request)[0].signal)
        stretches = np.clip(stretches, first, stop) - first
        return stretches[stretches[:, 0] < stretches[:, 1]]

    def waves(self) -> pd.DataFrame | None:
        if not self.wave_files:
            return None
        fs = cache(self._fs)
        blocks, leads = [], []
        for lead, file in self.wave_files:
            if _is_table(file):
                table = read_wave_table(file, fs)
                blocks.append(table[list(POINTS)].to_numpy(float))
                leads += table["lead"].tolist()
            else:
                blocks.append(self._annotations(file).waves(fs()))
                leads += [lead] * len(blocks[-1])
        if not leads and self.reviewed():
            return None
        (first, stop), points = self._window(), np.concatenate(blocks)
        points = np.where((points >= first) & (points < stop), points - first, np.nan)
        waves = pd.DataFrame(points, columns=list(POINTS))
        waves.insert(0, "lead", pd.array(leads, dtype="str"))
        return waves[~np.isnan(points).all(axis=1)].reset_index(drop=True)

    def reviewed(self) -> ReviewNote | None:
        return read_note(self.beat_file) if self.beat_file else None

    def info(self) -> dict[str, str]:
        if not self._is_wfdb:
            return {}
        with reading(self.path):
            comments = [comment.strip(" .") for comment in read_header(self.path).comments]
        pairs = (comment.partition(":") for comment in comments)
        fields = {key.strip().lower(): value.strip() for key, _, value in pairs}
        diagnosis = fields.get("reason for admission") or fields.get("dx", "")
        rhythm = ""
        if self.database == "ludb" and "<diagnoses>:" in comments:
            lines = comments[comments.index("<diagnoses>:") + 1 :]
            rhythm = "; ".join(line[7:].strip() for line in lines if line.startswith("Rhythm:"))
            diagnosis = "; ".join(line for line in lines if not line.startswith("Rhythm:"))
        elif (file := self.rhythm_file or self.beat_file) and not _is_table(file):
            code = read_annotations(file).main_rhythm()
            rhythm = _RHYTHMS.get(code, code if self.database else "")
        found = {"diagnosis": diagnosis, "rhythm": rhythm}
        return {key: value for key, value in found.items() if value and value != "n/a"}

    def _fs(self) -> float:
        """The leads' rate, from the header alone where that settles it."""
        if self._is_wfdb and self.request.fs is None:
            with reading(self.path):
                header = read_header(self.path)
            if header.is_single_rate and header.fs > 0:
                return header.fs
        return load(self.path, replace(self.request, start_s=0.0, stop_s=10.0))[0].fs

    def _window(self) -> tuple[int, int]:
        start_s, stop_s = self.request.start_s, self.request.stop_s
        if not start_s and stop_s is None:
            return 0, END
        fs = self._fs()
        return round(start_s * fs), END if stop_s is None else round(stop_s * fs)

    def _annotations(self, file: Path) -> Annotations:
        """The marks in samples of the leads. A file counts in frames, or at a rate of its own."""
        note = self.reviewed() if file == self.beat_file else None
        its_fs = note.fs if note else 0.0
        if its_fs and abs((fs := self.request.fs or self._fs()) / its_fs - 1) > _SAME_RATE:
            raise EcgError(
                f"{file.name} was made on this recording at {its_fs:g} Hz, but it is now read at "
                f"{fs:g} Hz. Read it with the options of the review, or move that file away."
            )
        if _is_table(file):
            table = read_beat_table(file, self._fs)
            return Annotations(table["sample"].to_numpy(), table["symbol"].to_numpy(str), (), None)
        marks = read_annotations(file)
        header = read_header(self.path) if self._is_wfdb else None
        marks_fs = marks.fs or (header.fs if header else 0)
        in_frames = header and marks_fs == header.fs and header.is_single_rate
        if in_frames or not marks_fs > 0 or its_fs:
            return marks
        as_filed = replace(self.request, fs=None, time=None) if self._is_wfdb else self.request
        try:
            ratio = replace(self, request=as_filed)._fs() / marks_fs
        except EcgError:  # a header without a rate
            ratio = 1.0
        if abs(ratio - 1) < 1e-6:
            return marks
        return replace(marks, samples=np.rint(marks.samples * ratio).astype(np.int64))

    def _beats_from_waves(self) -> pd.DataFrame | None:
        """One beat for each cluster of the leads' QRS peaks, at their median."""
        waves = self.waves()
        if waves is None:
            return None
        peaks = np.sort(waves["r_peak"].dropna().to_numpy())
        clusters = np.split(peaks, np.flatnonzero(np.diff(peaks) > 0.15 * self._fs()) + 1)
        samples = [round(float(np.median(cluster))) for cluster in clusters if len(cluster)]
        return pd.DataFrame({"sample": np.array(samples, dtype=np.int64), "symbol": "N"})

    def _unlabelled_ends(self, beats: pd.DataFrame) -> np.ndarray:
        """LUDB labels neither its first nor its last beats."""
        first, stop = self._window()
        length = min(stop, read_header(self.path).frames or 0) - first
        if beats.empty:
            return np.array([[0, length]])
        margin = round(0.15 * self._fs())
        ends = np.array(
            [[0, beats["sample"].min() - margin], [beats["sample"].max() + margin, length]]
        )
        return ends[ends[:, 0] < ends[:, 1]]


def review_note(record: Record) -> ReviewNote | None:
    """`Record.reviewed`, also for a user's class that stands in for a record without it."""
    return record.reviewed() if hasattr(record, "reviewed") else None


@dataclass(frozen=True, eq=False)
class Reviewed:
    """A record's reviewed beats and bad stretches, for work that otherwise finds its own beats."""

    note: ReviewNote
    samples: np.ndarray
    symbols: np.ndarray
    bad: np.ndarray

    @classmethod
    def of(cls, record: Record) -> "Reviewed | None":
        """Load them, or return None if the record has no review."""
        if (note := review_note(record)) is None or (beats := record.beats()) is None:
            return None
        samples, symbols = beats["sample"].to_numpy(np.int64), beats["symbol"].to_numpy(str)
        return cls(note, samples, symbols, record.unscored())

    def typed(self, samples: np.ndarray, codes: str) -> np.ndarray:
        """Flag those of `samples` that are beats with one of these WFDB codes."""
        return np.isin(samples, self.samples[np.isin(self.symbols, list(codes))])


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES
