"""The facts of a WFDB header, without importing wfdb.

This is the header's only parser. Listing a database must be quick, and wfdb's own reads µV as V and
a gain of 2.0E+01 as 2, and refuses many a valid date or name.
"""

import math
import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ecglib.errors import EcgError
from ecglib.io._limits import check_width
from ecglib.io._source import first_bytes

_MAX_BYTES = 16 * 2**20
_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([^(/]+)(?:\(([^)]+)\))?(?:/(.*))?")
_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?([eE][+-]?\d+)?")


@dataclass(frozen=True)
class SignalLine:
    """One signal. A `gain` of 0 means uncalibrated."""

    file: str
    format: int
    per_frame: int
    skew: int
    byte_offset: int
    gain: float
    baseline: float
    initial: int
    unit: str
    name: str

    @property
    def is_null(self) -> bool:
        """Whether the line only holds a place, and no file has samples for it."""
        return self.file == "~" or self.format == 0


@dataclass(frozen=True)
class Header:
    """A record: `signals`, or else `segments` as (name, frames). `fs` is NaN if unstated."""

    path: Path
    fs: float
    frames: int | None
    signals: tuple[SignalLine, ...]
    segments: tuple[tuple[str, int], ...]
    comments: tuple[str, ...]

    @property
    def is_ludb(self) -> bool:
        """Whether the header has the comments and the shape of a Lobachevsky record."""
        tags = {comment.partition(":")[0] for comment in self.comments}
        shape = (len(self.signals), self.fs, self.frames) == (12, 500, 5000)
        # A copy with a true calibration has one gain for all leads, and is left alone.
        gains = {line.gain for line in self.signals}
        return shape and {"<age>", "<diagnoses>"} <= tags and (len(gains) > 1 or gains == {1})

    @property
    def is_single_rate(self) -> bool:
        """Whether the header shows that every signal has one sample in a frame."""
        return {line.per_frame for line in self.signals} == {1}

    def segment(self, name: str) -> "Header":
        """The header of one segment."""
        header = read_header(self.path.with_name(f"{name}.hea"))
        if header.segments:
            raise EcgError(f"Segment {name} has segments of its own, which WFDB does not allow.")
        return header

    def files(self) -> list[Path]:
        """The header and every file that it names."""
        files = [self.path, *(self.path.parent / s.file for s in self.signals if not s.is_null)]
        for name, _ in self.segments:
            if name != "~":
                files += self.segment(name).files()
        return list(dict.fromkeys(files))


def read_header(path: Path) -> Header:
    """Parse a ``.hea`` file."""
    try:
        data = first_bytes(path, _MAX_BYTES + 1)
    except OSError as error:
        raise EcgError(f"Cannot open the header {path.name}: {error.strerror}.") from error
    if len(data) > _MAX_BYTES:
        raise EcgError(f"The header {path.name} is above the limit of {_MAX_BYTES >> 20} MB.")
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    lines = [line.strip() for line in re.split(r"[\r\n]+", text) if line.strip()]
    comments = tuple(line.lstrip("# \t") for line in lines if line.startswith("#"))
    try:
        return _parse(path, [line for line in lines if not line.startswith("#")], comments)
    except EcgError:
        raise
    except (ValueError, IndexError, OverflowError) as error:
        raise EcgError(
            f"{path.name} is empty or not a valid WFDB header. Copy or download it again."
        ) from error


def _parse(path: Path, lines: list[str], comments: tuple[str, ...]) -> Header:
    fields = lines[0].split()
    count = int(fields[1])
    check_width(count)
    fs = _float(re.split(r"[/(]", fields[2])[0]) if len(fields) > 2 else math.nan
    frames = int(float(fields[3])) if len(fields) > 3 and _NUMBER.fullmatch(fields[3]) else 0
    if fs <= 0 or fs == math.inf or frames < 0:
        raise ValueError("bad rate or length")
    segment_count = int(fields[0].partition("/")[2] or 0)
    if len(lines) - 1 < (segment_count or count):
        raise EcgError(
            f"{path.name} announces {segment_count or count} lines but holds {len(lines) - 1}. "
            "It is cut short: copy or download it again."
        )
    if segment_count:
        rows = [line.split() for line in lines[1 : segment_count + 1]]
        segments = tuple((_beside(row[0]), abs(int(row[1]))) for row in rows)
        return Header(path, fs, sum(length for _, length in segments), (), segments, comments)
    signals = tuple(_signal(line, number) for number, line in enumerate(lines[1 : count + 1], 1))
    return Header(path, fs, frames or None, signals, (), comments)


def _float(text: str) -> float:
    return float(text.replace(",", "."))


def _signal(line: str, number: int) -> SignalLine:
    fields = line.split(maxsplit=8)
    layout = _FORMAT.fullmatch(fields[1])
    gain = _GAIN.fullmatch(fields[2] if len(fields) > 2 else "0")
    # Bits, zero, first value, checksum and block size; the last of them may be left out.
    numbers = [float(field) for field in takewhile(_NUMBER.fullmatch, fields[3:8])]
    rest = fields[3 + len(numbers) :]
    slipped = len(rest) > 3 and all(map(_NUMBER.fullmatch, rest[1:4]))
    if not layout or not gain or slipped or not math.isfinite(_float(gain[1])):
        raise ValueError("bad signal line")
    zero = numbers[1] if len(numbers) > 1 else 0.0
    return SignalLine(
        file=_beside(fields[0]),
        format=int(layout[1]),
        per_frame=int(layout[2] or 1) or 1,
        skew=int(layout[3] or 0),
        byte_offset=int(layout[4] or 0),
        gain=_float(gain[1]),
        baseline=_float(gain[2]) if gain[2] else zero,
        initial=int(numbers[2] if len(numbers) > 2 else zero),
        unit=gain[3] or "mV",
        name=" ".join(rest) or f"signal {number}",
    )


def _beside(name: str) -> str:
    if re.search(r"[/\\\0]", name):
        raise EcgError("The header names a file in another folder. Put its files beside it.")
    return name
