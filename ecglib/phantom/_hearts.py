"""The built-in hearts: a moving dipole (X left, Y down, Z back) seen through Dower's lead field.

A wave is a sum of overlapping lobes, one for each wall as it is activated. A row gives the lobe's
start, peak and end as fractions of the wave, then its dipole in mV.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ecglib.phantom._electrodes import LEAD_II, LEADS
from ecglib.phantom._wave_shapes import GRID, AtrialWave, Complex, ease, lobe

Lobes = tuple[tuple[float, float, float, float, float, float], ...]


@dataclass(frozen=True)
class _Design:
    qrs_ms: float
    qtc_ms: float
    lobes: Lobes
    t_wave: tuple[float, float, float]
    j_point: tuple[float, float, float] = (0.0, 0.0, 0.0)
    t_on: float = 0.36
    t_peak: float = 0.71


_ADULT = _Design(92, 400, (
    (0.00, 0.15, 0.32, -0.10, -0.04, -0.17),  # septum
    (0.13, 0.37, 0.56, 0.45, 0.21, -0.40),  # anterior wall and apex
    (0.25, 0.47, 0.70, 1.12, 0.63, 0.20),  # left free wall
    (0.40, 0.62, 0.86, 0.08, 0.16, 0.82),  # posterior wall
    (0.60, 0.77, 1.00, -0.17, -0.11, 0.22),  # base
), (0.35, 0.19, -0.19), (0.0, 0.0, -0.025))  # fmt: skip

# A young child: brief, more vertical and anterior, with T inverted in V1 and V2.
_CHILD = _Design(68, 385, (
    (0.00, 0.14, 0.30, -0.13, -0.13, -0.20),
    (0.12, 0.37, 0.58, 0.28, 0.28, -0.80),
    (0.25, 0.47, 0.70, 0.85, 0.72, -0.05),
    (0.44, 0.65, 0.88, -0.10, 0.05, 0.70),
    (0.60, 0.77, 1.00, -0.26, -0.10, 0.16),
), (0.32, 0.22, 0.10))  # fmt: skip

_ABNORMAL = {
    # Normal early forces, then the right ventricle late and slowly: rSR' in V1, wide S in I and V6.
    "right_block": _Design(140, 430, (
        (0.00, 0.11, 0.23, -0.09, -0.03, -0.22),
        (0.10, 0.25, 0.38, 0.40, 0.25, -0.25),
        (0.17, 0.33, 0.52, 1.00, 0.62, 0.25),
        (0.42, 0.66, 0.90, -0.30, -0.06, -0.55),
        (0.58, 0.80, 1.00, -0.20, -0.06, -0.22),
    ), (0.28, 0.17, 0.10), (0.0, 0.0, 0.02), 0.3),
    # No septal q; a broad notched R in I and V6, a deep S in V1, and discordant ST and T.
    "left_block": _Design(155, 445, (
        (0.00, 0.13, 0.30, 0.12, 0.08, -0.03),
        (0.08, 0.36, 0.62, 0.62, 0.42, 1.15),
        (0.34, 0.62, 0.88, 0.85, 0.22, 0.62),
        (0.60, 0.77, 1.00, 0.26, 0.04, 0.10),
    ), (-0.24, -0.10, -0.42), (-0.05, -0.02, -0.11), 0.22, 0.66),
    # From the right outflow tract: like a left block, with a downward axis.
    "ectopic": _Design(150, 440, (
        (0.00, 0.22, 0.46, 0.10, 0.30, 0.12),
        (0.14, 0.46, 0.80, 0.55, 1.20, 1.05),
        (0.44, 0.68, 1.00, 0.25, 0.42, 0.30),
    ), (-0.22, -0.46, -0.40), (-0.04, -0.10, -0.09), 0.15, 0.62),
    # From a left ventricular scar: upright in V1, with an upward axis.
    "tachycardia": _Design(160, 440, (
        (0.00, 0.28, 0.56, 0.05, -0.40, -0.45),
        (0.14, 0.48, 0.82, -0.65, -0.95, -0.60),
        (0.42, 0.68, 1.00, -0.30, -0.36, -0.10),
    ), (0.26, 0.44, 0.32), (0.09, 0.16, 0.12), 0.05, 0.5),
    "escape": _Design(145, 440, (
        (0.00, 0.18, 0.38, 0.20, 0.16, -0.16),
        (0.18, 0.48, 0.78, -0.25, -0.75, -0.62),
        (0.46, 0.72, 1.00, -0.32, -0.28, -0.30),
    ), (0.22, 0.28, 0.20), (0.02, 0.04, 0.04), 0.28, 0.66),
    # From the right apex: like a left block, with an upward axis.
    "paced": _Design(165, 455, (
        (0.00, 0.20, 0.44, 0.10, -0.28, 0.25),
        (0.12, 0.44, 0.76, 0.22, -0.85, 0.95),
        (0.42, 0.68, 1.00, 0.32, -0.38, 0.36),
    ), (-0.10, 0.34, -0.38), (-0.02, 0.07, -0.09), 0.2, 0.64),
}  # fmt: skip

# The right atrium, then the left.
_P_WAVES: dict[str, Lobes] = {
    "sinus": ((0.0, 0.38, 0.74, 0.035, 0.09, -0.035), (0.26, 0.62, 1.0, 0.08, 0.055, 0.04)),
    "ectopic": ((0.0, 0.42, 0.80, 0.07, -0.11, 0.02), (0.3, 0.62, 1.0, 0.02, -0.05, -0.05)),
    "retrograde": ((0.0, 0.45, 0.85, 0.0, -0.10, -0.03), (0.2, 0.55, 1.0, -0.02, -0.05, -0.02)),
}


@dataclass(frozen=True, eq=False)
class Heart:
    """The waves of one heart.

    `field` turns a dipole into the engine's channels, and `pr_s` is the PR interval at 60 bpm.
    With `fixed_pr`, PR and the length of P are the same at every rate. `foci` names the complexes
    that ventricular ectopic beats take in turn.
    """

    complexes: dict[str, Complex]
    p_waves: dict[str, AtrialWave]
    pr_s: float
    field: np.ndarray
    fixed_pr: bool = False
    foci: tuple[str, ...] = ("ectopic",)

    def pr_at(self, rr: float) -> float:
        """Return PR in seconds at this interval."""
        return self.pr_s * (1 if self.fixed_pr else pr_scale(rr))


def pr_scale(rr: float) -> float:
    """Return PR at this interval in seconds over PR at 60 bpm: 0.8 at 150 bpm."""
    return min(rr, 1.2) ** 0.25


def p_scale(rr: float) -> float:
    """Return the same for the length of the P wave, which shortens less."""
    return min(rr, 1.2) ** 0.15


class _Builder:
    """Draws waves for one person. Individual 0 is the design itself."""

    def __init__(self, individual: int) -> None:
        from ecglib.vcg import DOWER

        self._random = np.random.default_rng([individual, 0x4EA7])
        self._spread = 1.0 if individual else 0.0
        self._position = self._rotation(16, 10)
        self._size = self.factor(0.13)
        lead_field = DOWER + self._normal(0.06, (8, 3))
        lead_field[2:] *= self.factor(0.1) * (0.9 if individual else 1)
        self.field = np.hstack([lead_field.T, np.eye(3)])

    def _normal(self, sd: float, shape: tuple[int, ...] = ()) -> np.ndarray:
        return sd * self._spread * np.clip(self._random.standard_normal(shape), -2, 2)

    def factor(self, sd: float) -> float:
        return float(np.exp(self._normal(sd)))

    def _rotation(self, frontal_deg: float, horizontal_deg: float) -> np.ndarray:
        angles = np.radians([self._normal(frontal_deg), self._normal(horizontal_deg)])
        (c, d), (s, t) = np.cos(angles), np.sin(angles)
        frontal = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
        return frontal @ np.array([[d, 0, t], [0, 1, 0], [-t, 0, d]])

    def _channels(self, dipole: np.ndarray, turn: np.ndarray) -> np.ndarray:
        channels = dipole * self._size @ turn @ self.field
        # Chest electrodes lie near the heart, so each sees a little that no dipole explains.
        channels[2:8] *= 1 + self._normal(0.1, (6,))
        return channels

    def _sum(self, lobes: Lobes, turn: np.ndarray) -> np.ndarray:
        parts = []
        for start, peak, end, *dipole in lobes:
            peak += float(self._normal(0.04)) * (end - start)
            bump = lobe(start, peak, end, 1.6 if start == 0 else 2.6, 1.6 if end == 1 else 2.6)
            parts.append(np.outer(bump, self._channels(np.array(dipole) * self.factor(0.16), turn)))
        return np.sum(parts, axis=0)

    def p_wave(self, lobes: Lobes, duration_ms: float) -> AtrialWave:
        table = self._sum(lobes, self._rotation(12, 15))
        return AtrialWave(table, duration_ms / 1000 * self.factor(0.06))

    def complex(self, design: _Design, *, wayward: bool = False) -> Complex:
        turn = self._rotation(35, 45) if wayward else self._position
        qrs = self._sum(design.lobes, turn)
        j_point = self._channels(np.array(design.j_point) + self._normal(0.01, (3,)), turn)
        t_dipole = np.array(design.t_wave) * self.factor(0.18)
        t_wave = self._channels(t_dipole, turn @ self._rotation(10, 12))
        t_on = design.t_on * self.factor(0.1)
        t_peak = design.t_peak + float(self._normal(0.02))
        # The ST segment slopes gently into a T wave that rises more slowly than it falls.
        profile = 0.14 * lobe(0, t_peak, 1, 2.0) + 0.86 * lobe(t_on, t_peak, 1, 2.0)
        # A little of a second direction opens the T loop, so that leads peak at different times.
        opening = lobe(t_on, t_peak - 0.1, t_peak + 0.1, 2, 2) - lobe(
            t_peak - 0.1, t_peak + 0.1, 1, 2
        )
        sideways = self._channels(0.06 * np.cross(t_dipole, [0.0, 1.0, 0.0]), turn)
        st_t = (
            np.outer(profile, t_wave)
            + np.outer(opening, sideways)
            + np.outer(1 - ease((GRID - t_on) / (1 - t_on)), j_point)
        )
        return Complex(
            qrs + np.outer(ease((GRID - 0.7) / 0.3), j_point),
            st_t,
            design.qrs_ms / 1000 * self.factor(0.06),
            design.qtc_ms / 1000 * self.factor(0.035),
            t_on,
            float(GRID[np.argmax(np.square(st_t[:, LEADS]).sum(axis=1))]),
        )


@lru_cache(maxsize=32)
def built_in_heart(name: str, individual: int) -> Heart:
    """Return the adult or paediatric heart. Individual 0 has an R wave of 1 mV in lead II."""
    child = name == "paediatric"
    builder = _Builder(individual)
    normal = builder.complex(_CHILD if child else _ADULT)
    if not individual:
        scale = 1 / normal.qrs[:, LEAD_II].max()
        normal = replace(normal, qrs=normal.qrs * scale, st_t=normal.st_t * scale)
    complexes = {"normal": normal}
    for kind, design in _ABNORMAL.items():
        sized = replace(design, qrs_ms=design.qrs_ms * (0.8 if child else 1))
        complexes[kind] = builder.complex(
            sized, wayward=kind in ("ectopic", "tachycardia", "escape")
        )
    p_waves = {
        kind: builder.p_wave(lobes, (76 if child else 102) * (1 if kind == "sinus" else 0.85))
        for kind, lobes in _P_WAVES.items()
    }
    return Heart(
        complexes, p_waves, (0.125 if child else 0.164) * builder.factor(0.07), builder.field
    )
