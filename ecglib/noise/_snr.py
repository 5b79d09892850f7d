"""Scale noise to a signal-to-noise ratio, by any of three definitions."""

from typing import Any

import numpy as np

from ecglib._arrays import true_runs
from ecglib._checks import Signed, as_floats, as_leads, check_fs, check_number, checked
from ecglib.errors import EcgError, unknown

DEFINITIONS = ("rms", "pyysing", "nst")
_NORMAL_SYMBOLS = tuple("NLRBAaJSjen")  # beats conducted from above the ventricles
_NST_COUNT = 300
_NST_TRIM = 0.05
_NST_HALF_QRS_S = 0.05


@checked
def noise_gain(
    signal: Any,
    noise: Any,
    fs: float,
    snr_db: Signed,
    *,
    definition: str = "rms",
    beats: Any = None,
) -> np.ndarray:
    """Return the factor, for each lead, that brings `noise` to `snr_db` below `signal`.

    Parameters
    ----------
    signal, noise
        1-D or samples x leads. One column of noise serves every lead.
    fs
        The sampling rate of both, in Hz.
    snr_db
        10 log10 of signal power over noise power.
    definition
        ``rms``: each power is the variance, so an offset does not count as signal.
        ``pyysing``: each power is the mean square with the offset included, as in Pyysing's
        equations 6 and 7. The further a lead lies from zero, the more noise it gets.
        ``nst``: as PhysioNet's ``nst``. Signal power is an eighth of the squared peak-to-peak QRS
        amplitude, over the first 300 normal beats. Noise power is the squared RMS of the first 300
        one-second pieces, each less its mean. Both are means with 5 % trimmed at each end.
    beats
        For ``nst``: a table with columns ``sample`` and ``symbol``, or positions of normal beats.

    Returns
    -------
    numpy.ndarray
        One gain per lead; 0 for a lead that is flat or missing throughout.

    References
    ----------
    Pyysing (2018). Movement artifacts in electrocardiography. Master's thesis, Aalto
    University.

    Moody, Muldrow and Mark (1984). A noise stress test for arrhythmia detectors. Computers in
    Cardiology 11, 381-384.

    Examples
    --------
    >>> wave = np.sin(np.arange(1000.0))
    >>> noise_gain(wave, wave, 500, 20).round(3)
    array([0.1])
    >>> noise_gain(wave + 1, wave, 500, 20, definition="pyysing").round(3)
    array([0.173])
    """
    leads, added, fs = as_leads(signal), as_leads(noise, "noise"), check_fs(fs)
    if beats is not None and not hasattr(beats, "columns"):
        beats = as_floats("beats", beats)
    if definition not in DEFINITIONS:
        raise unknown("SNR definition", definition, DEFINITIONS)
    check_number("snr_db", snr_db)
    if added.shape[1] not in (1, leads.shape[1]):
        raise EcgError(
            f"The noise has {added.shape[1]} columns and the signal {leads.shape[1]}. "
            "Give one column of noise, or one for each lead."
        )
    if definition == "nst":
        size, noise_size = _qrs_amplitude(leads, fs, beats) / np.sqrt(8), _piece_rms(added, fs)
    else:
        size, noise_size = (_rms(side, offset=definition == "pyysing") for side in (leads, added))
    if not (noise_size > 0).all():
        raise EcgError("The noise is flat, so no gain gives that SNR. Use another noise record.")
    return size / noise_size * 10 ** (-snr_db / 20)


def _rms(leads: np.ndarray, *, offset: bool) -> np.ndarray:
    sizes = np.zeros(leads.shape[1])
    for column, lead in enumerate(leads.T):
        known = lead[np.isfinite(lead)]
        if len(known) and np.ptp(known):  # a flat lead has no size, wherever it lies
            sizes[column] = np.hypot(known.std(dtype=float), offset * known.mean(dtype=float))
    return sizes


def _trimmed_means(values: np.ndarray) -> np.ndarray:
    from scipy.stats import trim_mean

    known = (column[np.isfinite(column)][:_NST_COUNT] for column in values.T)
    return np.array([trim_mean(column, _NST_TRIM) if len(column) else 0.0 for column in known])


def _qrs_amplitude(leads: np.ndarray, fs: float, beats: Any) -> np.ndarray:
    if beats is None:
        raise EcgError("The nst definition measures QRS amplitude. Give beats=, or use 'rms'.")
    if hasattr(beats, "columns"):
        normal = beats["symbol"].isin(_NORMAL_SYMBOLS)
        # A wholly paced record has no normal beat, and its own beats are the only yardstick.
        beats = beats["sample"][normal] if normal.any() else beats["sample"]
    half = round(_NST_HALF_QRS_S * fs)
    positions = np.asarray(beats, dtype=int)
    positions = positions[(positions >= half) & (positions < len(leads) - half)]
    if not len(positions):
        raise EcgError("The nst definition needs a beat inside the signal. Use 'rms' instead.")
    windows = leads[positions[: 10 * _NST_COUNT, None] + np.arange(-half, half + 1)]
    return _trimmed_means(np.ptp(windows, axis=1))


def _piece_rms(noise: np.ndarray, fs: float) -> np.ndarray:
    size = max(1, min(round(fs), len(noise)))
    count = min(len(noise) // size, _NST_COUNT)
    return _trimmed_means(noise[: count * size].reshape(count, size, noise.shape[1]).std(axis=1))


@checked
def nst_schedule(n_samples: int, fs: float) -> np.ndarray:
    """Return True where ``nst`` adds noise: after five clean minutes, two on and two off in turn.

    Parameters
    ----------
    n_samples, fs
        The signal's length, and its sampling rate in Hz.

    Returns
    -------
    numpy.ndarray
        A flag for each sample.

    References
    ----------
    Moody, Muldrow and Mark (1984). A noise stress test for arrhythmia detectors. Computers in
    Cardiology 11, 381-384.

    Examples
    --------
    >>> nst_schedule(12, 1 / 60).astype(int)
    array([0, 0, 0, 0, 0, 1, 1, 0, 0, 1, 1, 0])
    """
    seconds = np.arange(n_samples) / check_fs(fs)
    return (seconds >= 300) & ((seconds - 300) % 240 < 120)


@checked
def add_noise(
    signal: Any,
    noise: Any,
    fs: float,
    snr_db: Signed,
    *,
    definition: str = "rms",
    beats: Any = None,
    schedule: Any = None,
) -> np.ndarray:
    """Add noise to a signal at a stated signal-to-noise ratio.

    Parameters
    ----------
    signal, noise
        1-D or samples x leads. The noise may have any unit, and may be longer.
    fs
        The sampling rate of both, in Hz.
    snr_db
        10 log10 of signal power over noise power, in each lead.
    definition, beats
        How the powers are measured: ``rms``, ``pyysing`` or ``nst``. See `noise_gain`.
    schedule
        None for noise throughout, ``"nst"`` for `nst_schedule`, or a flag per sample. As in
        ``nst``, the noise starts from the level at which it last stopped and holds that level in
        between, so that switching it adds no step.

    Returns
    -------
    numpy.ndarray
        The noisy signal, in the shape and unit of `signal`. Gaps stay gaps.

    References
    ----------
    Moody, Muldrow and Mark (1984). A noise stress test for arrhythmia detectors. Computers in
    Cardiology 11, 381-384.

    Examples
    --------
    >>> wave = np.sin(np.arange(1000.0))
    >>> add_noise(wave, np.cos(np.arange(1000.0)), 500, 6).shape
    (1000,)
    """
    leads, added = as_leads(signal), as_leads(noise, "noise")
    if len(added) < len(leads) or not np.isfinite(added[: len(leads)]).all():
        raise EcgError(
            f"The noise must cover all {len(leads)} samples of the signal without gaps. "
            "recorded_noise() extends a record and bridges its gaps."
        )
    added = added[: len(leads)]
    gain = noise_gain(leads, added, fs, snr_db, definition=definition, beats=beats)
    if schedule is not None:
        added = _switched(added, _as_flags(schedule, len(leads), fs))
    return (leads + gain * added).reshape(np.shape(signal))


def _as_flags(schedule: Any, n_samples: int, fs: float) -> np.ndarray:
    if not isinstance(schedule, str):
        if np.shape(schedule) != (n_samples,):
            raise EcgError(f"A schedule needs one flag for each of the {n_samples} samples.")
        return np.asarray(schedule, dtype=bool)
    if schedule != "nst":
        raise unknown("noise schedule", schedule, ["nst"])
    flags = nst_schedule(n_samples, fs)
    if not flags.any():
        raise EcgError(
            f"The nst schedule starts after five clean minutes, and the signal lasts "
            f"{n_samples / fs:g} s. Add the noise throughout instead."
        )
    return flags


def _switched(noise: np.ndarray, flags: np.ndarray) -> np.ndarray:
    changes = np.diff(noise, axis=0, prepend=noise[:1])
    for start, stop in true_runs(~flags):
        changes[start : stop + 1] = 0
    return np.cumsum(changes, axis=0)
