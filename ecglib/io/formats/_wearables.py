"""Polar's .hrm files and Empatica's E4 exports, whose layouts are no tables."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ecglib.errors import EcgError
from ecglib.io._rhythm import Rhythm, from_intervals
from ecglib.io._source import Source, Trace
from ecglib.io.text._table import decoded

_RR_MODE, _LAPS_ONLY = 238, 204  # values of a .hrm file's Interval that are not seconds
_BVP_HZ = 64
# The start as a Unix time, then either "IBI" or a line with the sampling rate.
_EMPATICA = re.compile(r"\s*(1\d{9}(?:\.\d+)?)(?:, *(IBI)|[ \r]*\n(\d\d?\.0+))[ \r]*\n")


def is_polar_hrm(path: Path) -> bool:
    """Whether the file opens as a .hrm file does."""
    return decoded(path, 128).lstrip().startswith("[Params]")


def read_hrm(path: Path) -> Rhythm:
    """Read the intervals, or the heart rates, of a Polar .hrm file."""
    head, _, data = decoded(path).partition("[HRData]")
    settings = dict(re.findall(r"(?m)^(\w+)=(\S*)", head))
    rows = [line.split() for line in data.partition("[")[0].splitlines() if line.strip()]
    values, step = np.array([row[0] for row in rows], dtype=float), int(settings["Interval"])
    if not (values > 0).any() or step == _LAPS_ONLY:
        raise EcgError("It holds no heart data, or lap times only. Export it again.")
    start = None
    if re.fullmatch(
        r"\d{8} \d+:\d+:\d+\.\d+", f"{settings.get('Date')} {settings.get('StartTime')}"
    ):
        moment = datetime.strptime(settings["Date"] + settings["StartTime"], "%Y%m%d%H:%M:%S.%f")
        start = moment.replace(tzinfo=UTC).timestamp()
    if step == _RR_MODE:
        rhythm, note = from_intervals(values[values > 0] / 1000), "intervals between beats, in ms"
    else:
        rates = np.where(values > 0, values, np.nan)
        rhythm = Rhythm("rate", step * np.arange(len(values), dtype=float), None, rates)
        note = f"heart rates, one every {step} s"
    return replace(rhythm, start_clock_s=start, notes=(f"Read as Polar's {note}.",))


def empatica_signal(path: Path) -> str | None:
    """Return ``intervals``, ``rate`` or ``ppg`` for an E4's IBI, HR or BVP file."""
    if not (found := _EMPATICA.match(decoded(path, 128))):
        return None
    return "intervals" if found[2] else {1: "rate", _BVP_HZ: "ppg"}.get(int(float(found[3])))


def _empatica_values(path: Path) -> tuple[float, np.ndarray]:
    text = decoded(path)
    found = _EMPATICA.match(text)
    assert found  # as `empatica_signal` saw
    return float(found[1]), np.array(text[found.end() :].replace(",", " ").split(), dtype=float)


def read_empatica(path: Path, kind: str | None) -> Rhythm | None:
    """Read an E4's intervals or heart rates; None if the file is not an E4's."""
    if (signal := empatica_signal(path)) is None:
        return None
    if signal == "ppg":
        raise EcgError(
            f"It holds a pulse wave (PPG), not {kind or 'a rhythm'}. Read it with "
            "ecglib.io.read_channels, and find its beats with ecglib.beats.detect_pulses."
        )
    start, values = _empatica_values(path)
    if signal == "rate":
        rhythm = Rhythm("rate", np.arange(len(values), dtype=float), None, values)
        note = "Read as Empatica's heart rates, one a second."
    elif len(values) < 4:
        raise EcgError("It holds fewer than two intervals: the wristband found no clear pulse.")
    else:
        times_s, intervals_s = values.reshape(-1, 2).T
        follows = np.diff(times_s, prepend=-np.inf) < intervals_s + 0.1
        rhythm = Rhythm("intervals", times_s, 1000 * intervals_s, follows=follows)
        note = "Read as Empatica's intervals between beats, in s."
    return replace(rhythm, start_clock_s=start, optical=True, notes=(note,))


def read_bvp(path: Path) -> Source | None:
    """Read an E4's pulse wave; None if the file is not that."""
    if empatica_signal(path) != "ppg":
        return None
    return Source([Trace("BVP", _empatica_values(path)[1], _BVP_HZ, aliases=(0,))])
