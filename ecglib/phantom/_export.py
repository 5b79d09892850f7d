"""Write what the phantom made, with its truth beside it."""

import os
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from ecglib._checks import check_number
from ecglib._files import atomic_path, write_csv
from ecglib.errors import EcgError, EcgWarning, unknown
from ecglib.leads import FRANK, STANDARD
from ecglib.phantom._electrodes import ELECTRODES
from ecglib.recording import POINTS, Recording

LIMIT_MV = 5.0
SIGNALS = {"leads": STANDARD, "electrodes": ELECTRODES, "dipoles": FRANK}
FULL_SCALE = 32767
_SUFFIXES = (".hea", ".edf", ".csv", ".wav")


def channel_names(signals: str) -> tuple[str, ...]:
    """Return the channels of ``leads``, ``electrodes`` or ``dipoles``."""
    if signals not in SIGNALS:
        raise unknown("signals", signals, SIGNALS)
    return SIGNALS[signals]


def check_limit(limit_mv: float) -> float:
    """Return an amplitude limit in mV, or refuse it."""
    return check_number("limit_mv", limit_mv, 0.01, 100)


def as_recording(samples: Any, signals: str, fs: float) -> Recording:
    """Wrap the attribute `signals` of a block or a simulation."""
    names = channel_names(signals)
    if not getattr(samples, signals).shape[1]:
        raise EcgError(
            f"These leads give no {signals}. Choose the signals 'leads', or build the templates "
            "from a 12-lead or Frank recording in mV."
        )
    return Recording(getattr(samples, signals), fs, names, name="phantom", simulated=True)


def to_counts(samples: np.ndarray, limit_mv: float) -> np.ndarray:
    """Return 16-bit counts whose full scale is the limit. What is not a number becomes zero."""
    scaled = np.clip(np.nan_to_num(samples, nan=0, posinf=0, neginf=0) / limit_mv, -1, 1)
    return np.rint(scaled * FULL_SCALE).astype("<i2")


def check_target(path: str | os.PathLike[str]) -> Path:
    """Return the main file that `export` would write, or refuse its name."""
    target = Path(path)
    if not target.name or target.is_dir():
        raise EcgError(f"{str(path)!r} is a folder. Name a file, such as phantom.edf.")
    if target.suffix.lower() not in ("", *_SUFFIXES):
        raise unknown("file type", target.suffix, _SUFFIXES)
    return target if target.suffix else target.with_suffix(".hea")


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Find out before a recording starts, not when it ends, whether it can be written there."""
    target = check_target(path)
    trial = Recording(np.zeros((500, 1)), 500, ["I"])
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".", dir=target.parent) as folder:
            export(trial, None, Path(folder) / target.name)
    except OSError as error:
        raise EcgError(f"Cannot write {target}: {error.strerror}. Choose another place.") from error
    return target


def unused_name(path: str | os.PathLike[str]) -> Path:
    """Return `path`, numbered if need be so that no earlier recording is overwritten."""
    wanted = target = check_target(path)
    number = 1
    while any(target.with_suffix(suffix).exists() for suffix in (wanted.suffix, *_SUFFIXES)):
        number += 1
        target = wanted.with_stem(f"{wanted.stem}_{number}")
    return target


def export(
    recording: Recording,
    truth: pd.DataFrame | None,
    path: str | os.PathLike[str],
    *,
    limit_mv: float = LIMIT_MV,
) -> list[Path]:
    """Write a recording, and its truth as WFDB annotations or else as CSV. Return the files."""
    from ecglib.io import write, write_beats, write_waves

    target = check_target(path)
    if target.suffix.lower() == ".wav":
        _write_wav(recording, target, check_limit(limit_mv))
    else:
        target = write(recording, target)
    if truth is None:
        return [target]
    if target.suffix.lower() != ".hea":
        table = target.with_name(f"{target.stem}_truth.csv")
        write_csv(table, truth)
        return [target, table]
    fs, symbols = recording.fs, list(truth["symbol"])
    return [
        target,
        write_beats(target.with_suffix(".atr"), truth["r_peak"].to_numpy(), fs, symbols=symbols),
        write_waves(target.with_suffix(".wave"), truth[list(POINTS)], fs, symbols=symbols),
    ]


def _write_wav(recording: Recording, path: Path, limit_mv: float) -> None:
    import soundfile

    recording.require_mv("a WAV file")
    if recording.fs != round(recording.fs):
        raise EcgError(f"WAV needs a whole sampling rate, not {recording.fs:g} Hz. Change fs.")
    if clipped := int((np.abs(recording.signal) > limit_mv).sum()):
        message = f"{path}: {clipped} values were clipped at {limit_mv:g} mV. Raise the limit."
        warnings.warn(message, EcgWarning, stacklevel=5)
    fs, channels = round(recording.fs), len(recording.leads)
    with (
        atomic_path(path) as scratch,
        scratch.open("wb") as stream,
        soundfile.SoundFile(stream, "w", fs, channels, "PCM_16", format="WAV") as file,
    ):
        names = " ".join(recording.leads)
        file.comment = f"Simulated ECG. Full scale {limit_mv:g} mV. Channels {names}."
        file.write(to_counts(recording.signal, limit_mv))
