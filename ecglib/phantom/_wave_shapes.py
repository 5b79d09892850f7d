"""Waves as tables on normalised time, and the changes that apply to any source's beat."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecglib.phantom._electrodes import DIPOLE, LEAD_II, LEADS
from ecglib.phantom._settings import Settings

# Every part of a beat is tabulated at these fractions of its own duration.
STEPS = 200
GRID = np.linspace(0.0, 1.0, STEPS + 1)


def lobe(start: float, peak: float, end: float, rise: float = 1.6, fall: float = 1.6) -> np.ndarray:
    """Return a bump of height 1 on `GRID` that is exactly zero outside `start` to `end`.

    Each side is a power of a quarter sine. A power of 1.6 leaves the baseline visibly within a
    few milliseconds, so that the true boundary is also the one a reader would mark; 3 is close
    to a Gaussian.
    """
    up = np.sin(np.pi / 2 * np.clip((GRID - start) / (peak - start), 0, 1)) ** rise
    down = np.sin(np.pi / 2 * np.clip((end - GRID) / (end - peak), 0, 1)) ** fall
    return np.where(peak > GRID, up, down)


def ease(fraction: np.ndarray) -> np.ndarray:
    """Rise smoothly from 0 to 1 as `fraction` does, and stay there."""
    x = np.clip(fraction, 0.0, 1.0)
    return x * x * (3 - 2 * x)


def look_up(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Interpolate a table linearly at fractional rows, which must lie within it."""
    below = np.minimum(rows.astype(int), len(table) - 2)
    lower = table[below]
    return lower + (rows - below)[:, None] * (table[below + 1] - lower)


def _strongest(table: np.ndarray) -> float:
    return float(GRID[np.argmax(np.square(table[:, LEADS]).sum(axis=1))])


@dataclass(frozen=True, eq=False)
class AtrialWave:
    """A P wave: `GRID` x channels in mV, zero at both ends."""

    table: np.ndarray
    duration_s: float

    @cached_property
    def peak(self) -> float:
        """The fraction of the wave at which the leads together are largest."""
        return _strongest(self.table)


@dataclass(frozen=True, eq=False)
class Complex:
    """A ventricular complex: the QRS, then everything from the J point to the end of T.

    `t_on` and `t_peak` are fractions of the second table, and NaN when there is no T wave.
    """

    qrs: np.ndarray
    st_t: np.ndarray
    qrs_s: float
    qtc_s: float
    t_on: float
    t_peak: float

    @cached_property
    def table(self) -> np.ndarray:
        """Both parts in one table, sharing the J point."""
        return np.concatenate([self.qrs, self.st_t[1:]])

    @cached_property
    def r_peak(self) -> float:
        """The fraction of the QRS at lead II's R wave, or at its nadir if R is under a third."""
        lead = self.qrs[:, LEAD_II]
        if np.ptp(lead) < 0.1 * np.abs(self.qrs[:, LEADS]).max():
            return _strongest(self.qrs)
        inner = lead[10:-10]
        return float(GRID[10 + np.argmax(inner if 3 * inner.max() > -inner.min() else -inner)])


def alter(beat: Complex, settings: Settings, field: np.ndarray) -> Complex:
    """Apply the morphology settings. `field` turns a dipole into the engine's channels."""
    qrs, st_t = beat.qrs, beat.st_t
    q_wave_mv, r_progression, t_scale = settings.q_wave_mv, settings.r_progression, settings.t_scale
    injury = np.zeros(3)
    if settings.infarction == "anterior":
        r_progression, injury = 0.0, np.array([0.09, -0.07, -0.25])
    elif settings.infarction == "inferior":
        q_wave_mv, injury = q_wave_mv or 0.3, np.array([-0.04, 0.24, 0.06])

    # The early forces are taken out before a Q wave is put in, or it would be brief and shallow.
    early, q_wave = 1 - ease((GRID - 0.42) / 0.14), lobe(0.0, 0.26, 0.52)
    if r_progression != 1:
        x, _, z = qrs[:, DIPOLE].T
        forward = np.maximum(-z, 0) + 0.55 * np.maximum(x, 0)
        backward = (1 - r_progression) * forward * ease((1 - GRID) / 0.1)
        if settings.infarction == "anterior":
            backward = backward + 0.3 * q_wave
        qrs = qrs + np.outer(backward, field[2])
    if q_wave_mv:
        downward = field[1] / field[1, LEAD_II]
        qrs = qrs - np.outer(early * qrs[:, LEAD_II] + q_wave_mv * q_wave, downward)

    t_on, t_peak = (beat.t_on, beat.t_peak) if np.isfinite(beat.t_peak) else (0.35, 0.7)
    if t_scale != 1:
        from_j_point = np.outer(1 - ease(GRID / t_peak), st_t[0])
        st_t = from_j_point + t_scale * (st_t - from_j_point)
    qrs, st_t = qrs * settings.amplitude, st_t * settings.amplitude

    # A shift is in mV whatever the amplitude; it is level from the J point into the T wave.
    apex = np.array([0.65, 0.75, -0.3]) @ field
    shift = settings.st_shift_mv * apex / (apex[LEAD_II] or 1) + settings.amplitude * injury @ field
    level_until = (t_on + t_peak) / 2 if settings.infarction is None else t_peak - 0.05
    qrs = qrs + np.outer(ease((GRID - 0.65) / 0.35), shift)
    st_t = st_t + np.outer(1 - ease((GRID - level_until) / (1 - level_until)), shift)

    altered = replace(beat, qrs=qrs, st_t=st_t)
    if settings.qtc_ms is not None:
        altered = replace(altered, qtc_s=settings.qtc_ms / 1000)
    return replace(altered, t_on=np.nan, t_peak=np.nan) if t_scale == 0 else altered
