"""What every format's reader is asked for, and what it hands back."""

import math
import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ecglib._checks import check_fs, is_number
from ecglib._documents import check_version
from ecglib.errors import EcgError, EcgWarning

RATE_TOLERANCE = 0.005
_STAMP_VERSION = 1
_STAMP = re.compile(r"ecglib=(\d+)((?: \w+(?:=\d+)?)*)")


@dataclass(frozen=True)
class Request:
    """The caller's options, checked. `ecglib.io.read` explains each."""

    fs: float | None = None
    units: str | None = None
    columns: Sequence[str | int] | None = None
    leads: Sequence[str] | None = None
    time: str | int | bool | None = None
    time_unit: str | None = None
    sheet: str | int | None = None
    decimal: str | None = None
    start_s: float = 0.0
    stop_s: float | None = None
    sensor: bool = False  # slow signals, whose uneven time stamps are to be believed

    def __post_init__(self) -> None:
        if self.fs is not None:
            object.__setattr__(self, "fs", check_fs(self.fs))
        for option in ("columns", "leads"):
            if (value := getattr(self, option)) is not None:
                object.__setattr__(self, option, _names(option, value))
        for option in ("units", "time_unit"):
            if not isinstance(value := getattr(self, option), str | None):
                raise EcgError(f"{option} must be text such as 'mV' or 'ms', not {value!r}.")
        if self.time is True or not isinstance(self.time, str | Integral | None):
            raise EcgError(f"time must be a column's name or position, or False: {self.time!r}.")
        stop = math.inf if self.stop_s is None else self.stop_s
        numbers = all(is_number(value) for value in (self.start_s, stop))
        if not (numbers and 0 <= self.start_s < stop):
            raise EcgError(
                f"A window needs 0 <= start_s < stop_s, not {self.start_s!r} and {self.stop_s!r}."
            )
        if stop == math.inf:
            object.__setattr__(self, "stop_s", None)

    def frames(self, rate: float, count: int) -> tuple[int, int]:
        """The whole frames, of `count` at `rate` per second, that cover the window."""
        if self.time is False:  # the file's own rate says nothing of where the window lies
            return 0, count
        # The caller's rate may differ a little from the file's, and then it places the window.
        agrees = self.fs is None or abs(math.remainder(self.fs, rate)) < 1e-9 * self.fs
        slack = 0.0 if agrees else 0.01
        first = math.floor(self.start_s * rate * (1 - slack))
        if first >= count:
            raise EcgError(f"It lasts {count / rate:g} s, so start_s={self.start_s} is too late.")
        if self.stop_s is None:
            return first, count
        return first, min(count, math.ceil(self.stop_s * rate * (1 + slack)))

    def part(self, count: int, what: str, why: str) -> int:
        """The position of the one recording or block, of `count`, that `sheet` asks for."""
        if count == 1:
            return 0
        if isinstance(self.sheet, str | None) or self.sheet not in range(count):
            raise EcgError(
                f"It holds {count} {what}{why}. Choose one by its position, from sheet=0 to "
                f"sheet={count - 1}."
            )
        return self.sheet


def _names(option: str, value: Any) -> tuple[Any, ...]:
    items = tuple(value) if isinstance(value, list | tuple | range | np.ndarray) else (value,)
    if not items or not all(isinstance(item, str | Integral) for item in items):
        raise EcgError(f"{option} must be a list of names or positions, not {value!r}.")
    return items


@dataclass
class Trace:
    """One signal as the file holds it.

    `is_lead` is None where only the name and unit can tell. `aliases` are the other ways in which
    a caller may point at it: its heading as written, and its position.
    """

    name: str
    signal: np.ndarray
    fs: float
    unit: str = ""
    is_lead: bool | None = None
    aliases: tuple[str | int, ...] = ()


@dataclass
class Source:
    """The signals of a file, starting `offset_s` after the file does.

    `doubt` says why the amplitudes cannot be trusted, where the format itself tells. `warnings`
    are the notes that the caller must not miss, such as a count of what was dropped or blanked.
    """

    traces: list[Trace]
    notes: list[str] = field(default_factory=list)
    offset_s: float = 0.0
    simulated: bool = False
    doubt: str = ""
    warnings: list[str] = field(default_factory=list)

    def apply_stamp(self, text: str) -> None:
        """Take from a comment what `stamp` put there."""
        if not (found := _STAMP.search(text)):
            return
        check_version(int(found[1]), _STAMP_VERSION)
        self.simulated = is_stamped_simulated(text)
        if count := re.search(r"leads=(\d+)", found[2]):
            for position, trace in enumerate(self.traces):
                trace.is_lead = position < int(count[1])


def warn_of(name: str, doubts: Iterable[str], stacklevel: int) -> None:
    """Raise a warning for each doubt about a file. `stacklevel` counts as in `warnings.warn`."""
    for doubt in doubts:
        warnings.warn(f"{name}: {doubt}", EcgWarning, stacklevel=stacklevel + 1)


def first_bytes(path: Path, size: int) -> bytes:
    """The opening of a file."""
    with path.open("rb") as stream:
        return stream.read(size)


def stamp(leads: int, simulated: bool) -> str:
    """The comment by which a written file tells how many signals are leads, and their origin."""
    return f"ecglib={_STAMP_VERSION} leads={leads}" + (" simulated" if simulated else "")


def has_stamp(text: str) -> bool:
    """Whether `write` made the file that has this comment."""
    return bool(_STAMP.search(text))


def is_stamped_simulated(text: str) -> bool:
    """Whether the opening of a file carries a `stamp` that says simulated."""
    found = _STAMP.search(text.replace("_", " "))  # EDF allows no spaces
    return bool(found and "simulated" in found[2].split())
